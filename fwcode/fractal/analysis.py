"""An image seen through its fractal-wavelet transform (Vrscay 2001, section 4.3.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.errors import FwcodeError
from fwcode.fractal.collage import DEFAULT_TILE, choose_levels, fit_collage
from fwcode.fractal.regularity import holder_exponents
from fwcode.fractal.subtree_map import SubtreeMap
from fwcode.images.arrays import check_image
from fwcode.images.colour import SPAN, PlaneMapping
from fwcode.wavelets.quadtree import Quadtree
from fwcode.wavelets.transform import Wavelet

Picture = NDArray[np.uint8]
HOLDER_RANGE = (-1.0, 2.0)
"""The exponents that the two ends of the picture's colour scale stand for."""
_SHOWN_LEVELS = 4
_WHITE_POINT = 99  # the percentile of magnitudes that is shown as white


@dataclass(frozen=True, eq=False)
class Analysis:
    """The transform of an image's brightness, its collage, and each pixel's Hölder exponent."""

    tree: Quadtree
    collage: SubtreeMap
    holder: NDArray[np.float32]

    @property
    def scaling_magnitudes(self) -> NDArray[np.float32]:
        """The length of each child's vector of three scalings, as in the paper's figure 7."""
        return np.linalg.norm(self.collage.scalings, axis=0)

    def pictures(self) -> dict[str, Picture]:
        """Three 8-bit pictures of the image's size: subbands, scalings and holder."""
        return {
            "subbands": self._subbands(),
            "scalings": self._scalings(),
            "holder": self._holder(),
        }

    def _subbands(self) -> Picture:
        """The low band in the corner, and each level's magnitudes on a scale of their own."""
        shown = self.tree.with_coefficients(np.zeros(self.tree.shape, np.uint8))
        first = max(self.tree.levels - _SHOWN_LEVELS, 0)
        for level in range(first, self.tree.levels):
            magnitudes = [np.abs(band) for band in self.tree.bands(level)]
            white = np.percentile(np.concatenate(magnitudes, axis=None), _WHITE_POINT)
            for band, magnitude in zip(shown.bands(level), magnitudes, strict=True):
                band[:] = _grey(magnitude, white)
        low = self.tree.approximation(first)
        shown.coefficients[: low.shape[0], : low.shape[1]] = _grey(low - low.min(), np.ptp(low))
        return shown.coefficients

    def _scalings(self) -> Picture:
        magnitudes = self.scaling_magnitudes
        shades = _grey(1 / (1 + magnitudes), 1.0)  # 0 is white and 1 is mid grey
        depth = self.tree.levels - self.collage.child_level
        return shades[np.ix_(*(np.arange(size) >> depth for size in self.tree.shape))]

    def _holder(self) -> Picture:
        from matplotlib import colormaps

        low, high = HOLDER_RANGE
        return colormaps["viridis"]((self.holder - low) / (high - low), bytes=True)[..., :3]


def analyze_image(
    image: Any,
    wavelet: Wavelet = "cdf97",
    *,
    parent_level: int | None = None,
    child_level: int | None = None,
) -> Analysis:
    """Analyse the mean of an image's colour channels: its subbands, collage and smoothness.

    Parameters
    ----------
    image : array of shape (H, W) or (H, W, C)
        At least 3 pixels on its longer side.
    wavelet : str or pywt.Wavelet
        As for `Quadtree`.
    parent_level, child_level : int, optional
        The levels of the collage. By default children are 8 pixels a side, and parents 16.

    Examples
    --------
    >>> analyze_image(fwcode.sample_image("camera")[:64, :64]).holder.shape
    (64, 64)
    """
    samples = np.atleast_3d(check_image(image))
    if max(samples.shape[:2]) < 3:
        raise FwcodeError("the image is too small to analyse: it needs a side of 3 pixels or more")
    colour = samples[..., : 3 if samples.shape[2] >= 3 else 1]
    grey = colour.mean(axis=2, keepdims=True, dtype=np.float64) if colour.shape[2] > 1 else colour
    plane = PlaneMapping.fit(grey).to_planes(grey)[0]
    tree = Quadtree.from_image(plane, wavelet)
    levels = choose_levels(tree, parent_level, child_level)
    return Analysis(tree, fit_collage(tree, *levels, tile=DEFAULT_TILE), holder_exponents(plane))


def _grey(values: NDArray[Any], white: float) -> Picture:
    return np.rint(SPAN * np.minimum(values / max(white, 1e-3), 1)).astype(np.uint8)
