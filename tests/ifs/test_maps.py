import numpy as np
import pytest

from fwcode import FwcodeError
from fwcode.ifs.maps import AffineMap


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
def test_algebra(dimension):
    random = np.random.default_rng(dimension)
    v, w = (AffineMap(random.normal(size=(dimension,) * 2), random.random(dimension)) for _ in "vw")
    points = random.normal(size=(200, dimension))
    np.testing.assert_allclose((v @ w).apply(points), v.apply(w.apply(points)), atol=1e-12)
    np.testing.assert_allclose(w.inverse().apply(w.apply(points)), points, atol=1e-9)
    np.testing.assert_allclose(w.apply(w.fixed_point), w.fixed_point, atol=1e-9)
    assert (v @ w).determinant == pytest.approx(v.determinant * w.determinant)
    stretch = np.linalg.norm(w.apply(points) - w.offset, axis=1) / np.linalg.norm(points, axis=1)
    assert 0.8 * w.contractivity < stretch.max() <= w.contractivity + 1e-12


def test_shorthands_are_the_same_map():
    forms = 0.5, [0.5, 0.5], np.eye(2) / 2
    assert len({AffineMap(form, [1, 0]) for form in forms}) == 1
    assert AffineMap(-0.5, 1).apply([[0, 2, 4]]).tolist() == [[1, 0, -1]]


@pytest.mark.parametrize(
    "work",
    [
        lambda: AffineMap([1, 2, 3], [0, 0]),
        lambda: AffineMap(np.nan, 0),
        lambda: AffineMap(1j, 0),
        lambda: AffineMap([0, 0.16], [0, 0]).inverse(),
        lambda: AffineMap(1, 1).fixed_point,
        lambda: AffineMap(0.5, 0) @ AffineMap(0.5, [0, 0]),
        lambda: AffineMap(0.5, [0, 0]).apply([1, 2, 3]),
    ],
)
def test_refusals(work):
    with pytest.raises(FwcodeError):
        work()
