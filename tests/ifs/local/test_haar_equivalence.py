"""With Haar wavelets and common parents, the fractal-wavelet transform is a local IFSM."""

import math

import numpy as np
import pytest

import fwcode
from fwcode.fractal.collage import fit_collage
from fwcode.ifs.local import fit_local_ifsm


@pytest.mark.parametrize("gap", [1, 2])
def test_the_two_fits_choose_the_same_maps_and_attractor(gap, camera):
    image = camera[64:192, 160:288].astype(np.float64)
    tree = fwcode.Quadtree.from_image(image, "haar")
    wavelet = fit_collage(tree, 4 - gap, 4, common=True)
    pixel = fit_local_ifsm(image, 8, ratio=2**gap, isometries="none", max_scaling=math.inf)
    parents = pixel.parents // (8 << gap) @ (16 >> gap, 1)
    np.testing.assert_array_equal(wavelet.parents[0].ravel(), parents)
    np.testing.assert_allclose(
        wavelet.scalings[0].ravel() * 2**gap, pixel.scalings.ravel(), atol=1e-5
    )
    np.testing.assert_allclose(wavelet.attractor(tree).to_image(), pixel.attractor(), atol=1e-2)


def test_a_finely_quantised_fw_collage_file_decodes_to_that_attractor(camera):
    image = camera[64:192, 160:288]
    options = {
        "wavelet": "haar",
        "common": True,
        "step": 0.05,
        "scaling_bits": 10,
        "max_scaling": 0.5,
    }
    decoded = fwcode.decode(fwcode.encode(image, "fw-collage", **options))
    attractor = fit_local_ifsm(image, 8, isometries="none", max_scaling=1).attractor()
    assert np.abs(decoded - attractor.clip(0, 255)).max() < 0.75
