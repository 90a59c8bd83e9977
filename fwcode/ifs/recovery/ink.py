"""Tells a picture's ink from its ground. Where that is in doubt, it gives each reading in turn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import pooled
from fwcode.ifs.recovery import furniture
from fwcode.ifs.recovery.silhouette import Mask
from fwcode.images.channels import has_alpha

_LONGEST_SIDE = 2048  # larger pictures are reduced, which bounds the work
_FAINT = 0.06  # of the picture's range: noise, as from JPEG
_LEAST_GROUND = 0.25  # of the pixels
_INK_THRESHOLD = 0.2  # of the contrast of strong ink
_FRINGE = 0.45  # of the strongest neighbour: the smoothed edge of a dot
_THIRD_COLOUR = 0.2
_THIRD_COLOUR_PIXELS = 60
_SMALLEST_PLOT = 16  # pixels a side
FEWEST_PIXELS = 12


@dataclass(frozen=True, eq=False)
class Ink:
    """One reading of a picture. Its arrays are images, with the top row first."""

    mask: Mask
    contrast: Floats
    """Against the ground, and 0 on whatever is left out."""
    left_out: tuple[str, ...] = ()

    @property
    def is_flat(self) -> bool:
        """Whether most of the ink is about as strong as any, so that it shows a set and no mass."""
        strengths = self.contrast[self.mask]
        return bool(np.median(strengths) > 0.6 * np.quantile(strengths, 0.99))

    def only(self, mask: Mask, without: str) -> "Ink":
        """The part of this reading in `mask`; `without` names the rest."""
        near = ndimage.binary_dilation(mask, furniture.TOUCHING)
        return Ink(mask, self.contrast * near, (*self.left_out, without))


def ink_readings(picture: ArrayLike) -> list[Ink]:
    """The sets that a picture may show, likeliest first; none if it has no plain ground."""
    found: list[Ink] = []
    for ink in _all_readings(_colours(picture)):
        is_new = not any(np.array_equal(ink.mask, other.mask) for other in found)
        if is_new and np.count_nonzero(ink.mask) >= FEWEST_PIXELS:
            found.append(ink)
    return found


def _all_readings(colours: Floats) -> Iterator[Ink]:
    ground = _commonest(furniture.rim(colours))
    contrast = _contrast(colours, ground)
    if contrast.max() <= _FAINT:
        return
    inks = list(_inside_plot(colours, ground, contrast))
    if not inks and _has_ground(contrast):
        inks.append(_thresholded(contrast))
    yield from inks
    for ink in inks:
        yield ink.only(furniture.without_captions(ink.mask), "captions")
        yield ink.only(furniture.main_group(ink.mask), "outlying marks")
    if _has_ground(contrast):
        yield _thresholded(contrast)  # what looked like axes may be part of the fractal
    negative = contrast.max() - contrast
    if ground[0] < 0.5 and _has_ground(negative):
        yield _thresholded(negative)  # dark ink that reaches the edge all round


def _has_ground(contrast: Floats) -> bool:
    return bool(np.mean(contrast <= _FAINT) >= _LEAST_GROUND)


def _inside_plot(colours: Floats, ground: Floats, contrast: Floats) -> Iterator[Ink]:
    """The ink on a coloured panel or within axes, if the picture has either."""
    marks = contrast > _FAINT
    colour = _commonest(colours[marks])
    panel = furniture.filled_panel(_contrast(colours, colour) <= _FAINT / 2)
    axes = furniture.inside_axes(marks)
    if panel and furniture.stands_clear(marks, panel):
        if _has_third_colour(colours[panel], colour, ground):
            yield from _plotted(_contrast(colours, colour), panel)
            return
        if axes:  # either colour may be the ink, and the one that fills the edge is less likely
            yield from _plotted(_contrast(colours, colour), panel)
    if axes:
        yield from _plotted(contrast, axes)


def _plotted(contrast: Floats, box: furniture.Box) -> Iterator[Ink]:
    if min(contrast[box].shape) >= _SMALLEST_PLOT and _has_ground(contrast[box]):
        inside = np.zeros_like(contrast)
        inside[box] = furniture.without_legend(
            furniture.without_grid(contrast[box], _FAINT), _FAINT
        )
        yield _thresholded(inside, ("axes",))


def _has_third_colour(colours: Floats, one: Floats, other: Floats) -> bool:
    """Whether some colour is no blend of these two. A carpet fills a rectangle, but has none."""
    beyond = np.maximum(np.minimum(one, other) - colours, colours - np.maximum(one, other))
    return bool(np.count_nonzero(beyond.max(axis=2) > _THIRD_COLOUR) >= _THIRD_COLOUR_PIXELS)


def _thresholded(contrast: Floats, left_out: tuple[str, ...] = ()) -> Ink:
    strong = np.quantile(contrast[contrast >= _FAINT * contrast.max()], 0.75)
    is_fringe = contrast < _FRINGE * ndimage.maximum_filter(contrast, 3)
    return Ink((contrast > _INK_THRESHOLD * strong) & ~is_fringe, contrast, left_out)


def _colours(picture: ArrayLike) -> Floats:
    """Shaped (H, W, C), from 0 to 1. What is transparent is all of one colour."""
    values: np.ndarray = np.atleast_3d(np.asarray(picture, np.float32))
    if has_alpha(values.shape[2]):
        paint, alpha = values[..., :-1], values[..., -1:]
        opacity = alpha / alpha.max() if np.ptp(alpha) else np.ones_like(alpha)
        values = np.dstack([paint * opacity, opacity * (np.abs(paint).max() or 1)])
    if (reduction := max(values.shape[:2]) / _LONGEST_SIDE) > 1:
        sides = tuple(max(round(side / reduction), 1) for side in values.shape[:2])
        values = np.dstack([pooled(plane, sides) for plane in np.moveaxis(values, 2, 0)])
    low, spread = values.min(axis=(0, 1)), np.ptp(values, axis=(0, 1)).max()
    return (values - low) / (spread or 1)


def _commonest(colours: Floats) -> Floats:
    """The mode of a list of colours, allowing for a little noise."""
    colours = colours[:: len(colours) // 50_000 + 1]
    keys = np.rint(colours * 32) @ 64.0 ** np.arange(colours.shape[1])
    values, counts = np.unique(keys, return_counts=True)
    return np.median(colours[keys == values[np.argmax(counts)]], axis=0)


def _contrast(colours: Floats, ground: Floats) -> Floats:
    return np.max([np.abs(colours[..., c] - level) for c, level in enumerate(ground)], axis=0)
