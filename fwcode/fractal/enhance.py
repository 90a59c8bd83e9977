"""Fractal post-processing of embedded streams (Vrscay 2001, section 4.3.2 A)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fwcode.core import progress
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference, load_function
from fwcode.fractal.collage import fit_collage
from fwcode.fractal.decoded_tree import HEADROOM, DecodedTree, PostProcessor
from fwcode.fractal.local_collage import Pool
from fwcode.wavelets.quadtree import SUBBANDS, Quadtree

POOLS = (
    Pool(True, 2, contrast_weight=1.0, tolerance=0.05, relative_tolerance=0.2, doubt=15.0),
    Pool(False, 3, contrast_weight=1.1, tolerance=1.5, relative_tolerance=0.6, doubt=25.0),
)
# How much of a correction is taken, by (level from the finest, significant or zeroed, pool).
# Fitted by scripts/fit_embedded.py.
CORRECTION_WEIGHTS = np.array(
    [
        [[-0.12, 0.29], [0.52, 1.57]],
        [[-0.08, 0.22], [0.59, 1.56]],
        [[0.02, 0.13], [0.54, 1.62]],
        [[-0.07, 0.18], [0.53, 1.53]],
    ],
    np.float32,
)
_SMALLEST_SIDE = 8  # of a low band; below it, windows are mostly border
_FINEST_THRESHOLD = 0.6  # below it, the error is that of rounding the samples
_ZEROED_SHARES = (0.5, 0.85)  # of a level: the weights grow from none to full between them
_CHILD_HEIGHT = 3  # levels in a child subtree: the paper's levels (5, 6) at 512 by 512
_TILE = 32  # parents a side: all of them at 512 by 512


def fill_by_self_prediction(decoded: DecodedTree) -> Quadtree:
    """Move coefficients towards local collages from the coarser scale and from their own."""
    better, zeroed = decoded.tree.copy(), decoded.zeroed
    for level, subband, moves in corrections(decoded):
        significant_weights, zeroed_weights = CORRECTION_WEIGHTS[better.levels - 1 - level]
        band, is_zeroed = better.band(level, subband), zeroed.band(level, subband)
        for pool, move in enumerate(moves):
            band += move * np.where(is_zeroed, zeroed_weights[pool], significant_weights[pool])
    return decoded.clip(better)


def corrections(decoded: DecodedTree) -> Iterator[tuple[int, int, list[NDArray[np.float32]]]]:
    """For each fine subband, how far each pool of parents would move it within its intervals.

    Yields the level, the subband, and an array of the subband's shape for each of `POOLS`.
    """
    tree, zeroed = decoded.tree, decoded.zeroed
    scaled = tree.with_coefficients(tree.coefficients * HEADROOM)
    for level in range(max(tree.levels - len(CORRECTION_WEIGHTS), 0), tree.levels):
        progress.report("post-processing", 4.0 ** (level - tree.levels))
        lower, upper = decoded.lower.bands(level), decoded.upper.bands(level)
        # The interval of a zeroed coefficient reaches the threshold on either side.
        widths = np.concatenate([(upper[s] - lower[s])[zeroed.band(level, s)] for s in SUBBANDS])
        if min(tree.low_shape(level)) < _SMALLEST_SIDE or not widths.size:
            continue
        threshold = np.float32(widths.mean(dtype=np.float64) / 2)
        # Where half the coefficients are significant the image is like noise, and predicts nothing.
        share = widths.size / sum(band.size for band in lower)
        sparsity = np.float32(np.interp(share, _ZEROED_SHARES, (0, 1)))
        if threshold < _FINEST_THRESHOLD or not sparsity:
            continue
        fine, low = (scaled.approximation(k) / (HEADROOM * threshold) for k in (level + 1, level))
        unbounded = [pool.pull(fine, low, tree.wavelet) * threshold for pool in POOLS]
        for subband, band in enumerate(tree.bands(level)):
            least, most = lower[subband] - band, upper[subband] - band
            rows, columns = band.shape
            moves = [each[subband, :rows, :columns].clip(least, most) for each in unbounded]
            yield level, subband, [sparsity * move for move in moves]


def fill_by_collage(decoded: DecodedTree) -> Quadtree:
    """The paper's way: collage-code the decoded tree, and fill its zeros from the attractor."""
    tree = decoded.tree
    child_level = max(tree.levels - _CHILD_HEIGHT, 1)
    if child_level >= tree.levels:
        return tree
    collage = fit_collage(tree, child_level - 1, child_level, tile=_TILE).attractor(tree)
    filled = np.where(decoded.zeroed.coefficients, collage.coefficients, tree.coefficients)
    return decoded.clip(filled)


def fill_by_network(decoded: DecodedTree) -> Quadtree:
    """Self-prediction, and then a small network that also sees each coefficient's interval."""
    from fwcode.fractal.learned.fill import corrected, shipped_network  # slow to import

    network = shipped_network(for_colour=decoded.brightness is not None)
    return corrected(decoded, fill_by_self_prediction(decoded), network)


POST_PROCESSORS = {
    "self-prediction": fill_by_self_prediction,
    "learned": fill_by_network,
    "collage": fill_by_collage,
}


def post_processor(enhance: Enhance) -> PostProcessor:
    """What a true `enhance` argument stands for: a function, a name, or `file.py:function`."""
    if callable(enhance):
        return enhance
    if isinstance(enhance, bool | np.bool_ | int):
        return fill_by_self_prediction
    if is_reference(enhance):
        return load_function(enhance)
    if not isinstance(enhance, str) or enhance not in POST_PROCESSORS:
        raise FwcodeError(
            f"unknown post-processor {enhance!r}; use {', '.join(POST_PROCESSORS)}, "
            "or a function of your own, as in file.py:function"
        )
    return POST_PROCESSORS[enhance]
