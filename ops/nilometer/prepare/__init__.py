"""From arrays as users and readers give them to the inputs of a processor."""

from nilometer.prepare.axes import conform

__all__ = ["conform"]
