import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from PIL import Image

import fwcode
from fwcode.core import container

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
DATA = Path(__file__).parents[1] / "data"
SLOW_FIXTURES = {"browser", "cluster"}
OFFLINE = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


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


@pytest.fixture(scope="session")
def unexplained_bytes():
    """The bytes of a file's payload that `info` puts in none of its parts.

    `info` counts them with the header, so its parts add up to the size whatever a codec reports.
    """

    def count(data):
        header, payload = container.unpack(data)
        bare = replace(header, icc_profile=None, fields={})
        header_size = len(container.pack(bare, payload)) - len(payload)
        parts = fwcode.info(data)["bytes"]
        assert min(parts.values()) >= 0
        return parts["header"] - header_size

    return count


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (path := next(found, None)):
        pytest.skip("no Chromium is on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def open_page(browser, tmp_path):
    """Opens HTML away from any other file. It must load nothing, and raise and run nothing."""
    page, trouble, path = browser.new_page(offline=True), [], tmp_path / "alone.html"
    for event in ("pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.on("console", lambda message: message.type != "error" or trouble.append(message))
    page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or trouble.append(r))

    def opened(html):
        path.write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield opened
    page.close()
    assert not trouble
