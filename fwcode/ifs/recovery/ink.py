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

_LONGEST_SIDE = 2048  # larger pictures are reduced, which bounds the work
_FAINT = 0.06  # of the picture's range: noise, as from JPEG
_LEAST_GROUND = 0.15  # of the pixels
_INK_THRESHOLD = 0.2  # of the contrast of strong ink
_FRINGE = 0.45  # of the strongest neighbour: the smoothed edge of a dot
_THIRD_COLOUR = 0.2
_THIRD_COLOUR_PIXELS = 60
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


def readings(picture: ArrayLike) -> list[Ink]:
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
    if np.mean(contrast <= _FAINT) < _LEAST_GROUND or contrast.max() <= _FAINT:
        return
    whole, plotted = _thresholded(contrast), _inside_plot(colours, ground, contrast)
    for ink in (plotted, whole) if plotted else (whole,):
        yield ink
        yield ink.only(furniture.without_captions(ink.mask), "captions")
        yield ink.only(furniture.main_group(ink.mask), "marks that stand apart")
    if whole.mask.mean() > _LEAST_GROUND and not plotted:
        is_rim_dark = ground.mean() < 0.5
        if is_rim_dark:  # dark ink may reach the edge all round
            yield _thresholded(contrast.max() - contrast)


def _inside_plot(colours: Floats, ground: Floats, contrast: Floats) -> Ink | None:
    """The ink within axes or on a coloured panel, if the picture has either."""
    marks = contrast > _FAINT
    colour = _commonest(colours[marks])
    box = furniture.filled_panel(_contrast(colours, colour) <= _FAINT / 2)
    if box and furniture.stands_clear(marks, box) and _is_panel(colours[box], colour, ground, marks, box):
        inside = _contrast(colours[box], colour)
    elif box := furniture.inside_axes(marks):
        inside = contrast[box]
    else:
        return None
    if min(inside.shape) < 8 or (inside := furniture.without_grid(inside, _FAINT)).max() <= _FAINT:
        return None
    cleaned = np.zeros_like(contrast)
    cleaned[box] = furniture.without_legend(inside, _FAINT)
    return _thresholded(cleaned, ("axes",))


def _is_panel(
    inside: Floats, colour: Floats, ground: Floats, marks: Mask, box: furniture.Box
) -> bool:
    """A carpet is a rectangle of one colour too; but it has no third colour, and no ticks."""
    low, high = np.minimum(colour, ground), np.maximum(colour, ground)
    is_third = (np.maximum(low - inside, inside - high) > _THIRD_COLOUR).any(axis=2)
    labels = ndimage.label(marks, furniture.TOUCHING)[0]
    rows, columns = ndimage.find_objects(labels)[np.argmax(np.bincount(labels[marks])) - 1]
    has_ticks = min(rows.stop - box[0].stop, box[1].start - columns.start) > 4
    return has_ticks or np.count_nonzero(is_third) >= _THIRD_COLOUR_PIXELS


def _thresholded(contrast: Floats, left_out: tuple[str, ...] = ()) -> Ink:
    strong = np.quantile(contrast[contrast >= _FAINT * contrast.max()], 0.75)
    is_fringe = contrast < _FRINGE * ndimage.maximum_filter(contrast, 3)
    return Ink((contrast > _INK_THRESHOLD * strong) & ~is_fringe, contrast, left_out)


def _colours(picture: ArrayLike) -> Floats:
    """Shaped (H, W, C), from 0 to 1. What is transparent is all of one colour."""
    values = np.atleast_3d(np.asarray(picture, np.float32))
    if values.shape[2] % 2 == 0:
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
