"""What `list_kernels.py` runs, to find out which kernels there are and who needs them."""

import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import make_golden
import numpy as np

import fwcode
from fwcode.core import container

Work = Callable[[], object]
COMMON_JOBS = {
    "fw": {"bpp": 0.5},
    "fw exact": {"lossless": True},
    "fw fast": {"bpp": 0.5, "effort": "fast"},
    "fw fast exact": {"lossless": True, "effort": "fast"},
    "fw-collage": {"bpp": 0.5},
    "spiht": {"bpp": 0.5},
    "bitplane": {"bpp": 0.5},
    "lifsm": {"bpp": 0.5},
}
"""By a name that starts with the codec's: the arguments of `encode`, for a colour photograph.

A first run that looks like one of these, or like decoding its file, compiles all of its kernels
side by side. Any other compiles them one by one.
"""
_TARGETS = {"bpp": 8}, {"psnr": 30}, {"lossless": True}, {"max_error": 2}
_scratch = tempfile.TemporaryDirectory()


def jobs() -> dict[str, Work]:
    """Each runs in a process of its own, in this order."""
    found = {}
    for name, arguments in COMMON_JOBS.items():
        path = Path(_scratch.name, name)
        found[f"{name} encode"] = partial(_encode_to, path, name.split()[0], arguments)
        found[f"{name} decode"] = lambda path=path: fwcode.decode(path.read_bytes())
    return found


def _encode_to(path: Path, codec: str, arguments: dict[str, Any]) -> None:
    path.write_bytes(fwcode.encode(fwcode.sample_image("coffee"), codec, **arguments))


def uses() -> dict[str, Work]:
    """For each codec that has golden files, and for the tools: all that they can do."""
    golden = defaultdict(list)
    for path in sorted(make_golden.FOLDER.glob("*.fwc")):
        golden[container.unpack(path.read_bytes()).header.codec].append(path)
    codecs = [name for name in container.CODEC_IDS if name in golden]
    return {name: partial(_use_codec, name, golden[name]) for name in codecs} | {
        "tools": _use_tools
    }


def _use_codec(codec: str, golden: list[Path]) -> None:
    recipes = make_golden.recipes()
    for path in golden:
        _decode_every_way(path.read_bytes())
        if path.stem in recipes:
            recipes[path.stem]()
    colour = fwcode.sample_image("coffee")[200:232, 290:330]
    with_holes = np.ma.masked_greater(colour[..., 0] / 7, 30)
    for image in (colour, np.dstack([colour, colour[..., 0]]), with_holes):
        for target in _TARGETS:
            with suppress(fwcode.FwcodeError):  # not every codec takes every image and target
                fwcode.decode(fwcode.encode(image, codec, **target))
    if codec == "fw":
        for options in ({"effort": "high"}, {"tune": "perceptual"}):
            fwcode.inspect(fwcode.encode(colour, codec, bpp=2, **options))
        volume = colour[..., 0] / 7 + np.random.default_rng(0).random((6, 32, 40))
        volumes = volume, np.float32(volume), np.uint16(300 * volume)
        for image, effort in product(volumes, ("fast", "normal")):
            for target in (*_TARGETS, {"relative_error": 0.01}):
                with suppress(fwcode.FwcodeError):
                    fwcode.decode(fwcode.encode(image, codec, effort=effort, **target))


def _decode_every_way(data: bytes) -> None:
    is_small = fwcode.decode(data).size < 10_000
    for request in ({"zoom": 2}, {"reduce": 2}, {"enhance": True}) if is_small else ():
        with suppress(fwcode.FwcodeError):  # nor can every codec do these
            fwcode.decode(data, **request)


def _use_tools() -> None:
    from fwcode import fractal, parts
    from fwcode.ifs import local, measures, recovery

    grey = fwcode.sample_image("camera")[100:164, 200:264]
    for image in (grey, grey / 255):
        fractal.zoom_image(image)
        fractal.denoise_image(image, 10)
    fwcode.Quadtree.from_image(grey / 255).to_image()
    local.fit_local_ifsm(grey, 4).attractor()
    parts.RangeEncoder().code(np.arange(3))
    dragon = measures.EXAMPLES["twin-dragon"]
    for system in (dragon, measures.EXAMPLES["sierpinski"]):
        measures.kantorovich_distance(
            measures.invariant_measure(system, 16), measures.chaos_game(system, 16, points=1000)
        )
    recovery.recover(measures.attractor_picture(dragon, 200))
