import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
DATA = Path(__file__).parents[1] / "data"
SLOW_FIXTURES = {"browser", "cluster"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("FWCODE_CORPUS")
    if not folder:
        pytest.skip("FWCODE_CORPUS does not name the image corpus")
    return Path(folder)


@pytest.fixture(scope="session")
def camera():
    """512x512 grey, read-only."""
    return np.asarray(Image.open(DATA / "camera.png"))


@pytest.fixture(scope="session")
def coffee():
    """400x600 RGB, read-only."""
    return np.asarray(Image.open(DATA / "coffee.png"))
