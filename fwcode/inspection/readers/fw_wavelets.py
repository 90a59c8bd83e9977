"""The wavelet coder of `fw`: its searched regions, the maps that it sent, and its bits."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fwcode.codecs.fw.coding import parent_maps
from fwcode.codecs.fw.coding.metered import FLAG_PLACE, decode_subbands_metered
from fwcode.codecs.fw.coding.pyramid import Bands
from fwcode.codecs.fw.coding.regions import ACROSS, DOWN, KIND, Regions
from fwcode.codecs.fw.coding.tile_coder import TileCoder
from fwcode.codecs.fw.coding.walk import TileJob, Walk, jobs_of
from fwcode.codecs.fw.coding.workspace import Workspace, WorkspaceGrid
from fwcode.codecs.fw.models.description import MAPPED
from fwcode.codecs.fw.models.layers import PARENT, SENT
from fwcode.codecs.fw.models.taps import HIGH_PASSED
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.entropy.meter import metered, take_bits, take_uncharged
from fwcode.entropy.range_coder import Coder, new_decoder
from fwcode.fractal.joint_collage import BLOCK
from fwcode.inspection.findings import (
    LOW_BAND,
    Blocks,
    Counts,
    Findings,
    Tally,
    joined,
    level_name,
    plane_name,
    squares,
)
from fwcode.wavelets.quadtree import SUBBAND_NAMES, SUBBANDS, Quadtree

_GRANULARITY = (
    "Measured for each wavelet coefficient, and summed over the three subbands. The low band, "
    "regions, maps and the flags that skip runs of zeros are in the table, but not on the map."
)
_REGION_LEGEND = (
    "plain: no self-prediction",
    "searched: the decoder finds parents itself",
    "mapped: searched, and a shifted parent is sent",
)
_MAP_LEGEND = ("no map", "mapped: a scaled parent from one level up")


@dataclass
class _Record:
    """What one tile held. Tiles are decoded side by side, so each has its own."""

    unplaced: list[tuple[str, float]] = field(default_factory=list)
    coefficients: dict[int, Counts] = field(default_factory=dict)  # their bits, by plane
    regions: Regions | None = None
    parent_maps: tuple[np.ndarray, np.ndarray] | None = None  # scalings, and parents' corners


class _MeteredTileCoder(TileCoder):
    subband_kernel = staticmethod(decode_subbands_metered)

    def __init__(self, record: _Record, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.record = record

    def _close(self, part: str) -> None:
        self.record.unplaced.append((part, take_uncharged(self.substream.coder)))

    def _code_plane(self, plane: int) -> None:
        super()._code_plane(plane)
        self._close("flags")
        grid = self.workspace.grid
        accounts = take_bits(self.substream.coder, grid.layer)
        self.record.unplaced.append(("flags", accounts[FLAG_PLACE]))
        rows = accounts[grid.origin :][: grid.rows * grid.stride].reshape(grid.rows, grid.stride)
        self.record.coefficients[plane] = rows[:, : grid.columns]

    def _code_regions(self, plane: int, targets: Bands) -> Regions:
        self._close("flags")
        regions = super()._code_regions(plane, targets)
        self._close("regions")
        if plane == 0 and self.description.steered:
            self.record.regions = regions
        return regions

    def _code_parent_maps(self) -> bool:
        self._close("flags")
        before = self.substream.coder._replace(state=self.substream.coder.state.copy())
        has_maps = super()._code_parent_maps()
        self._close("maps")
        if has_maps:
            self.record.parent_maps = self._probe_parent_maps(before)
        return has_maps

    def _probe_parent_maps(self, coder: Coder) -> tuple[np.ndarray, np.ndarray]:
        """The decoder keeps only what the maps predict, so let it apply them to known planes.

        Ones give the scalings. Each position's own row and column then give the parents'.
        """
        probe, step = Workspace(self.tile, self.description), parent_maps.BLOCK

        def first_children(parents: Any) -> np.ndarray:
            probe.inside[PARENT : PARENT + len(SUBBANDS)] = parents
            parent_maps.code_parent_maps(coder._replace(state=coder.state.copy()), probe, False)
            return probe.inside[SENT : SENT + len(SUBBANDS), ::step, ::step].astype(float)

        scalings, corners = first_children(1), []
        energies = np.maximum((scalings**2).sum(axis=0), 1e-9)
        for axis, positions in enumerate(np.indices(probe.inside.shape[1:])):
            copies = first_children([positions - offset[axis] for offset in HIGH_PASSED])
            corners.append(np.rint((copies * scalings).sum(axis=0) / energies))
        return scalings, np.array(corners, np.int64)


class _MeteredWalk(Walk):
    records: dict[TileJob, _Record]

    def coder_of(self, job: TileJob) -> TileCoder:
        substream, level = self.substream_of(job), self.levels[job.depth]
        return _MeteredTileCoder(self.records[job], self.model, substream, level, job.tile, None)


def read(stream: Stream) -> Findings:
    shape, description = stream.side.coded_shape(stream.shape), stream.model.description
    records = {job: _Record() for job in jobs_of(shape, stream.model)}
    places = max((WorkspaceGrid.around(job.tile, True).layer for job in records), default=1)
    coders = [metered(new_decoder(substream), places) for substream in stream.substreams]
    walk = _MeteredWalk(stream.model, shape, stream.side.steps(stream.step, stream.model), coders)
    walk.records, bits = records, Tally(shape[1:], _GRANULARITY)
    bits.count(LOW_BAND, LOW_BAND, take_uncharged(coders[0]))
    trees = _decode_trees(walk, "cdf53" if description.exact else "cdf97")

    for job, record in records.items():
        level, side = level_name(walk.depths, job.depth), 2 << job.depth
        for plane, spent in record.coefficients.items():
            part = plane_name(plane, shape[0]) if shape[0] > 1 else "coefficients"
            bits.place(level, part, spent, side, (side * job.tile.top, side * job.tile.left))
        for part, size in record.unplaced:
            bits.count(level, part, size)
    pieces = (piece for job in reversed(records) for piece in _blocks(walk, job, records[job]))
    structure = [blocks for blocks in joined(pieces) if blocks.kinds.any()]
    findings = Findings(_notes(stream, structure), bits, trees, structure)
    return findings.transposed() if stream.side.transposed else findings


def _decode_trees(walk: Walk, wavelet: str) -> list[Quadtree]:
    trees = []
    for low in walk.coarsest:
        trees.append(Quadtree(np.zeros(walk.shapes[0], np.float32), walk.depths, wavelet))
        trees[-1].low[:] = low
    for level, depth in enumerate(reversed(range(walk.depths))):
        walk.run(depth)
        for tree, bands in zip(trees, walk.levels[depth].bands, strict=True):
            for target, band in zip(tree.bands(level), bands, strict=True):
                target[:] = band
    return trees


def _blocks(walk: Walk, job: TileJob, record: _Record) -> Iterator[Blocks]:
    level, side = level_name(walk.depths, job.depth), 2 << job.depth
    corner = side * np.array([job.tile.top, job.tile.left, 0])

    def blocks(name: str, legend: tuple[str, ...], kinds: np.ndarray, *rest: Any) -> Blocks:
        depths = np.full((len(kinds), 2), job.depth)
        bare = Blocks(f"{name} at {level}", legend, kinds, *rest)
        return replace(bare, subbands=tuple(SUBBANDS), depths=depths)

    if (regions := record.regions) is not None:
        children = squares(np.indices(regions.shape[1:]), BLOCK * side) + corner
        kinds, parents = regions[KIND].ravel(), children.copy()
        parents[:, :2] += regions[[DOWN, ACROSS]].reshape(2, -1).T << job.depth
        parents[kinds != MAPPED] = 0
        room = corner[:2] + side * np.array([job.tile.rows, job.tile.columns]) - children[:, :2]
        whole = blocks("regions", _REGION_LEGEND, kinds, children, parents)
        yield replace(whole, cuts=np.minimum(room, BLOCK * side))
    if record.parent_maps is not None:
        scalings, corners = record.parent_maps
        rows, columns = np.nonzero(scalings.any(axis=0))
        children = squares((rows, columns), parent_maps.BLOCK * side) + corner
        parents = squares(corners[:, rows, columns], side) + corner
        parents[:, 2] = 2 * children[:, 2]
        named = dict(zip(SUBBAND_NAMES, scalings[:, rows, columns], strict=True))
        yield blocks("maps", _MAP_LEGEND, np.ones(len(rows), np.uint8), children, parents, named)


def _notes(stream: Stream, structure: list[Blocks]) -> list[str]:
    description = stream.model.description
    maps = sum(int(blocks.has_parent.sum()) for blocks in structure)
    notes = [f"The wavelet stream sends {maps:,} maps." if maps else "The file sends no maps."]
    if description.steered and structure:
        notes.append(
            "In searched regions the decoder predicts each coefficient from many nearby parents "
            "that it finds itself, so the file names none of them."
        )
        if maps:
            notes.append(
                "A map is a shift within its level. It has no scaling: the model weighs it."
            )
    elif description.fractal and not description.steered:
        notes.append("Its model searches for parents everywhere, so it sends no regions.")
    else:
        notes.append("It searches nowhere: coefficients are predicted from their neighbours.")
    return notes
