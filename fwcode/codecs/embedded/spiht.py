"""The `spiht` codec."""

from dataclasses import dataclass
from typing import ClassVar

from fwcode.codecs.embedded.codec import EmbeddedCodec
from fwcode.codecs.embedded.scan import Scan
from fwcode.codecs.embedded.set_partitioning import PartitionScan


@dataclass(frozen=True)
class Spiht(EmbeddedCodec):
    """Set partitioning in hierarchical trees (Said and Pearlman 1996); embedded and fast."""

    name: ClassVar[str] = "spiht"
    scan_type: ClassVar[type[Scan]] = PartitionScan

    arithmetic: bool = True
    """Off, each decision is stored as a raw bit."""

    @property
    def plain_bits(self) -> bool:
        return not self.arithmetic
