"""The `fw-bitplane` codec."""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

from fwcode.codecs.embedded.codec import EmbeddedCodec
from fwcode.codecs.embedded.preprocessing import FractalScan
from fwcode.codecs.embedded.scan import Preamble, Scan
from fwcode.core.errors import FwcodeError
from fwcode.entropy.range_coder import Coder
from fwcode.images.colour import Shape


@dataclass(frozen=True)
class FractalBitplane(EmbeddedCodec):
    """Fractal maps for the small coefficients, then bit planes of the error; embedded."""

    name: ClassVar[str] = "fw-bitplane"

    price: float = 0.12
    """The error, in squared thresholds, that a child's parent must remove for each of its bits."""

    def check_options(self) -> None:
        super().check_options()
        if self.price < 0:
            raise FwcodeError(f"price must be 0 or more, not {self.price}")

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        facts, scan = super().describe_planes(payload, shape), self.read_scan(payload, shape)
        maps, sizes = cast(FractalScan, scan).maps, facts.pop("bytes")
        sizes["fractal maps"] = min(sum(sent.size for sent in maps), sizes["bit planes"])
        sizes["bit planes"] -= sizes["fractal maps"]
        return facts | {
            "child_levels": [sent.child_level for sent in maps],
            "mapped_children": [sent.children for sent in maps],
            "bytes": sizes,
        }

    def new_scan(self, preamble: Preamble, coder: Coder) -> Scan:
        return FractalScan(preamble, coder, self.price)
