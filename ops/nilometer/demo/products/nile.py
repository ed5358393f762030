"""The real annual flow of the Nile at Aswan, which ends in 1970."""

from datetime import date
from pathlib import Path

TABLES = """\
[sources.nile]
url = "data/nile.csv"
units = "km3"
credit = "Annual flow at Aswan (Cobb 1978), as shipped with statsmodels"

[products.nile-flow]
title = "Annual flow of the Nile at Aswan, from a record that ends in 1970"
processor = "hk"
inputs = { observations = "nile" }
horizon = 10
schedule = "0 6 15 1 *"
hindcast = { start = 1921 }
"""


def write(folder: Path, today: date) -> str:
    from statsmodels.datasets import nile

    table = nile.load_pandas().data.astype({"year": int})
    table["volume"] /= 10  # from 10⁸ m³
    table.to_csv(folder / "nile.csv", index=False)
    return TABLES
