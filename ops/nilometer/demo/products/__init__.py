"""The products of the demo, one module each."""
