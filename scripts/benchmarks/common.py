"""What the benchmarks share: timing, tables, and the reference codecs."""

import io
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Picture = NDArray[Any]
FW_VARIANTS = (
    "fw",
    "fw:effort=high",
    "fw:fractal=false",
    "fw:model=adaptive",
    "fw:model=adaptive:fractal=false",
)
REFERENCES: dict[str, tuple[str, dict[str, Any]]] = {
    "jpeg2000": ("jpeg2000", {}),
    "avif": ("avif", {}),
    "avif, speed 4": ("avif", {"speed": 4}),
    "avif, tune=iq": ("avif", {"tune": "iq"}),
}
"""The format and the options of `reference_encode`, by the name that a table gives them."""


def load(path: Path, grey: bool = False) -> Picture:
    with Image.open(path) as image:
        return np.asarray(image.convert("L" if grey or image.mode == "L" else "RGB"))


def seconds(work: Callable[[], object]) -> float:
    """Median of three runs after a warm-up."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def reference_encode(name: str, image: Picture, setting: float, **avif: Any) -> bytes:
    """jpeg2000 at `setting` bpp or avif at that quality; by default at speed 6, tuned for PSNR."""
    colour, out = image.ndim == 3, io.BytesIO()
    options: dict[str, Any]
    if name == "jpeg2000":
        options = {"irreversible": True, "mct": int(colour), "no_jp2": True}
        options |= {"quality_mode": "rates", "quality_layers": [(24 if colour else 8) / setting]}
    else:
        options = {"quality": int(setting), "speed": avif.get("speed", 6), "max_threads": 1}
        options["subsampling"] = "4:4:4" if colour else "4:0:0"
        options["advanced"] = {"tune": avif.get("tune", "psnr")}
    Image.fromarray(image).save(out, name.upper(), **options)
    return out.getvalue()


def reference_decode(name: str, data: bytes, colour: bool) -> Picture:
    with Image.open(io.BytesIO(data), formats=[name.upper()]) as image:
        return np.asarray(image.convert("RGB" if colour else "L"))
