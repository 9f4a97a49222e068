import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def shared():
    """Other people's test files, which lie beside the checkout where they are to be had."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "public").is_dir():
        pytest.skip("the public test files are not beside the checkout")
    return folder


def pytest_make_parametrize_id(val, argname):
    """File contents make poor names: they are long, and gzip's hold the time, on which parallel workers disagree."""
    return argname if isinstance(val, bytes) or (isinstance(val, str) and len(val) > 60) else None
