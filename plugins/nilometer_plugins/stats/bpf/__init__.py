"""Combining a record with the output of deterministic models.

| Module | Holds |
|---|---|
| `linear` | The normal-linear likelihood and its posterior (Tyralis and Koutsoyiannis 2017) |
| `bivariate` | The bivariate Hurst-Kolmogorov process (Tyralis 2015, chapter 5) |
| `hypotheses`, `evidence` | What an ensemble of projections may say of the truth, and how far the record agrees |
| `hybrid` | Initialised runs together with a statistical forecast whose errors they may share |
"""
