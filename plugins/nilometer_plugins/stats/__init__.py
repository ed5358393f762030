"""Statistics on plain arrays: NumPy in, NumPy out, usable without the service."""
