"""Measurements of skill and speed. `python -m benchmarks.NAME` runs one; `make bench` runs all."""
