"""Runs codecs over images and reports how they compare. Call it: see `fwcode.compare.run`.

>>> import fwcode
>>> rows = fwcode.compare(codecs=["jpeg", "jpeg2000"], bpp=[0.5, 1])
>>> len(rows)
12
"""

import inspect
import sys
from types import ModuleType

from fwcode.codecs.peers.program import Program
from fwcode.compare.api import run, write_report
from fwcode.compare.deltas import bd_psnr, bd_rate
from fwcode.compare.entrants import PostProcessed
from fwcode.compare.experiment import read_experiment
from fwcode.compare.metrics import Metric
from fwcode.compare.row_files import read_rows
from fwcode.compare.summary import bd_table

__all__ = [
    "Metric",
    "PostProcessed",
    "Program",
    "bd_psnr",
    "bd_rate",
    "bd_table",
    "read_experiment",
    "read_rows",
    "run",
    "write_report",
]


class _CallablePackage(ModuleType):
    """Importing a submodule binds `fwcode.compare` to the package, so it has to be the function."""

    __call__ = staticmethod(run)
    __signature__ = inspect.signature(run)


sys.modules[__name__].__class__ = _CallablePackage
