"""What `recover` returns."""

from dataclasses import dataclass
from typing import Literal

from fwcode.ifs.maps import Floats
from fwcode.ifs.measures.pictures import Window
from fwcode.ifs.measures.system import IFS
from fwcode.ifs.moments.recovery import Recovery


@dataclass(frozen=True, eq=False)
class RecoveredSystem:
    """The system behind a picture, and how well it fits."""

    system: IFS | None
    """None if no system comes near the picture."""
    misfit: float
    """The share of the picture's detail that the best system gets wrong."""
    is_close: bool
    """Whether the system fits as well as pixels allow, and the picture has the detail to tell."""
    method: Literal["moments", "registration"]
    """Which of the two methods the answer is from."""
    window: Window
    """Where the picture lies in the system's plane: from the origin, with 1 as its longer side."""
    picture: Floats
    """What was read as the fractal: its contrast against the ground."""
    left_out: tuple[str, ...]
    """What was not, such as "axes"."""
    homogeneous: Recovery
    """The moment method's try, with its own evidence."""
