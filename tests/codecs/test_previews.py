import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fwcode
import fwcode.pillow
from fwcode.core.preview import shrink


@pytest.fixture(scope="module")
def photo(coffee):
    return coffee[100:167, 200:301]


@pytest.mark.parametrize("reduce", [2, 4, 8, 256])
def test_shrinking_matches_pillows_box_filter(photo, reduce):
    assert_allclose(shrink(photo, reduce), Image.fromarray(photo).reduce(reduce), atol=1)


@pytest.mark.parametrize("reduce", [1, 2, 4, 1024])
@pytest.mark.parametrize(
    ("spec", "target"), [("fw", {"bpp": 2}), ("fw", {"lossless": True}), ("spiht", {"bpp": 2})]
)
def test_a_preview_looks_like_the_shrunken_image(photo, spec, target, reduce):
    image = np.dstack([photo, np.full(photo.shape[:2], 200, np.uint8)])
    preview = fwcode.decode(fwcode.encode(image, spec, **target), reduce=reduce)
    assert preview.shape == (-(-67 // reduce), -(-101 // reduce), 4)
    assert fwcode.psnr(shrink(image, reduce), preview) > 20


def test_previews_of_cut_and_enhanced_streams(photo):
    data = fwcode.encode(photo, "spiht", bpp=2)[:-99]
    whole = fwcode.decode(data, partial=True, enhance=True)
    assert_array_equal(fwcode.decode(data, partial=True, enhance=True, reduce=2), shrink(whole, 2))


def test_refusals(photo):
    data = fwcode.encode(photo, "spiht", bpp=1)
    for reduce in (0, 3, -2, 2.0, True):
        with pytest.raises(fwcode.FwcodeError, match="power of two"):
            fwcode.decode(data, reduce=reduce)
    with pytest.raises(fwcode.FwcodeError, match="only one of zoom and reduce"):
        fwcode.decode(data, reduce=2, zoom=2)


def test_pillows_draft_and_thumbnail_decode_a_preview(photo):
    data = fwcode.encode(photo, "spiht", bpp=2)
    image = Image.open(io.BytesIO(data))
    image.draft(None, (20, 10))
    assert_array_equal(image, fwcode.decode(data, reduce=4))
    image, expected = Image.open(io.BytesIO(data)), Image.fromarray(fwcode.decode(data))
    for each in (image, expected):
        each.thumbnail((20, 20))
    assert fwcode.psnr(np.asarray(expected), np.asarray(image)) > 22
