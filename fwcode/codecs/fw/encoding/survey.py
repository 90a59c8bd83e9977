"""Estimates, for each block of a tile, how many bits a search or a sent map would save."""

from typing import NamedTuple

import numpy as np

from fwcode.codecs.fw.coding.pyramid import Bands
from fwcode.codecs.fw.coding.regions import shift_limits
from fwcode.codecs.fw.coding.steps import blurred
from fwcode.core.arrays import Floats, Integers
from fwcode.core.jit import inline, lean_kernel, subroutine
from fwcode.core.simd import LANES, largest, load, splat, total
from fwcode.fractal.joint_collage import BLOCK

_PATCH = 8  # coefficients a side that are matched at once, and how far off their parents lie
_FAINTEST_PATCH = 1.5  # its sum of squares
_CHANCE_MATCH = 12.0  # the coefficients' worth of energy that the best parent explains in noise
_LEAST_UNEXPLAINED = 0.03

SIDE = 2 * BLOCK  # of a block, in pixels
_NOISE = 0.03 * SIDE**2  # a block's squared quantisation error, in steps
_BITS_PER_OCTAVE = 110.0  # that a block saves when its squared error is halved
_NEAREST_EVEN, _NEAREST_ODD = -8, -16  # shifts down; an odd one needs all subbands of its parent
_NEAR = 4  # pixels; the model itself predicts from a shift this short
_PEAKS = 12
_SWEEPS = 2


class Maps(NamedTuple):
    """The best map of each block."""

    shifts: Integers  # by row and column of blocks: down and across
    savings: Floats  # in bits, roughly


