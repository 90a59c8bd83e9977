"""Chooses the IFS of each block, where Rinaldo and Zakhor 1994 used trial and error."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fwcode.codecs.moments.drawing import Drawing, Tint
from fwcode.codecs.moments.systems import DENOMINATORS, Block, Layer, WholeSystem, regions
from fwcode.core import progress
from fwcode.core.errors import FwcodeError
from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.markov import settled_mass
from fwcode.ifs.measures.pictures import UNIT_SQUARE, as_mass, as_picture, pooled
from fwcode.ifs.measures.system import IFS, grid_system
from fwcode.ifs.measures.tone import orbit_hits
from fwcode.ifs.moments.hankel import Axis
from fwcode.ifs.moments.matching import Order, grid_weights
from fwcode.ifs.moments.recovery import View, readings
from fwcode.ifs.moments.table import mass_moments
from fwcode.ifs.moments.wavelet import SMALLEST_SIDE
from fwcode.ifs.recovery.ink import ink_readings
from fwcode.ifs.recovery.schedule import FULL_WORK, register
from fwcode.ifs.recovery.shading import fitted_tone

_ORDERS = ((2, 2), (3, 3), (4, 4), (8, 3), (3, 8))
_OVERLAPS = (0.7, 0.85, 1.0, 1.15, 1.3, 1.5, 1.8)  # scalings tried, over that at which copies tile
_PROXY_CELLS = 96
_PROFILE_CELLS = 512
_SPILL = 0.03  # how far a copy may stick out of its block before it is pushed back
_MATCH_DENOMINATOR = 900
_FEWEST_PIXELS = 64
_LEAST_GROUND = 0.25  # of the samples


class BlockFit(NamedTuple):
    block: Block
    error: float
    size: int


class Option(NamedTuple):
    """A scaling for one axis, with the displacements that match its moments."""

    scaling: float
    displacements: Floats


def fit_layers(plane: Floats, side: int, order: Order | None) -> list[Layer]:
    """Layers of `side` x `side` blocks: the most faithful first, then the smallest of its kind."""
    choices: list[list[BlockFit]] = []
    for region in regions(plane.shape, side):
        progress.report("fitting systems", len(choices) / side**2)
        choices.append(_fits(plane[region].astype(np.float64), order))
    best = [min(fits, key=lambda fit: (fit.error, fit.size)) for fits in choices]
    small = [min(fits, key=lambda fit: fit.size) for fits in choices]
    return list(dict.fromkeys(Layer(tuple(fit.block for fit in fits)) for fits in (best, small)))


def fit_tints(planes: np.ndarray) -> list[Tint]:
    """Each plane as a tint of the affine system that drew the picture; none if no system did."""
    if min(planes.shape[1:]) < SMALLEST_SIDE:
        return []
    colours = planes[: 3 if len(planes) > 2 else 1]
    inks = ink_readings(np.moveaxis(colours, 0, -1))
    if not inks or (system := register(inks, FULL_WORK).system) is None:
        return []
    drawing = Drawing.nearest(system)
    hits = orbit_hits(drawing.as_ifs(), planes.shape[1:])
    if hits.all():
        return []
    grounds = np.median(planes[:, hits == 0], axis=1).astype(np.float32)
    contrasts = planes - grounds[:, None, None]
    drawing = drawing.in_tone(fitted_tone(hits, np.linalg.norm(contrasts, axis=0)))
    return [
        Tint(drawing, float(ground), _gain(drawing.ink(contrast.shape), contrast))
        for ground, contrast in zip(grounds, contrasts, strict=True)
    ]


def _fits(samples: Floats, order: Order | None) -> list[BlockFit]:
    """The ways to code a block with one system, at several precisions; or else flat."""
    flat = _with_levels(samples, None)
    if np.ptp(samples) < 1e-3 or (order is None and samples.size < _FEWEST_PIXELS):
        return [flat]
    systems = list(_recovered(samples)) if order is None else []
    if not systems:
        systems = _matched(samples, _ORDERS if order is None else (order,))
    fits: list[BlockFit] = []
    for system in systems:
        fit = _with_levels(samples, system)
        if not fits or fit.error < 0.9 * fits[-1].error:  # more digits must earn their bytes
            fits.append(fit)
    return [fit for fit in fits if fit.error < flat.error] or [flat]


def _with_levels(samples: Floats, system: WholeSystem | None) -> BlockFit:
    """The least-squares offset and gain, rounded as the file holds them; but a ground is kept."""
    ground = _ground(samples)
    block, drawn = Block(_half(samples.mean() if ground is None else ground)), np.zeros(1)
    if system is not None:
        density = system.density(samples.shape)
        if ground is None:
            gain = _half(np.mean((density - 1) * samples) / (density.var() + 1e-9))
            block = Block(_half(samples.mean() - gain), gain, system)
        else:
            block = Block(_half(ground), _gain(density, samples - ground), system)
        drawn = block.gain * density
    return BlockFit(
        block, float(np.sum((samples - block.offset - drawn) ** 2)), len(block.to_bytes())
    )


def _ground(samples: Floats) -> float | None:
    """The level of a plain ground, if the samples have one."""
    levels, counts = np.unique(samples, return_counts=True)
    return float(levels[np.argmax(counts)]) if counts.max() > _LEAST_GROUND * samples.size else None


def _gain(ink: Floats, contrast: Floats) -> float:
    return _half(np.mean(ink * contrast) / (np.mean(ink * ink) + 1e-12))


def _half(value: float) -> float:
    return float(np.float16(np.clip(value, -6e4, 6e4)))


def _recovered(samples: Floats) -> Iterator[WholeSystem]:
    """The system that drew the block, if one did, at each precision."""
    if min(samples.shape) >= SMALLEST_SIDE:
        # Black is -128 in a grey plane; colour planes have no fixed black.
        for mass, _ in readings(samples - min(samples.min(), -128.0)):
            if system := View(mass).search()[0]:
                yield from (WholeSystem.nearest(system, unit) for unit in DENOMINATORS)
                return


def _matched(samples: Floats, orders: tuple[Order, ...]) -> list[WholeSystem]:
    """The exact moment match that looks most like a small copy of the block, if there is one."""
    mass = as_mass(samples - samples.min())
    moments = mass_moments(mass, 2 * max(map(max, orders)))
    options = {
        (axis, count): _axis_options(mass.sum(axis=1 - axis), Axis(moments, axis), count)
        for axis, count in {pair for order in orders for pair in enumerate(order)}
    }
    systems = []
    for n1, n2 in orders:
        pairs = [(x, y) for x in options[0, n1][:2] for y in options[1, n2][:2]]
        grids = [((x.scaling, y.scaling), x.displacements, y.displacements) for x, y in pairs]
        weights = [grid_weights(moments, *grid) for grid in grids]
        if pairs:  # the best-looking valid pair, or else the nearest to valid
            best = int(np.argmax([min(w.min(), 0) for w in weights]))
            system = grid_system(*grids[best], weights[best])
            systems.append(WholeSystem.nearest(system, _MATCH_DENOMINATOR))
    proxy = as_picture(pooled(mass, _PROXY_CELLS))
    return sorted(systems, key=lambda s: np.var(s.density(proxy.shape) / proxy.size - proxy))[:1]


def _axis_options(profile: Floats, axis: Axis, count: int) -> list[Option]:
    """Admissible scalings, ranked by how well each redraws the block's profile along the axis.

    Gaps and overlaps between the copies show as stripes, which this ranking avoids.
    """
    profile, ranked = pooled(profile, _PROFILE_CELLS), []
    for scaling in np.minimum(np.divide(_OVERLAPS, count), 0.9).tolist():
        with contextlib.suppress(FwcodeError, np.linalg.LinAlgError):
            nodes = axis.displacements(scaling, count)
            if nodes[0] < -_SPILL or nodes[-1] > 1 - scaling + _SPILL:
                continue
            nu = axis.hankel(scaling, count)[0]
            spread = (nodes - (1 - scaling) * axis.mean) / axis.spread
            weights = np.linalg.solve(np.vander(spread, increasing=True).T, nu)
            line = IFS.homogeneous(scaling, np.column_stack([0 * nodes, nodes]), np.abs(weights))
            drawn = settled_mass(line, (1, len(profile)), UNIT_SQUARE)[0]
            ranked.append((np.sum((drawn - profile) ** 2), Option(scaling, nodes)))
    return [option for _, option in sorted(ranked, key=lambda pair: pair[0])]
