"""The `spiht` codec."""

from dataclasses import dataclass
from typing import ClassVar

from fwcode.codecs.embedded.codec import EmbeddedCodec
from fwcode.codecs.embedded.scan import Preamble, Scan
from fwcode.codecs.embedded.set_partitioning import PartitionScan
from fwcode.entropy.range_coder import Coder


@dataclass(frozen=True)
class Spiht(EmbeddedCodec):
    """Set partitioning in hierarchical trees (Said and Pearlman 1996); embedded and fast."""

    name: ClassVar[str] = "spiht"

    arithmetic: bool = True
    """Off, each decision is stored as a raw bit."""

    @property
    def plain_bits(self) -> bool:
        return not self.arithmetic

    def new_scan(self, preamble: Preamble, coder: Coder) -> Scan:
        return PartitionScan(preamble, coder)
