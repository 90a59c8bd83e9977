import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

WORDS = ["fractal", "wavelet", "subtree", "collage", "attractor", "parent", "child", "scaling"]


@pytest.fixture(scope="session")
def page():
    """Anti-aliased text in two inks, under a title bar."""
    picture = Image.new("RGB", (320, 200), (250, 248, 240))
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(14)
    pen.rectangle((0, 0, 320, 16), "navy")
    for line, words in enumerate(np.random.default_rng(0).choice(WORDS, (10, 5))):
        pen.text((6, 20 + 17 * line), " ".join(words), ("black", "firebrick")[line % 2], font)
    return np.asarray(picture)


@pytest.fixture(scope="session")
def illustrated(page, coffee):
    """The page, with a photograph at rows 40 to 168 and columns 184 to 312."""
    image = page.copy()
    image[40:168, 184:312] = coffee[180:308, 250:378]
    return image