def search_savings(targets: Bands) -> Floats:
    """By block, from how well its patches match others close by. `targets` are in steps."""
    rows, columns = len(targets[1]), targets[0].shape[1]
    blocks = -(-rows // BLOCK), -(-columns // BLOCK)
    bands = np.zeros((len(targets), *(BLOCK * count + 2 * _PATCH for count in blocks)), np.float32)
    for padded, band in zip(bands, targets, strict=True):
        squeezed = band / np.sqrt(1 + np.abs(band))  # so that one edge does not decide
        padded[_PATCH : _PATCH + len(band), _PATCH : _PATCH + band.shape[1]] = squeezed
    savings = np.zeros(blocks, np.float32)
    _match_patches(bands.reshape(len(bands), -1), bands.shape[2], savings)
    return savings


@lean_kernel
def _match_patches(bands: Floats, stride: int, savings: Floats) -> None:
    """Fill `savings`. Each row of `bands` is a subband with a margin of one patch, flattened."""
    for top in range(0, BLOCK * savings.shape[0], _PATCH):
        for left in range(0, BLOCK * savings.shape[1], _PATCH):
            corner = (top + _PATCH) * stride + left + _PATCH
            squares = fourths = splat(0)
            for band in bands:
                for at in range(corner, corner + _PATCH * stride, stride):
                    square = load(band, at) * load(band, at)
                    squares, fourths = squares + square, fourths + square * square
            energy = total(squares)
            if energy > _FAINTEST_PATCH:
                count = min(energy * energy / total(fourths), 2 * energy)  # of those that matter
                explained = _best_match(bands, stride, corner) / energy - _CHANCE_MATCH / (
                    3 * count
                )
                left_over = min(max(1 - explained, _LEAST_UNEXPLAINED), 1)
                savings[top // BLOCK, left // BLOCK] -= count * np.log2(left_over)


@inline
def _best_match(bands: Floats, stride: int, corner: int) -> np.float32:
    """The most energy of a patch that one parent above it explains, scaled in each subband."""
    best = np.float32(0)
    for up in range(2, _PATCH + 1):
        for across in (-LANES, 0):
            explained = splat(0)
            for band in bands:
                products, energy = splat(0), splat(_FAINTEST_PATCH / 4)
                for row in range(corner, corner + _PATCH * stride, stride):
                    for at in range(row, row + _PATCH):
                        parents = load(band, at - up * stride + across)
                        products += splat(band[np.uint64(at)]) * parents
                        energy += parents * parents
                explained += products * products / energy
            best = max(best, largest(explained))
    return best


def find_maps(image: Floats, trials: int) -> Maps:
    """For a tile's image in steps: its strongest repeats, and so many random shifts a block."""
    blocks = -(-len(image) // SIDE), -(-image.shape[1] // SIDE)
    detail = np.zeros((SIDE * blocks[0], SIDE * (blocks[1] + 1)), np.float32)
    detail[: len(image), : image.shape[1]] = image - blurred(image)
    maps = Maps(np.zeros((*blocks, 2), np.int64), np.zeros(blocks, np.float32))
    draws = np.random.default_rng(0).random((trials, 2), np.float32)
    _match_blocks(detail, (image.shape[1] + 1) // 2, _repeats(detail), draws, maps)
    return maps


def _repeats(detail: Floats) -> Integers:
    """The shifts up at which the autocorrelation peaks, each taken both ways round the width."""
    spectrum = np.fft.rfft2(np.clip(detail, -1, 1))
    correlation = np.fft.irfft2(spectrum * spectrum.conj(), detail.shape)
    usable = correlation[-_NEAREST_EVEN : len(detail) // 2 + 1]
    rows = np.argsort(usable.max(axis=1))[-_PEAKS:]
    down, across = _NEAREST_EVEN - rows, -usable[rows].argmax(axis=1)
    return np.column_stack([np.tile(down, 2), np.concatenate([across, across + detail.shape[1]])])


@inline
def map_saving(plain: float, error: float) -> float:
    """In bits, from a block's squared errors without the map and with it."""
    return _BITS_PER_OCTAVE * np.log2((plain + _NOISE) / (error + 2 * _NOISE))


@subroutine
def _difference(detail: Floats, corner: int, shift: tuple[int, int], limit: float) -> float:
    """The squared difference between a block and its parent, or anything over `limit`."""
    stride, squares = detail.shape[1], splat(0)
    distance = shift[0] * stride + shift[1]
    for quarter in range(corner, corner + SIDE * stride, SIDE // 4 * stride):
        for row in range(quarter, quarter + SIDE // 4 * stride, stride):
            for at in range(row, row + SIDE, LANES):
                difference = load(detail, at) - load(detail, at + distance)
                squares += difference * difference
        if total(squares) > limit:
            break
    return float(total(squares))


@inline
def _without_a_map(detail: Floats, row: int, column: int) -> float:
    """The squared error that the model is taken to leave: the block's own, or a short shift's."""
    corner, squares = SIDE * (row * detail.shape[1] + column), splat(0)
    for y in range(SIDE):
        for at in range(corner + y * detail.shape[1], corner + y * detail.shape[1] + SIDE, LANES):
            squares += load(detail, at) * load(detail, at)
    least = float(total(squares))
    for down in range(-_NEAR, 1, 2):
        for across in range(-_NEAR, _NEAR + 1 if down else 0, 2):
            least = min(least, _difference(detail, corner, (down, across), least))
    return least


@lean_kernel
def _match_blocks(
    detail: Floats, columns: int, repeats: Integers, draws: Floats, maps: Maps
) -> None:
    """Fill `maps` from the `repeats`, the `draws` (shares of each range) and neighbours' maps."""
    shifts, savings = maps
    for sweep in range(_SWEEPS):
        for row in range(1, len(shifts)):
            for column in range(shifts.shape[1]):
                plain = _without_a_map(detail, row, column)
                if plain < 2 * _NOISE:
                    continue
                block, limits = (row, column), shift_limits(row, column, columns)
                top, bottom, left, right = limits
                best = plain, shifts[row, column, 0], shifts[row, column, 1]
                for y in range(row - 1, min(row + 2, len(shifts))):
                    for near in shifts[y, max(column - 1, 0) : column + 2]:
                        best = _try(detail, block, limits, (near[0], near[1]), best)
                for repeat in repeats[: 0 if sweep else len(repeats)]:
                    best = _try(detail, block, limits, (repeat[0], repeat[1]), best)
                for draw in draws[sweep::_SWEEPS]:
                    shift = (
                        top + int(draw[0] * (bottom - top)),
                        left + int(draw[1] * (right - left)),
                    )
                    best = _try(detail, block, limits, shift, best)
                _, down, across = best
                for y in range(down - 1, down + 2):
                    for x in range(across - 1, across + 2):
                        best = _try(detail, block, limits, (y, x), best)
                error, shifts[row, column, 0], shifts[row, column, 1] = best
                savings[row, column] = map_saving(plain, error)


@subroutine
def _try(
    detail: Floats,
    block: tuple[int, int],
    limits: tuple[int, int, int, int],
    shift: tuple[int, int],
    best: tuple[float, int, int],
) -> tuple[float, int, int]:
    """The better of `best`, which is an error and its shift, and this shift if it is allowed."""
    (row, column), (top, _, left, right), (down, across) = block, limits, shift
    nearest = _NEAREST_ODD if (down | across) & 1 else _NEAREST_EVEN
    if not (top <= down <= nearest and left <= across <= right):
        return best
    error = _difference(detail, SIDE * (row * detail.shape[1] + column), shift, best[0])
    return (error, down, across) if error < best[0] else best
