import pytest

from psdk.ingest import plugins
from tests.extending.examples import copy_extended, install_example


@pytest.fixture
def packages(tmp_path, monkeypatch):
    """A folder on the path of this process and of its children, with the example plug-in."""
    folder = tmp_path / "packages"
    folder.mkdir()
    install_example(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.syspath_prepend(folder)
    plugins.installed.cache_clear()
    yield folder
    plugins.installed.cache_clear()


@pytest.fixture
def extend(tmp_path, monkeypatch):
    """Once this is called, commands run from a copy of the source that has the examples."""

    def extend():
        copy_extended(tmp_path / "extended")
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "extended"))
        monkeypatch.setenv("PYTHONSAFEPATH", "1")

    return extend
