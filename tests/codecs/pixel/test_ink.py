"""No target turns one glyph into another."""

import warnings
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import fwcode
from fwcode.codecs.pixel.encoder.ink import tolerances
from fwcode.images.drawn import is_drawn

FONTS = ("DejaVuSans", "DejaVuSansMono", "DejaVuSerif-Italic", "STIXGeneral", "cmr10", "cmtt10")
WHITE, BLACK = (255, 255, 255), (0, 0, 0)
INKS = {  # and their grounds
    "black": (BLACK, WHITE),
    "grey": ((140, 140, 140), WHITE),
    "faint": ((226, 226, 226), (244, 244, 244)),
    "light": ((200, 210, 220), (30, 30, 46)),
    "red on black": ((255, 0, 0), BLACK),
    "yellow": ((255, 255, 0), WHITE),
}
ROWS, COLUMNS, MARGIN = 14, 18, 8


@cache
def coverages(font, size, rendering="smooth"):
    """How much ink each digit has: (digit, row, column, channel), from 0 to 1."""
    scale = 3 if rendering == "sub-pixel" else 1
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{font}.ttf")
    face = ImageFont.truetype(path, scale * size)
    width, height = round(face.getlength("0") / scale) + 1, size + 2
    digits = []
    for digit in "0123456789":
        cell = Image.new("L", (scale * width, scale * height))
        pen = ImageDraw.Draw(cell)
        pen.fontmode = "1" if rendering == "bilevel" else "L"
        pen.text((0, scale * size), digit, 255, face, anchor="ls")
        stripes = np.asarray(cell.resize((scale * width, height), Image.Resampling.BOX)) / 255
        stripes = ndimage.uniform_filter1d(stripes, scale, axis=1)
        if rendering == "soft":
            stripes = ndimage.gaussian_filter(stripes, 0.7)
        digits.append(np.broadcast_to(stripes.reshape(height, width, scale), (height, width, 3)))
    return np.array(digits)


class Ledger:
    """Rows of digits that are nearly all alike, which tempts a coder to copy the row above."""

    def __init__(self, font="DejaVuSans", size=10, ink="black", rendering="smooth", seed=0):
        colour, ground = np.array(INKS[ink])
        self.glyphs = np.rint(ground + coverages(font, size, rendering) * (colour - ground))
        chance = np.random.default_rng(seed)
        self.digits = np.tile(
            np.random.default_rng(0).choice([8, 8, 3, 0, 6, 5], COLUMNS), (ROWS, 1)
        )
        is_odd = chance.random(self.digits.shape) < 0.08
        self.digits[is_odd] = chance.choice([0, 3, 5, 6, 8, 9], is_odd.sum())
        table = np.vstack([np.hstack(self.glyphs[row]) for row in self.digits])
        self.table = np.s_[MARGIN : MARGIN + len(table), MARGIN : MARGIN + table.shape[1]]
        self.image = np.full((len(table) + 60, table.shape[1] + 60, 3), ground, np.uint8)
        self.image[self.table] = table
        self.image[-8:-4, :40], self.image[-4:, :40] = BLACK, WHITE  # the range is the full one

    def swapped(self, decoded):
        """How many cells lie under half as far from another glyph as from their own."""
        _, height, width, _ = self.glyphs.shape
        table = np.atleast_3d(decoded)[self.table]
        cells = table.reshape(ROWS, height, COLUMNS, width, -1).swapaxes(1, 2)
        glyphs = self.glyphs[..., : table.shape[2]]
        distances = np.sqrt(((cells[:, :, None] - glyphs) ** 2).sum(axis=(3, 4, 5)))
        own = np.take_along_axis(distances, self.digits[..., None], axis=2)[..., 0]
        return np.count_nonzero(distances.min(axis=2) < own / 2)


def assert_within_a_sixth_of_the_contrast(image, decoded):
    def spread(side):
        square = side, side, 1
        spreads = ndimage.maximum_filter(image, square) - ndimage.minimum_filter(image, square)
        return spreads.max(axis=2, keepdims=True)

    allowed = np.maximum(np.maximum(spread(3), spread(7) / 8) / 6, 1)
    assert (np.abs(decoded.astype(float) - image) <= allowed).all()


@pytest.mark.parametrize("font", FONTS)
@pytest.mark.parametrize("ink", ["black", "faint"])
def test_no_errors_within_the_tolerances_can_swap_two_digits(font, ink):
    """Each pixel takes the error that does most to bring its glyph nearer to the other."""
    for size in (9, 10, 11, 12, 16):
        glyphs = np.pad(
            Ledger(font, size, ink).glyphs[..., :1], [(0,), (3,), (3,), (0,)], "maximum"
        )
        for glyph in glyphs:
            gaps = np.abs(glyphs - glyph)[..., 0]
            errors = np.minimum(4 / 3 * gaps, tolerances(glyph.astype(np.uint8), 255))
            assert (((gaps - errors) ** 2 - (errors / 2) ** 2).sum(axis=(1, 2)) >= 0).all()


TARGETS = [{"psnr": 18}, {"psnr": 30}, {"psnr": 42}, {}, {"quality": 5}, {"max_error": 90}]


@pytest.mark.parametrize("seed", range(24))
def test_no_target_swaps_a_digit(seed):
    chance = np.random.default_rng(seed)
    font, ink = chance.choice(FONTS), chance.choice(list(INKS))
    rendering = chance.choice(["smooth", "soft", "sub-pixel", "bilevel"])
    ledger = Ledger(font, int(chance.integers(9, 13)), ink, rendering, seed)
    data = fwcode.encode(ledger.image, **TARGETS[seed % len(TARGETS)])
    decoded = fwcode.decode(data)
    assert ledger.swapped(decoded) == 0
    assert_within_a_sixth_of_the_contrast(ledger.image, decoded)
    assert len(data) <= len(fwcode.encode(ledger.image, lossless=True))


