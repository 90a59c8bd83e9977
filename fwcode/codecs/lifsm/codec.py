"""The options of `lifsm`, joined to its encoder and decoder."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from fwcode.codecs.lifsm.decoder import LifsmPayload
from fwcode.codecs.lifsm.layout import BlockLayout
from fwcode.codecs.lifsm.step import check_step
from fwcode.codecs.planes import PlaneCodec, Shape
from fwcode.core.codec import Enhance
from fwcode.core.errors import FwcodeError
from fwcode.core.goal import Goal
from fwcode.core.limits import check_size
from fwcode.ifs.local.blocks import Form
from fwcode.images.colour import Planes

Side = Literal[1, 2, 4, 8, 16, 32, 64, 128]
# Each is tried only if decoding did not settle with the last. With none, it must.
_SCALING_LIMITS = (1.0, 0.75, 0.375, 0.0)
_BLACK = -128.0


@dataclass(frozen=True)
class Lifsm(PlaneCodec):
    """Local IFSM: each block of pixels is a copy of a larger one (Forte and Vrscay 1995).

    Parameters
    ----------
    block : int, optional
        Fixed blocks of this side. By default a rate-distortion quadtree, from `max_block` down
        to `min_block`; its blocks of 1 and 2 pixels have constant grey maps.
    search : {"fast", "full", "containing"}
        Find parents as nearest neighbours, try them all, or take the one that holds the child.
    parent_density : int, optional
        How many parents start within one parent's side: 1 (a tiling) for fixed blocks, else 2.
    isometries : {"single", "all", "none"}
        Use the best of the eight, a sum of them all (section 4.4), or only the identity.
    place_dependent : bool
        Scalings and offsets vary linearly across each block (eq. 114).
    fit : {"least-squares", "constrained"}
        Grey maps of any sign, or from the feasible set of eq. 104.
    refine : bool
        Fit the grey maps to the attractor's error, not only to the collage's.
    deblock : bool
        Have the decoder blend each copy into its neighbours.
    step : float
        The quantiser step, in grey levels, when there is no target.
    """

    name: ClassVar[str] = "lifsm"
    can_zoom: ClassVar[bool] = True
    signed_scalings: ClassVar[bool] = True

    block: Literal[2, 4, 8, 16, 32, 64, 128] | None = None
    min_block: Side = 1
    max_block: Side = 32
    search: Literal["fast", "full", "containing"] = "fast"
    parent_density: Literal[1, 2, 4, 8] | None = None
    isometries: Literal["single", "all", "none"] = "single"
    place_dependent: bool = False
    fit: Literal["least-squares", "constrained"] = "least-squares"
    refine: bool = True
    deblock: bool = True
    step: float = 16.0

    def check_options(self) -> None:
        check_step(self.name, self.step)
        if self.min_block > self.max_block:
            raise FwcodeError(
                f"min_block ({self.min_block}) must not be above max_block ({self.max_block})"
            )

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        from fwcode.codecs.lifsm.encoder import Encoder  # decoding need not wait for the searches
        from fwcode.codecs.lifsm.planner import Planner

        layout = self._layout(planes.shape)  # type: ignore[arg-type]
        check_size(layout.canvas, "padded to whole blocks, the image")
        margins = np.subtract((len(planes), *layout.canvas), planes.shape)
        bands = np.pad(planes.astype(np.float64), [(0, margin) for margin in margins], "edge")
        constrained = self.fit == "constrained"
        floor = min(_BLACK, float(bands[0].min())) if constrained else None
        for limit in _SCALING_LIMITS:
            limits = (-limit if self.signed_scalings and not constrained else 0.0, limit)
            planner = Planner(layout, bands, self.search, limits, floor)
            payload, converged = Encoder(planner, self.refine, self.deblock).encode(goal, self.step)
            if converged:
                break
        return payload

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        return LifsmPayload.read(payload, shape).decode(zoom).astype(np.float32)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        parts = LifsmPayload.read(payload, shape)
        operator = parts.operator()
        sides, counts = np.unique(operator.sizes, return_counts=True)
        return {
            "step": parts.step,
            "blocks": {f"{n}x{n}": int(count) for n, count in zip(sides, counts, strict=True)},
            "maps": int(operator.scalings.any(axis=(1, 2)).sum()),
        }

    def _layout(self, shape: Shape) -> BlockLayout:
        density = self.parent_density or (1 if self.block else 2)
        return BlockLayout(
            shape,
            smallest=self.block or self.min_block,
            largest=self.block or self.max_block,
            form=Form(self.isometries == "all", self.place_dependent),
            turns=8 if self.isometries == "single" else 1,
            density=0 if self.search == "containing" else density,
        )
