"""Telling operators how the service fares: metrics and notifications, both drawn from the store."""
