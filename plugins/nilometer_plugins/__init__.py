"""Everything that is plugged into Nilometer, and what plugins are written with."""
