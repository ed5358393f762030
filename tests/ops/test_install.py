"""The distribution, installed into an empty environment outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
UV = shutil.which("uv", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.system
@pytest.mark.timeout(1500)
@pytest.mark.skipif(not UV, reason="needs uv")
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_runs_the_demo(tmp_path, origin):
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    if origin == "wheel":
        run(UV, "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (wanted,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        run("git", "clone", "--quiet", ROOT, "clone")
        wanted = f"git+{(tmp_path / 'clone').as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    run(UV, "venv", "--python", sys.executable, "venv")
    run(UV, "pip", "install", "--python", "venv/bin/python", wanted)
    run("venv/bin/nilometer", "init", "live")
    assert "global-temperature: published" in run("venv/bin/nilometer", "demo", "demo")
    assert len(list(tmp_path.glob("demo/store/bulletins/*/index.html"))) == 1
