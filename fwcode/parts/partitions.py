"""The search of `fw-collage` for which nodes to prune, map or split, with its usual settings."""

import numpy as np

from fwcode.core.errors import FwcodeError
from fwcode.fractal.collage import DEFAULT_TILE
from fwcode.fractal.partition import Level, Partition, Scheme, usual_map_levels
from fwcode.fractal.partition_search import PartitionSearch
from fwcode.parts.quantiser import check_step
from fwcode.wavelets.quadtree import Quadtree, full_depth

_SCALING_STEP, _LARGEST_SCALING = 1 / 16, 2.0
_FINEST_STEP, _COARSEST_STEP = 2.0**-16, 2.0**32
_LARGEST_VALUE = 2.0**30  # of a coefficient, and of a coefficient in steps


def search_partition(tree: Quadtree, step: float, *, maps: bool = True) -> Partition:
    """The fractal code of a tree that has the least squared error plus priced bits.

    Parameters
    ----------
    tree : Quadtree
        At full depth. Every coefficient's error counts alike, which suits any wavelet but cdf53.
    step : float
        Of the stored coefficients. It also sets the price of a bit: 0.12 squared steps.
    maps : bool
        Whether a subtree may be a scaled copy of one a level up. Without, this is a zerotree code.

    Examples
    --------
    >>> image = fwcode.sample_image("camera")[:128, 200:328]
    >>> tree = fwcode.Quadtree.from_image(image)
    >>> decoded = search_partition(tree, step=16).attractor(tree).to_image()
    >>> fwcode.psnr(image, decoded) > 35
    True
    """
    scheme = _scheme(tree, step, maps)
    if not np.abs(tree.coefficients).max() <= _LARGEST_VALUE * min(step, 1):
        raise FwcodeError(
            "the coefficients must be finite, and under 2**30 both as such and in steps"
        )
    single = tree.with_coefficients(tree.coefficients.astype(np.float32))
    return PartitionSearch(single, common=False, max_scaling=_LARGEST_SCALING).adaptive(scheme)


def blank_partition(tree: Quadtree, step: float) -> Partition:
    """A partition of zeros for a decoder to fill. Only the layout of `tree` matters."""
    scheme = _scheme(tree, step, maps=True)
    grids = map(tree.low_shape, range(tree.levels))
    return Partition(scheme, 0, [Level.blank(scheme.groups, grid) for grid in grids])


def _scheme(tree: Quadtree, step: float, maps: bool) -> Scheme:
    if not isinstance(tree, Quadtree) or tree.levels != full_depth(tree.shape):
        raise FwcodeError("a partition needs a Quadtree at full depth; leave out levels=")
    check_step(step)
    if not _FINEST_STEP <= step <= _COARSEST_STEP:
        raise FwcodeError(f"step must be from 2**-16 to 2**32, not {step:g}")
    return Scheme(
        step=float(step),
        scaling_step=_SCALING_STEP,
        map_levels=usual_map_levels(tree.levels) if maps else range(0),
        split_levels=tree.levels,
        gap=1,
        tile=DEFAULT_TILE,
        common=False,
    )
