"""`fw`: finds the mode, and reads the pixel coder's blocks and a page's two parts."""

from dataclasses import replace

import numpy as np

from fwcode.codecs.fw.modes.exact_wavelets import ExactWavelets
from fwcode.codecs.fw.modes.lossless import AlphaApart, BoundedPixels, ExactPixels
from fwcode.codecs.fw.modes.mode import Mode, Payload, mode_of, read_payload
from fwcode.codecs.fw.modes.page import Page, wavelet_window
from fwcode.codecs.fw.modes.slabs import split_slabs
from fwcode.codecs.fw.stream.payload import Stream
from fwcode.codecs.pixel.model.canvas import BLOCK
from fwcode.codecs.pixel.model.scan import code_kinds
from fwcode.codecs.pixel.model.source import exact_source
from fwcode.codecs.pixel.model.tile import KIND_CELLS, blocks_in, new_tile, shipped_weights
from fwcode.codecs.pixel.stream import PixelStream, scan_tile
from fwcode.codecs.planes import PlaneCodec, split_framing
from fwcode.core.binary import Reader
from fwcode.core.container import Contents
from fwcode.entropy.adaptive import new_cells
from fwcode.entropy.meter import metered, take_uncharged
from fwcode.entropy.range_coder import new_decoder
from fwcode.images.colour import PlaneMapping
from fwcode.inspection.findings import CELL, Blocks, Counts, Findings, Tally, squares
from fwcode.inspection.readers import fw_wavelets

_GRANULARITY = "The pixel coder is measured for each block of 8 by 8 pixels."
_PARTS = ("drawn", "photographic", "left out")  # by kind of block
_LEGEND = (
    "drawn: matches with earlier pixels first",
    "photographic: the local collage alone",
    "left to the wavelet coder",
)
_NOTE = "The pixel coder sends a kind for each block, and no maps: its decoder finds the matches."


def read(codec: PlaneCodec, contents: Contents) -> Findings | None:
    """None for the modes that have no structure to show."""
    if mode_of(contents.payload) == Mode.LOSSY_WAVELETS:
        framing, payload = split_framing(codec, contents)
        return fw_wavelets.read(Stream.read(payload, framing.shape, exact=False))
    return _read_mode(read_payload(contents))


def _read_mode(payload: Payload) -> Findings | None:
    if isinstance(payload, ExactWavelets):
        return fw_wavelets.read(payload.stream)
    if isinstance(payload, AlphaApart):
        return _read_mode(payload.colour)
    if isinstance(payload, ExactPixels | BoundedPixels):
        return _read_pixels(payload.image.streams)
    return _read_page(payload) if isinstance(payload, Page) else None


def _read_pixels(streams: list[PixelStream]) -> Findings:
    """There are several streams if the samples are too deep for one."""
    bits, structure = Tally((streams[0].tiling.height, streams[0].tiling.width), _GRANULARITY), []
    for number, stream in enumerate(streams, 1):
        suffix = f", stream {number}" if len(streams) > 1 else ""
        kinds, spent = _kinds_and_bits(stream)
        for kind, part in enumerate(_PARTS):
            bits.place("pixels" + suffix, part, spent * (kinds == kind), BLOCK)
        bits.count("pixels" + suffix, "kinds", _bits_of_kinds(stream, kinds))
        children = squares(np.indices(kinds.shape), BLOCK)
        name, no_parents = "kinds of block" + suffix, np.zeros_like(children)
        structure.append(Blocks(name, _LEGEND, kinds.ravel(), children, no_parents))
    return Findings([_NOTE], bits, structure=structure)


def _kinds_and_bits(stream: PixelStream) -> tuple[np.ndarray, Counts]:
    grid = blocks_in(stream.tiling.height, stream.tiling.width)
    kinds, bits = np.zeros(grid, np.uint8), np.zeros(grid)
    for window, data in zip(stream.tiling.windows(), stream.tiles, strict=True):
        tile = new_tile(window.shape, stream.quantiser, shipped_weights(stream.copies))
        spent = np.zeros(blocks_in(*window.shape), np.float32)
        source = exact_source(np.zeros(0, np.int64))._replace(block_bits=spent)
        scan_tile(new_decoder(data), tile, source, stream.learns)
        kinds[window.blocks], bits[window.blocks] = tile.kinds, spent
    return kinds, bits


def _bits_of_kinds(stream: PixelStream, kinds: np.ndarray) -> float:
    bits = 0.0
    for window, data in zip(stream.tiling.windows(), stream.tiles, strict=True):
        coder = metered(new_decoder(data), 0)
        code_kinds(coder, new_cells(KIND_CELLS), kinds[window.blocks].copy())
        bits += take_uncharged(coder)
    return bits


def _read_page(page: Page) -> Findings:
    drawn = _read_pixels([page.pixels])
    assert isinstance(drawn.bits, Tally)
    bits, (blocks,) = drawn.bits, drawn.structure
    window = wavelet_window(blocks.kinds.reshape(blocks_in(*bits.shape)), bits.shape)
    if window is None:
        return drawn
    reader, channels = Reader(page.wavelets), len(page.pixels.quantiser.highest)
    PlaneMapping.read(reader, page.dtype, channels)
    structure, slabs = [blocks], split_slabs(reader.rest(), window.shape[0])
    notes: list[str] = []
    for rows, payload in reversed(slabs):
        shape = channels, rows.stop - rows.start, window.shape[1]
        inner = fw_wavelets.read(Stream.read(payload, shape, exact=False))
        corner = window.rows.start + rows.start, window.columns.start
        structure += _add_slab(bits, inner, corner)
        notes = inner.notes + notes
    assert inner.bits is not None
    bits.granularity += " " + inner.bits.granularity
    part = "the top slab of " if len(slabs) > 1 else ""
    about = f"The subbands are those of {part}the rectangle around its photographs."
    return Findings(
        [_NOTE, about, *dict.fromkeys(notes)], bits, inner.trees, structure, corner=corner
    )


def _add_slab(bits: Tally, slab: Findings, corner: tuple[int, int]) -> list[Blocks]:
    """Add its bits to the page's, and give its blocks at their places on the page."""
    assert slab.bits is not None
    for level, parts in slab.bits.by_level.items():
        for part, size in parts.items():
            bits.count(level, part, size)
    for level, cells in slab.bits.maps.items():
        whole = bits.maps.setdefault(level, np.zeros_like(bits.map))
        whole[corner[0] // CELL :, corner[1] // CELL :][: len(cells), : cells.shape[1]] += cells
    shift = np.array([*corner, 0])
    return [
        replace(
            each,
            children=each.children + shift,
            parents=each.parents + shift * each.has_parent[:, None],
        )
        for each in slab.structure
    ]
