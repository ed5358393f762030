from datetime import datetime

import numpy as np
import pytest
import xarray as xr

from nilometer.config import Product
from nilometer.cycle.due import plan_cycle
from nilometer.engine import Job
from nilometer.registry import installed
from nilometer_plugins.api import NilometerError
from tests.ops.deployments import through


def observations(first, last):
    time = through(first, last).astype("M8[s]")
    return xr.DataArray(np.arange(len(time), dtype=float), {"time": time})


def due(observed, now, published=(), *, punctual=False, model=None, **keys):
    product = Product(processor="any", inputs={"observations": "gauge", "model": "runs"}, **keys)
    inputs = {"observations": observed} | ({} if model is None else {"model": model})
    job = Job(installed().processor("climatology" if model is None else "raw"), inputs, product.settings)
    found = plan_cycle(
        product, job, np.array(published, "M8[D]"), datetime.fromisoformat(now), punctual=punctual
    )
    return found.due.astype(str).tolist()


MONTHS = observations("2000-01", "2026-05")
DAYS = observations("2026-01-01", "2026-06-10")


@pytest.mark.parametrize(
    ("now", "published", "keys", "expected"),
    [
        ("2026-12-20", [], {}, ["2026-06-01"]),
        ("2026-12-20", ["2026-06-01"], {"schedule": "* * * * *"}, []),
        ("2026-05-31", [], {}, ["2026-05-01"]),
        ("2026-12-20", ["2026-03-01"], {}, ["2026-04-01", "2026-05-01", "2026-06-01"]),
        ("2021-01-09", ["2020-03-01", "2026-06-01"], {}, ["2021-01-01"]),
        ("2026-12-20", ["2020-03-01", "2026-06-01"], {}, []),
        ("2026-12-20", ["2026-11-01"], {}, []),  # the file has lost its end since
        ("2026-12-20", ["2026-04-01", "2026-06-01"], {"start": "2026-03-15"}, ["2026-03-01", "2026-05-01"]),
        ("2026-12-20", [], {"start": 2027}, []),
        ("2026-12-20", ["2023-09-01"], {"schedule": "0 6 15 9 *"}, ["2024-09-01", "2025-09-01"]),
        (
            "2026-12-20",
            ["2024-01-01"],
            {"step": "year", "schedule": "0 6 1 2 *"},
            ["2025-01-01", "2026-01-01"],
        ),
    ],
)
def test_due_issues_follow_the_data_the_clock_and_the_store(now, published, keys, expected):
    assert due(MONTHS, now, published, **keys) == expected


def test_the_daemon_waits_for_the_scheduled_time_and_a_run_by_hand_does_not():
    asked = {"published": ["2026-05-01"], "schedule": "0 6 15 * *"}
    assert due(MONTHS, "2026-06-15T05:58", **asked, punctual=True) == []
    assert due(MONTHS, "2026-06-15T06:00", **asked, punctual=True) == ["2026-06-01"]
    assert due(MONTHS, "2026-06-11", **asked) == ["2026-06-01"]


def test_weekday_one_is_monday_as_in_cron():
    assert due(DAYS, "2026-06-11", ["2026-05-25"], schedule="0 6 * * 1") == ["2026-06-01", "2026-06-08"]


def test_a_day_begins_in_the_products_time_zone():
    assert due(DAYS, "2026-06-09T20:00Z") == ["2026-06-09"]
    assert due(DAYS, "2026-06-09T20:00Z", timezone="Pacific/Auckland") == ["2026-06-10"]


def test_a_day_on_which_the_clocks_skip_the_scheduled_hour_still_has_its_issue():
    found = due(DAYS, "2026-03-30", ["2026-03-28"], schedule="30 2 * * *", timezone="Europe/Berlin")
    assert found == ["2026-03-29", "2026-03-30"]


def test_with_model_runs_the_inits_are_those_of_runs_that_have_values():
    inits = np.array(["2026-02-08", "2026-03-08", "2026-05-08", "2026-06-08", "2026-07-08"], "M8[s]")
    model = xr.DataArray(np.ones((5, 2)), {"init": inits, "lead": [0, 1]}, attrs={"step": "month"})
    model[3] = np.nan
    assert due(MONTHS, "2026-06-20", ["2026-02-01"], model=model) == ["2026-03-01", "2026-05-01"]
    assert due(MONTHS, "2026-07-20", model=model) == ["2026-07-01"]
    with pytest.raises(NilometerError, match=r"no init .* the schedule '0 6 1 10 \*'"):
        due(MONTHS, "2026-12-20", model=model, schedule="0 6 1 10 *")
