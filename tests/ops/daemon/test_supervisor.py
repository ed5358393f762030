import os
import socket
import time

import psutil
import pytest

from nilometer.daemon import children
from nilometer.daemon.children import Child, StartError
from nilometer.daemon.logs import Log
from tests.ops.deployments import SOURCE, command, configure, eventually, free_port, product


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")})
    monkeypatch.setattr("nilometer.daemon.supervisor.TICK_SECONDS", 0)


def refusal(capsys, folder, keys):
    code, _, err = command(
        capsys, "serve", "--config", configure(folder, f"[service]\n{keys}", SOURCE, product())
    )
    assert code == 2
    return err


@pytest.mark.parametrize(("taken", "free"), [("port", "prefect_port"), ("prefect_port", "port")])
def test_a_port_in_use_is_named(tmp_path, capsys, taken, free):
    with socket.create_server(("127.0.0.1", 0)) as server:
        keys = f"{taken} = {server.getsockname()[1]}\n{free} = {free_port()}"
        assert f"set another `{taken}`" in refusal(capsys, tmp_path, keys)


def test_prefects_api_beyond_loopback_needs_a_password(tmp_path, capsys, monkeypatch):
    monkeypatch.delattr("nilometer.daemon.supervisor._require_free")  # nothing may be bound or asked
    monkeypatch.delattr("nilometer.daemon.environment.answers")
    assert "PREFECT_SERVER_API_AUTH_STRING" in refusal(capsys, tmp_path, 'prefect_host = "0.0.0.0"')
    os.environ["PREFECT_API_URL"] = "http://prefect.invalid/api"
    assert "needs a password" in refusal(capsys, tmp_path, "")


def test_a_child_that_stops_answering_is_replaced(monkeypatch, capsys):
    answers = [True]
    child = Child("sleeper", ["timeit", "-n1", "import time; time.sleep(99)"], answers.pop, Log(as_json=True))
    try:
        child.tend(), child.tend()
        first, later = child.pid, time.monotonic() + children.SILENT_SECONDS + 1
        answers.append(False)
        with monkeypatch.context() as patch:
            patch.setattr(
                children, "time", type("Clock", (), {"monotonic": lambda: later, "sleep": time.sleep})
            )
            child.tend()
            later += 1
            child.tend()
        assert (child.restarts, psutil.pid_exists(first), child.pid in (None, first)) == (1, False, False)
        assert "has not answered" in capsys.readouterr().out
    finally:
        child.stop()


def test_a_child_that_never_starts_ends_the_daemon_and_its_last_words_are_logged(capsys):
    child = Child("lost", ["no_such_module"], bool, Log(as_json=False))
    with pytest.raises(StartError, match="'lost' ended with the code 1"):
        eventually(child.tend)
    assert "lost: ImportError: No module named no_such_module" in capsys.readouterr().out
