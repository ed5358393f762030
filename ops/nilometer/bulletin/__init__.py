"""The monthly bulletin: one HTML page with a fan chart and a table for each product."""

from nilometer.bulletin.page import publish_bulletin

__all__ = ["publish_bulletin"]
