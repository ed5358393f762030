import re

import pytest
import xarray as xr

from nilometer.cli import main
from nilometer.config.starter import templates


@pytest.mark.system
def test_the_template_prepares_a_station_and_joins_its_models(data, tmp_path):
    text = templates()["regional-projection-files"]
    text = re.sub(r"https://\S+/(CMIP6_\S+\.csv)", rf"{data}/climate/cmip6_atlas/\1.gz", text)
    text = re.sub(r"https://\S+\.csv\.gz", f"{data}/climate/ghcn/USW00093134.dly", text)
    (tmp_path / "nilometer.toml").write_text(
        text.replace("start = 1971", "start = 2011").replace("ENA", "WNA")
    )
    with pytest.raises(SystemExit) as exit:
        main(["run", "--local", "--config", str(tmp_path / "nilometer.toml")])
    assert not exit.value.code
    issue = xr.open_zarr(tmp_path / "store/forecasts/station-projection.zarr").isel(init=0)
    assert (issue["init"].dt.year, issue.sizes["model"], issue.sizes["lead"]) == (2018, 5, 50)
    assert 23 < issue["forecast_mean"][0] < issue["forecast_mean"][-1] - 0.5 < 28
