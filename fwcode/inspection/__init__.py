"""What is inside a coded file. `fwcode.inspect` gives an `Inspection`, which holds the rest."""

from fwcode.inspection.findings import Bits, Blocks, Stage
from fwcode.inspection.result import Inspection

__all__ = ["Bits", "Blocks", "Inspection", "Stage"]
