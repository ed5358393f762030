"""The input archive, the forecast stores and their locks."""