@pytest.mark.parametrize(
    ("share", "fits"), [(0.15, False), (0.35, False), (0.7, True), (0.9, True)]
)
def test_a_rate_keeps_the_ink_or_warns_with_the_exact_size(share, fits):
    ledger = Ledger(rendering="sub-pixel")
    exact = len(fwcode.encode(ledger.image, lossless=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = fwcode.encode(ledger.image, bpp=8 * share * exact / ledger.image[..., 0].size)
    decoded = fwcode.decode(data)
    assert len(data) <= share * exact
    assert ledger.swapped(decoded) == 0
    if not fits:
        [warning] = caught
        assert f"the exact file has {exact:,} bytes" in str(warning.message)
    else:
        assert not caught
        assert_within_a_sixth_of_the_contrast(ledger.image, decoded)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [(np.uint16, 257, 0), (np.int16, 100, -9000), (np.float32, 1 / 255, 0), (np.float64, 1e6, -5)],
)
def test_no_type_of_sample_swaps_a_digit(dtype, scale, offset):
    ledger = Ledger(ink="grey")
    image = (ledger.image[..., 0] * float(scale) + offset).astype(dtype)
    low = {"psnr": 20, "peak": 255 * scale}
    for target in (low, low | {"effort": "fast"}, {"max_error": 60 * scale}):
        data = fwcode.encode(image, **target)
        assert fwcode.info(data)["coder"] == "pixels"
        assert ledger.swapped((fwcode.decode(data).astype(float) - offset) / scale) == 0


def test_faint_text_that_touches_a_dark_line_keeps_its_own_tolerance():
    ledger = Ledger(ink="faint")
    image = ledger.image[..., :1].copy()
    inked = np.flatnonzero((image[ledger.table][:12] < 244).any(axis=(1, 2)))
    line = MARGIN + inked[-1] + 1
    image[line] = 0
    is_ink = image[line - 1, :, 0] < 236
    assert tolerances(image, 255)[line - 1, is_ink].max() <= 3


def test_a_caption_stays_out_of_the_wavelets_of_its_photograph(coffee):
    ledger = Ledger()
    image = np.hstack([ledger.image[:, : ledger.table[1].stop], coffee[: len(ledger.image), :160]])
    data = fwcode.encode(image, psnr=24)
    assert fwcode.info(data)["coder"] == "pixels and wavelets"
    text = np.s_[:, : ledger.table[1].stop - 1]
    assert_within_a_sixth_of_the_contrast(image[text], fwcode.decode(data)[text])


@pytest.mark.parametrize(
    ("target", "channels"),
    [
        ({"psnr": 22}, 1),
        ({"max_error": 120}, 1),
        ({"bpp": 0.2}, 1),
        ({"psnr": 22, "effort": "fast"}, 3),
        ({"quality": 20}, 3),
    ],
)
def test_a_page_of_a_stack_takes_no_digit_from_the_page_before(target, channels):
    ledgers = [Ledger(ink="grey", seed=seed) for seed in (1, 1, 2, 3)]
    stack = np.array([ledger.image[..., :channels] for ledger in ledgers])
    data = fwcode.encode(stack, **target)
    for ledger, page in zip(ledgers, fwcode.decode(data), strict=True):
        assert ledger.swapped(page) == 0
    assert len(data) <= len(fwcode.encode(stack, lossless=True))


def test_another_codec_copies_no_similar_page_either():
    ledgers = [Ledger(seed=seed) for seed in (1, 2, 3)]
    stack = np.array([ledger.image[..., :1] for ledger in ledgers])
    pages = fwcode.decode(fwcode.encode(stack, "spiht", psnr=24))
    assert not any(ledger.swapped(page) for ledger, page in zip(ledgers, pages, strict=True))


def test_a_stack_is_warned_of_once():
    stack = np.array([Ledger(seed=seed).image for seed in range(3)])
    exact = len(fwcode.encode(stack, lossless=True))
    with pytest.warns(fwcode.FwcodeWarning, match=f"unreadable.* {exact:,} bytes") as caught:
        fwcode.encode(stack, bpp=0.012)
    assert len(caught) == 1


def test_soft_digits_are_no_larger_than_their_exact_file():
    glyphs = np.uint8(255 - 255 * coverages("DejaVuSans", 9, "soft")[..., 0])
    image = np.vstack(
        [*map(np.hstack, glyphs[np.random.default_rng(0).integers(10, size=(24, 44))])]
    )
    assert len(fwcode.encode(image, psnr=30)) <= len(fwcode.encode(image, lossless=True))


def test_one_slanted_line_on_a_tall_page_is_found():
    image = np.full((3000, 200, 1), 255, np.uint8)
    line = np.hstack(coverages("DejaVuSerif-Italic", 9)[:5, ..., :1])
    image[1001 : 1001 + len(line), 9 : 9 + line.shape[1]] = 255 - 255 * line
    assert is_drawn(image)


def test_a_dithered_ground_need_not_be_kept():
    image = Ledger(ink="light").image[:-8]
    dithered = image + np.random.default_rng(0).integers(0, 2, (*image.shape[:2], 1), np.uint8)
    assert len(fwcode.encode(dithered, psnr=38)) < 0.5 * len(fwcode.encode(dithered, lossless=True))


def test_faint_text_under_a_dark_banner_is_found():
    image = np.full((60, 80, 1), 255, np.uint8)
    line = np.hstack(coverages("DejaVuSans", 12)[..., :1])[:, :70]
    image[:10], image[30 : 30 + len(line), 5:75] = 0, 255 - 14 * line
    assert is_drawn(image)
