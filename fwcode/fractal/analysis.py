"""An image seen through its fractal-wavelet transform (Vrscay 2001, section 4.3.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fwcode.core.display import coloured, gallery, on_screen
from fwcode.core.errors import FwcodeError
from fwcode.fractal.collage import DEFAULT_TILE, choose_levels, fit_collage
from fwcode.fractal.regularity import holder_exponents
from fwcode.fractal.subtree_map import SubtreeMap
from fwcode.images.arrays import check_image
from fwcode.images.colour import PlaneMapping
from fwcode.wavelets.pictures import subband_picture
from fwcode.wavelets.quadtree import Quadtree
from fwcode.wavelets.transform import Wavelet

Picture = NDArray[np.uint8]
HOLDER_RANGE = (-1.0, 2.0)
"""The exponents that the two ends of the picture's colour scale stand for."""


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
            "subbands": subband_picture(self.tree),
            "scalings": self._scalings(),
            "holder": self._holder(),
        }

    def _repr_html_(self) -> str:
        """For a notebook."""
        levels = self.collage.parent_level, self.collage.child_level
        return gallery(f"Analysis at levels {levels}", self.pictures())

    def _scalings(self) -> Picture:
        magnitudes = self.scaling_magnitudes
        shades = on_screen(1 / (1 + magnitudes), (0, 1))  # 0 is white and 1 is mid grey
        depth = self.tree.levels - self.collage.child_level
        return shades[np.ix_(*(np.arange(size) >> depth for size in self.tree.shape))]

    def _holder(self) -> Picture:
        low, high = HOLDER_RANGE
        return coloured(self.holder - low, high - low, "viridis")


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
