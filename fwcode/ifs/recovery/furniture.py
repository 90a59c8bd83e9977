"""Finds what a plotting program draws around the points: axes, panels, grids and captions.

Arrays here are images, indexed [row, column]. `marks` is whatever differs from the ground.
"""

import numpy as np
from scipy import ndimage

from fwcode.ifs.maps import Floats
from fwcode.ifs.recovery.silhouette import Mask

Box = tuple[slice, slice]

TOUCHING = np.ones((3, 3), bool)
_SHORTEST_AXIS = 0.2  # of the picture's side
_TICK = 0.03  # of the axis
_FULL_LINE = 0.9
_CLEAR = 0.1
_AROUND = 6  # pixels
_DASHED_LINE = 0.35
_MOST_GRID = 0.15  # of the rows
_TALLEST_CAPTION = 0.1
_LOWEST_LEGEND = 14  # pixels
_GROUP_GAP = 0.015
_MOST_LEFT_OUT = 0.3  # of the ink


def inside_axes(marks: Mask) -> Box | None:
    """The inside of a frame, or of two axes that meet at the bottom left."""
    rows, columns = np.flatnonzero(_has_line(marks)), np.flatnonzero(_has_line(marks.T))
    if not (rows.size and columns.size):
        return None
    across, down = _longest_run(marks[rows[-1]]), _longest_run(marks[:, columns[0]])
    slack = _TICK * max(marks.shape)
    if max(abs(columns[0] - across.start), abs(down.stop - rows[-1])) > slack:
        return None
    box = slice(down.start, rows[-1] + 1), slice(columns[0], across.stop)
    if min(marks[box].shape) < _SHORTEST_AXIS * min(marks.shape):
        return None
    sides = marks[box], marks[box][::-1], marks[box].T, marks[box].T[::-1]
    top, bottom, left, right = depths = [_frame_depth(side) for side in sides]
    clear = sum(
        d > 0 and side[d + 1].mean() < _CLEAR for side, d in zip(sides, depths, strict=True)
    )
    is_labelled = marks[rows[-1] + 3 :].any() and marks[:, : max(columns[0] - 2, 0)].any()
    if clear < 2 and not (is_labelled and stands_clear(marks, box)):
        return None
    return (
        slice(box[0].start + top, box[0].stop - bottom),
        slice(box[1].start + left, box[1].stop - right),
    )


def filled_panel(is_filled: Mask) -> Box | None:
    """The rectangle that one colour fills, but for what is drawn on it."""
    shares = is_filled.mean(axis=1), is_filled.mean(axis=0)
    rows, columns = (np.flatnonzero(share > 0.1 * share.max()) for share in shares)
    box = slice(rows[0] + 2, rows[-1] - 1), slice(columns[0] + 2, columns[-1] - 1)
    panel = is_filled[box]
    if panel.size < is_filled.size / 5 or panel.mean() < 0.4:
        return None
    return box if rim(panel).mean() > 0.75 else None


def stands_clear(marks: Mask, box: Box) -> bool:
    """Whether the marks end at the box on all sides, but for ticks."""
    (top, bottom), (left, right) = ((span.start, span.stop + 2 * _AROUND) for span in box)
    return bool(rim(np.pad(marks, _AROUND)[top:bottom, left:right]).mean() < 2 * _CLEAR)


def without_grid(contrast: Floats, faint: float) -> Floats:
    """The inside of axes without its grid lines and its inward ticks."""
    contrast = contrast.copy()
    marks = contrast > faint
    for view, marked in ((contrast, marks), (contrast.T, marks.T)):
        end = max(int(_TICK * view.shape[1]), 1)
        parts = marked[:, :end], marked, marked[:, -end:]
        is_line = np.all([part.mean(axis=1) > _DASHED_LINE for part in parts], axis=0)
        if is_line.mean() < _MOST_GRID:
            is_line = ndimage.binary_dilation(is_line)
            view[is_line] = ndimage.grey_opening(view, size=(5, 1))[is_line]
    labels = ndimage.label(contrast > faint, TOUCHING)[0]
    boxes = ndimage.find_objects(labels)
    for label in np.setdiff1d(rim(labels), [0]):
        if max(labels[boxes[label - 1]].shape) <= _TICK * max(labels.shape):
            contrast[boxes[label - 1]] = 0
    return contrast


def without_legend(contrast: Floats, faint: float) -> Floats:
    """The inside of axes without any small frame, and what it holds."""
    contrast = contrast.copy()
    labels = ndimage.label(contrast > faint, TOUCHING)[0]
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if min(labels[box].shape) >= _LOWEST_LEGEND and labels[box].size < labels.size / 5:
            is_own = labels[box] == label
            if not is_own[4:-4, 4:-4].any() and rim(is_own).mean() > 0.6:
                contrast[box] = 0
    return contrast


def without_captions(ink: Mask) -> Mask:
    """Without the low bands of ink that stand apart at the top and the bottom, as lines of text."""
    bands = [rows for (rows,) in ndimage.find_objects(ndimage.label(ink.any(axis=1))[0])]
    shapes = [(rows.stop - rows.start, ink[rows]) for rows in bands]
    is_text = [height < _TALLEST_CAPTION * len(ink) and _is_wordy(band) for height, band in shapes]
    kept = np.zeros_like(ink)
    if others := [rows for rows, text in zip(bands, is_text, strict=True) if not text]:
        kept[others[0].start : others[-1].stop] = True
    return _if_most(ink, ink & kept)


def main_group(ink: Mask) -> Mask:
    """Without whatever stands apart from the bulk of the ink, such as a legend or specks."""
    gap = 2 * int(_GROUP_GAP * max(ink.shape)) + 1
    labels = ndimage.label(ndimage.maximum_filter(ink, gap), TOUCHING)[0]
    return _if_most(ink, ink & (labels == np.argmax(np.bincount(labels[ink]))))


def rim(image: np.ndarray) -> np.ndarray:
    """The pixels on the four edges."""
    return np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])


def _if_most(ink: Mask, part: Mask) -> Mask:
    return part if part.sum() >= (1 - _MOST_LEFT_OUT) * ink.sum() else ink


def _is_wordy(band: Mask) -> bool:
    """Whether a band is wider than tall, and has ink at most heights wherever it has any."""
    columns = band.any(axis=0)
    spans = len(band) - band[::-1].argmax(axis=0) - band.argmax(axis=0)
    return columns.sum() > len(band) and np.median(spans[columns]) > 0.3 * len(band)


def _has_line(marks: Mask) -> Mask:
    length = int(_SHORTEST_AXIS * marks.shape[1]) + 1
    return ndimage.minimum_filter1d(marks, length, axis=1, mode="constant").any(axis=1)


def _longest_run(line: Mask) -> slice:
    runs = ndimage.find_objects(ndimage.label(line)[0])
    return max((run for (run,) in runs), key=lambda run: run.stop - run.start)


def _frame_depth(side: Mask) -> int:
    """How many of the first rows to drop, to be rid of a line along them."""
    reach = int(_TICK * len(side)) + 2
    lines = np.flatnonzero(side[:reach].mean(axis=1) > _FULL_LINE)
    if not lines.size:
        return 0
    return int(lines[0] + np.count_nonzero(lines - lines[0] == np.arange(len(lines))) + 1)
