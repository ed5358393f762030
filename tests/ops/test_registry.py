import pytest

from nilometer import NilometerError
from nilometer.cli._request import load_plugins
from nilometer.registry import Registry

PLUGIN = """
from nilometer_plugins.api import Processor

class Mine(Processor):
    name = "{name}"
    def fit(self, inputs): ...
    def predict(self, fitted, inputs): ...
"""


def load(tmp_path, **sources):
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
    return Registry(tmp_path / f"{name}.py" for name in sources)


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import not_installed", "No module named 'not_installed'"),
        ("import os\nos.nothing", "no attribute 'nothing' (line 2)"),
        ("NILOMETER_API = '1'", "written for version '1' of"),
        ("raise SystemExit(3)", "SystemExit"),
        ("NILOMETER_API = 99", "written for version 99 of the plugin API"),
        (PLUGIN.format(name="climatology"), "the processor name 'climatology' is taken by nilometer"),
        (
            "from nilometer_plugins.api import hookimpl\n@hookimpl\ndef nilometer_procesors(): ...",
            "unknown hook",
        ),
        (
            "from nilometer_plugins.api import hookimpl\n@hookimpl\ndef nilometer_processors(): 1/0",
            "ZeroDivision",
        ),
    ],
)
def test_a_broken_plugin_is_reported_and_the_rest_load(tmp_path, source, reason):
    registry = load(tmp_path, broken=source, sound=PLUGIN.format(name="mine"))
    assert {"mine", "climatology"} <= set(registry.offers("processor"))
    (failure,) = registry.failures
    assert "broken.py" in failure.origin
    assert reason in failure.reason


def test_an_installed_plugin_that_cannot_be_imported_is_named_when_its_processor_is_wanted(
    tmp_path, monkeypatch
):
    info = tmp_path / "stranger-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[nilometer]\nstrange = gone_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(NilometerError, match=r"Unknown processor 'strange'.* stranger .*gone_module"):
        Registry().find("processor", "strange")


def test_a_misspelt_processor_gets_the_nearest_name():
    with pytest.raises(NilometerError, match="Did you mean 'persistence'"):
        Registry().processor("persistance")


def test_a_hook_that_raises_does_not_keep_the_others_from_being_called(tmp_path):
    hook = (
        "from nilometer_plugins.api import hookimpl\n@hookimpl\ndef nilometer_after_publish(product): return "
    )
    registry = load(tmp_path, bad=hook + "1/0", good=hook + "product")
    answers, failures = registry.call("nilometer_after_publish", product="rain", forecast=None, url="")
    assert (answers, len(failures)) == (["rain"], 1)


def test_a_command_does_not_run_a_built_in_in_place_of_its_namesake_in_a_file(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format(name="climatology"))
    with pytest.raises(NilometerError, match="'climatology' is taken"):
        load_plugins([tmp_path / "mine.py"])


def test_a_file_that_is_named_twice_loads_once(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format(name="mine"))
    registry = Registry([tmp_path / "mine.py", tmp_path / ".." / tmp_path.name / "mine.py"])
    assert (registry.find("processor", "mine").name, registry.failures) == ("mine", [])
