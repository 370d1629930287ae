import sys

import pytest

from exec_monitor.common.registry import Registry


@pytest.fixture
def registry(tmp_path, monkeypatch):
    package = tmp_path / "toy_package"
    package.mkdir()
    files = {"__init__": "", "_helper": "", "good": "THING = 1", "empty": "", "broken": "1 / 0"}
    for name, text in files.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    yield Registry("toy_package", "THING")
    for name in [name for name in sys.modules if name.startswith("toy_package")]:
        del sys.modules[name]


def test_a_module_is_imported_only_when_it_is_looked_up(registry):
    assert list(registry) == ["broken", "empty", "good"]
    assert "broken" in registry
    assert registry["good"] == 1


@pytest.mark.parametrize("name", ["_helper", "absent", "good.THING", "..os"])
def test_only_listed_names_are_imported(registry, name):
    assert registry.get(name) is None


def test_a_module_that_registers_nothing_is_named(registry):
    with pytest.raises(ImportError, match=r"empty\.py does not define THING"):
        registry["empty"]
