from pathlib import Path

import pytest

from nilometer.registry import Registry
from nilometer_plugins.api.hooks import Hooks

ROOT = Path(__file__).parents[3]
HOOKS = [name for name in vars(Hooks) if name.startswith("nilometer_")]


@pytest.mark.parametrize("hook", HOOKS)
def test_every_hook_is_documented(hook):
    assert getattr(Hooks, hook).__doc__
    assert f"`{hook}(" in (ROOT / "docs" / "plugins.md").read_text("utf-8")


@pytest.mark.parametrize("hook", HOOKS)
def test_every_hook_is_implemented_by_some_test(hook):
    assert any(f"def {hook}(" in path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))


def test_a_plugin_offers_classes_through_its_hooks(tmp_path):
    (tmp_path / "offers.py").write_text("""
from nilometer_plugins.api import hookimpl

@hookimpl
def nilometer_processors(): return [type("A", (), {"name": "a"})]
@hookimpl
def nilometer_readers(): return [type("B", (), {"name": "b"})]
@hookimpl
def nilometer_providers(): return [type("C", (), {"name": "c"})]
""")
    registry = Registry([tmp_path / "offers.py"])
    wanted = {"processor": "a", "reader": "b", "provider": "c"}
    assert [registry.find(kind, name).__name__ for kind, name in wanted.items()] == ["A", "B", "C"]
