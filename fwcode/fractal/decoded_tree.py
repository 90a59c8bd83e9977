"""The seam between an embedded decoder and a post-processor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fwcode.core.errors import FwcodeError
from fwcode.wavelets.quadtree import Quadtree

PostProcessor = Callable[["DecodedTree"], Quadtree | ArrayLike]
"""Takes one channel, and returns better coefficients: a quadtree, or an array of its shape."""
HEADROOM = np.float32(1 << 16)
"""cdf53 rounds to integers. Scaled up by this, exactly, it is as linear as any other wavelet."""


@dataclass(frozen=True, eq=False)
class DecodedTree:
    """All that an embedded stream says about one channel's wavelet coefficients.

    Attributes
    ----------
    tree
        The coefficients as the plain decoder sets them. They are those of a plane that spans
        255 around zero, whatever the image's sample type.
    lower, upper
        The ends of the interval in which each original coefficient lies.
    channel
        0 for grey or brightness; then the two colour differences, then lossy alpha.
    brightness
        For a colour difference, the tree of channel 0 as the post-processor left it; else None.
    """

    tree: Quadtree
    lower: Quadtree
    upper: Quadtree
    channel: int = 0
    brightness: Quadtree | None = None

    @property
    def zeroed(self) -> Quadtree:
        """True for each insignificant coefficient: the stream does not even give its sign."""
        undecided = (self.lower.coefficients < 0) & (self.upper.coefficients > 0)
        return self.tree.with_coefficients(undecided)

    def clip(self, estimate: Quadtree | ArrayLike) -> Quadtree:
        """The nearest coefficients that the stream allows; never further from the original."""
        values = np.asarray(estimate.coefficients if isinstance(estimate, Quadtree) else estimate)
        if values.shape != self.tree.shape or values.dtype.kind not in "fiu":
            got = f"{values.dtype} of shape {values.shape}" if values.ndim else repr(estimate)
            raise FwcodeError(
                f"a post-processor must return a Quadtree or real coefficients of shape "
                f"{self.tree.shape}, not {got}"
            )
        if np.isnan(values).any():
            raise FwcodeError("the post-processor returned NaN coefficients")
        clipped = np.clip(values, self.lower.coefficients, self.upper.coefficients)
        return self.tree.with_coefficients(clipped.astype(self.tree.coefficients.dtype, copy=False))

    def improved_by(self, process: PostProcessor) -> Quadtree:
        """The clipped result of a post-processor. It may overwrite `tree`, but not the bounds."""
        self.lower.coefficients.flags.writeable = self.upper.coefficients.flags.writeable = False
        return self.clip(process(self))


def analyse_linearly(plane: NDArray[Any], wavelet: str, levels: int) -> Quadtree:
    """`Quadtree.from_image`, without the rounding of cdf53."""
    if wavelet != "cdf53":
        return Quadtree.from_image(plane, wavelet, levels)
    tree = Quadtree.from_image(plane * HEADROOM, wavelet, levels)
    return tree.with_coefficients(tree.coefficients / HEADROOM)


def synthesise_linearly(tree: Quadtree) -> NDArray[Any]:
    """`Quadtree.to_image`, without the rounding of cdf53."""
    if tree.wavelet != "cdf53":
        return tree.to_image()
    return tree.with_coefficients(tree.coefficients * HEADROOM).to_image() / HEADROOM
