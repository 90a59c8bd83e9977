"""The `bitplane` codec."""

from dataclasses import dataclass
from typing import ClassVar

from fwcode.codecs.embedded.codec import EmbeddedCodec
from fwcode.codecs.embedded.context_passes import ContextScan
from fwcode.codecs.embedded.scan import Preamble, Scan
from fwcode.entropy.range_coder import Coder


@dataclass(frozen=True)
class Bitplane(EmbeddedCodec):
    """Context-modelled bit planes (Vrscay 2001, section 4.3.2); embedded."""

    name: ClassVar[str] = "bitplane"

    def new_scan(self, preamble: Preamble, coder: Coder) -> Scan:
        return ContextScan(preamble, coder)
