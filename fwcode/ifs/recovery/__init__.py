"""The inverse problem: from a picture of a fractal to the affine maps that drew it.

`recover` tries the moment method of `fwcode.ifs.moments` first, which is quick and precise where
all maps shrink alike and none turns. Otherwise it registers the picture against its own parts.
"""

from fwcode.ifs.recovery.evidence import evidence_figure
from fwcode.ifs.recovery.result import RecoveredSystem
from fwcode.ifs.recovery.solver import recover

__all__ = ["RecoveredSystem", "evidence_figure", "recover"]
