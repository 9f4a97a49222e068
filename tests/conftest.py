import os
import runpy
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers of pytest take the cores already
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


def pytest_addoption(parser):
    parser.addoption("--without-posix", action="store_true", help="take away the calls that Windows lacks")


def pytest_configure(config):
    config.addinivalue_line("markers", "posix: needs Linux or macOS")
    if config.getoption("--without-posix"):
        assert "bigswitch" not in sys.modules
        folder = Path(__file__).parent / "support" / "without_posix"
        runpy.run_path(folder / "sitecustomize.py")
        paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
        os.environ["PYTHONPATH"] = os.pathsep.join(paths)  # for the processes that tests start


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and not hasattr(os, "fork"):
        pytest.skip("needs Linux or macOS")


@pytest.fixture(scope="session")
def shared():
    """Other people's test files, which lie beside the checkout where they are to be had."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "public").is_dir():
        pytest.skip("the public test files are not beside the checkout")
    return folder


@pytest.fixture
def advice_in_flags(monkeypatch):
    """Messages as the command line words them, although the test calls Python functions."""
    monkeypatch.setattr("bigswitch.support.advice.on_command_line", True)


def pytest_make_parametrize_id(val, argname):
    """File contents make poor names: they are long, and gzip's hold the time, on which parallel workers disagree."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and len(val) > 60) else None
