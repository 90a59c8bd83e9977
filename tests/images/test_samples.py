import pytest
from numpy.testing import assert_array_equal

import fwcode


def test_samples(camera, coffee):
    assert_array_equal(fwcode.sample_image("camera"), camera, strict=True)
    assert_array_equal(fwcode.sample_image("coffee"), coffee, strict=True)
    assert fwcode.sample_image("chelsea").shape == (300, 451, 3)
    with pytest.raises(fwcode.FwcodeError, match="camera, chelsea, coffee"):
        fwcode.sample_image("lena")
