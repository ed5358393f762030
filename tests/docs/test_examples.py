"""The manual's Python examples and `nilometer` commands, run in order in a folder of the files that they name."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import nilometer
from nilometer_plugins.testing import simulate
from tests.docs.test_pages import PAGES
from tests.ops.deployments import command, provider

pytestmark = pytest.mark.system
REAL = {
    "GLB.Ts+dSST.csv": "gistemp/v4_2026-05/GLB.Ts+dSST.csv",
    "co2.csv": "co2/co2_mm_mlo.csv",
    "nina34.data": "enso/nina34.data",
    "Texas.dat": "ghcn/Texas.dat",
    "Texas.inv": "ghcn/Texas.inv",
    "atlas": "cmip6_atlas",
}
BASIN = '{"type": "Polygon", "coordinates": [[[-99, 30], [-97, 30], [-97, 32], [-99, 32], [-99, 30]]]}'


def examples(page):
    """(language, text) of what can be run: Python, and shell lines that start with `nilometer`."""
    for language, text in re.findall(r"```(python|sh|toml)\n(.*?)```", page.read_text("utf-8"), re.S):
        if language == "sh":
            yield from (
                ("sh", line)
                for line in text.replace("\\\n", "").splitlines()
                if line.startswith("nilometer ")
            )
        elif language == "python" or page.name == "getting-started.md":
            yield language, text


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    subprocess.run([sys.executable, "-m", "nilometer", "demo", folder], check=True)
    shutil.copy(folder / "data/nino12.csv", folder / "temperature.csv")
    shutil.copy(folder / "data/nile.csv", folder / "flow.csv")
    shutil.copy(folder / "data/simulated-gauges.nc", folder / "gauges.nc")
    shutil.copy(folder / "data/simulated-river-runs.nc", folder / "runs.nc")
    (folder / "basin.geojson").write_text(BASIN)
    (folder / "chirps").mkdir()
    for name, role in {
        "chirps": "observations",
        "chirps/all": "observations",
        "ccsm4": "model",
        "spear": "model",
    }.items():
        array = simulate([role], "grid")[role].isel(lon=[0]).assign_coords(lat=[-3.0, -2.0])
        array.rename("precip").assign_attrs(units="mm", step="month").to_netcdf(folder / f"{name}.nc")
    rain = nilometer.read(folder / "temperature.csv").to_series().to_frame("rain")
    rain.assign(station="Aswan").to_csv(folder / "gauges.csv")
    rain.assign(upper=np.arange(len(rain))).to_excel(folder / "gauges.xlsx")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if list(examples(page))], ids=lambda page: page.name)
def test_the_examples_run(page, files, data, tmp_path, monkeypatch, capsys):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True, copy_function=os.link)
    for name, path in REAL.items():
        (tmp_path / name).symlink_to(data / "climate" / path)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    with provider(tmp_path / "store") as url:
        for language, text in examples(page):
            if language == "toml":
                shutil.rmtree("store")
                (tmp_path / "nilometer.toml").unlink()
                (tmp_path / "nilometer.toml").write_text(text, "utf-8")
            elif language == "python":
                assert "s3://" not in re.sub("#.*", "", text), "an example may reach only this machine"
                exec(compile(text.replace("http://127.0.0.1:8642", url), page.name, "exec"), names)
            else:
                code, _, errors = command(capsys, *shlex.split(re.split(r" [>#] ", text)[0])[1:])
                assert code in (0, None), f"{text}\n{errors}"
