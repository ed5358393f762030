import re
from pathlib import Path

import pytest

from nilometer.config import Product, load
from nilometer.config.starter import templates, write_starter
from nilometer.config.tables import Hindcast, Notify, Service
from nilometer.cycle import Cycle
from nilometer.engine import Settings
from nilometer.sources import Source
from nilometer_plugins.api import NilometerError
from tests.ops.deployments import SOURCE, command, configure, product

GOOD = SOURCE + product(more='title = "Niño"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            GOOD.replace("horizon", "horizn"),
            "[products.level]: unknown key 'horizn'. Did you mean 'horizon'?",
        ),
        (GOOD.replace("url", "ulr"), "[sources.gauge]: unknown key 'ulr'. Did you mean 'url'?"),
        (SOURCE + 'unit = "mm"\n' + product(), "unknown key 'unit'. Did you mean 'units'?"),
        ('[servise]\nstore = "x"\n' + GOOD, "Did you mean 'service'?"),
        ('[service]\nstor = "x"\n' + GOOD, "Did you mean 'store'?"),
        (SOURCE + product(hindcast="{ strat = 2000 }"), "Did you mean 'start'?"),
        (SOURCE + product(source="gage"), "'gage', which is no source. Did you mean 'gauge'?"),
        (GOOD + 'schedule = "0 6 15 *"', "not a cron schedule"),
        (GOOD + 'schedule = "0 6 30 2 *"', "not a cron schedule"),
        (GOOD + 'timezone = "Nairobi"', "not a time zone"),
        (GOOD + 'start = "June"', "not a date"),
        (GOOD + "start = true", "not a date"),
        (GOOD + "start = ", "not valid TOML"),
        (SOURCE + 'extended_by = "gauge"\n' + product(), "leads in a circle"),
        (SOURCE + product('"../up"'), "cannot name a product"),
        (GOOD + product("Level"), "differ only in case"),
        (GOOD.replace('= "gauge"', '= ["gauge"]'), "only `model` takes several sources"),
        (GOOD + 'on_deadline = "fail"', "add `deadline_hours`"),
        (GOOD + "bounds = [1, nan]", "[least, most]"),
        ('[service]\ndask = "scheduler"\n' + GOOD, "tcp://scheduler:8786"),
        ('[notify]\nfloods = "json://127.0.0.1"\n' + GOOD, "Did you mean 'flood'?"),
        (SOURCE, "has no product"),
    ],
)
def test_a_fault_gives_one_message_and_exit_code_2(tmp_path, capsys, text, message):
    code, _, err = command(capsys, "run", "--local", "--config", configure(tmp_path, text))
    assert (code, len(err.splitlines())) == (2, 1)
    assert message in err
    assert not (tmp_path / "store").exists()


def test_no_break_spaces_are_spaces(tmp_path):
    (tmp_path / "nilometer.toml").write_text(GOOD, "utf-8")
    pasted = GOOD.replace(" = ", "\xa0=\xa0").encode()
    assert load(tmp_path, pasted).products == load(tmp_path).products


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_however_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "nilometer.toml").write_text(GOOD, encoding, newline="\r\n")
    config = load(tmp_path)
    assert config.products["level"].title == "Niño"
    assert config.sources["gauge"].url == str(tmp_path / "gauge.csv")


def test_all_templates_load_together_and_fit_their_processors(tmp_path):
    assert list(load(write_starter(tmp_path / "plain")).products) == ["global-temperature"]
    config = load(write_starter(tmp_path, templates()))
    assert len(config.products) >= len(templates())
    for name, each in config.products.items():
        assert Cycle(config).processor(name).name == each.processor
    with pytest.raises(NilometerError, match="exists, and is left as it is"):
        write_starter(tmp_path)


def test_every_key_of_the_service_is_documented():
    docs = Path(__file__).parents[3] / "docs"
    page = (docs / "configuration.md").read_text("utf-8") + (docs / "sources.md").read_text("utf-8")
    keys = {key for model in (Service, Notify, Source, Product, Hindcast) for key in model.model_fields}
    assert keys - set(Settings.model_fields) - set(re.findall(r"`(\w+)`", page)) == set()


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "nilometer.toml").write_bytes(b"# caf\xe9\n" + GOOD.encode())
    with pytest.raises(NilometerError, match="mixes encodings in line 1"):
        load(tmp_path)
