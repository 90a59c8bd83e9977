"""Small valid files of the formats other than .fwc, for fuzz.py to damage."""

import io
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from golden_recipes.layers import NOTES
from PIL import Image

import fwcode
from fwcode.images.files import render
from fwcode.sound.signal import Sound
from fwcode.sound.wav import render_wav

TEXTS = {
    "fern.ifs": b"fern { ; a comment\n0 0 0 .16 0 0 .01\n.85 .04 -.04 .85 0 1.6 .85\n"
    b".2 -.26 .23 .22 0 1.6 .07\n-.15 .28 .26 .24 0 .44 .07 }\nflat(3D) {\n1 2 3 }\n",
    "study.toml": b'images = ["a.png", "b"]\ncodecs = ["fw:model=adaptive", "mine"]\n'
    b'max_error = [0, 2]\npublished = ["k.csv"]\nmetrics = ["mae", "m.py:f:lower", '
    b'{name = "d", command = ["d", "{original}", "{decoded}"], pattern = "(.*)"}]\n'
    b'bpp = [0.25, 1]\nout = "x"\n[programs.mine]\nworst = 1\nbest = 9.5\n'
    b'encoder = ["c", "{quality}", "{input}", "{output}"]\ndecoder = ["d", "{input}"]\n',
    "sweep.toml": b'range_error = 1e-3\npsnr = [60]\npublished = ["hevc"]\ncolumns = ["psnr"]\n'
    b'[codecs]\nOurs = "spiht:wavelet=haar,db2:levels={2,3}"\nJ = "jpeg:quality=5,9"\n'
    b'[decoded]\nT = "t"\n',
    "six.ifs": b"a {\n1/2 0 0 1/2 0 0\n1/2 0 0 1/2 1/2 0 }\n",
    "named.csv": b"method;seq_name;preset;bpp;ssim\n;;;bpp;dB\na;\xe9;x;1;9\na;\xe9;x;2;12\n"
    b"a;\xe9;y;1,5;9\na;\xe9;y;2;11\n",
    "rows.csv": b"codec,image,bpp,psnr,ms-ssim\na,x,0.25,28,.9\na,x,1,34,.97\nb,x,0.3,29,\n"
    b"b,x,0.9,35,.98\nc,mean,0.2,27,.9\nc,mean,2,38,.99\n",
    "compressai.json": b'{"name":"n","results":{"bpp":[0.2,1],"psnr-rgb":[28,35],'
    b'"ms-ssim-db-rgb":[10,20]}}',
}


def files_with_metadata() -> dict[str, bytes]:
    photo = fwcode.sample_image("coffee")[200:212, 300:316]
    notes = replace(NOTES, mask=np.tri(12, 16, dtype=bool))
    files = {
        f"notes{suffix}": render(f"notes{suffix}", fwcode.Picture(photo, metadata=notes))
        for suffix in (".png", ".jpg", ".tif", ".webp", ".avif", ".jxl", ".ppm", ".npy")
    }
    files["parts.jpg"] = files["notes.jpg"] * 2 + b"\0\0\0\x18ftypmp42"
    files["no-end.jpg"] = files["notes.jpg"][:-2]
    for convention in ("imagej", "ome"):
        settings = {convention: True, "truncate": convention == "imagej"}
        stack = np.moveaxis(photo, -1, 0)
        tifffile.imwrite(out := io.BytesIO(), stack, metadata={"axes": "ZYX"}, **settings)
        files[f"{convention}.tif"] = out.getvalue()
    files |= _tiff_stacks(photo) | _animations(photo)
    sound = Sound(np.arange(24, dtype="i2").reshape(8, 3) << 4, 8000, valid_bits=12)
    files["tags.wav"] = render_wav(replace(sound, chunks=((b"LIST", b"INFO"),)))
    return files


def _tiff_stacks(photo: np.ndarray) -> dict[str, bytes]:
    bands = np.moveaxis(photo, -1, 0)
    grey: dict[str, Any] = {"photometric": "minisblack"}
    table = np.arange(768, dtype=np.uint16).reshape(3, 256) // 2 * 99
    grid = [(33550, "d", 3, (30, 30, 0)), (42113, "s", 0, "-9"), (274, "H", 1, 4)]
    tile = bytes(imagecodecs.lzw_encode(bytes(range(256))))
    sparse = {"shape": (2, 16, 32), "dtype": "i1", "tile": (16, 16), "compression": "lzw"}
    recipes: dict[str, tuple[Any, dict[str, Any]]] = {
        "shaped": (np.stack([bands, bands]), grey | {"metadata": {"axes": "TZYX"}}),
        "volume": (bands, grey | {"volumetric": True, "tile": (3, 16, 16)}),
        "labels": (bands, {"photometric": "palette", "colormap": table, "compression": "lzw"}),
        "inks": (np.stack([photo[..., [0, 1, 2, 0]]] * 2), {"photometric": "separated"}),
        "jpeg": (np.stack([photo, photo]), {"compression": "jpeg"}),
        "lerc": (bands.astype("f4"), grey | {"compression": "lerc"}),
        "sparse": (iter([tile, b"", b"", tile]), grey | sparse | {"extratags": grid}),
    }
    files = {}
    for name, (samples, settings) in recipes.items():
        tifffile.imwrite(out := io.BytesIO(), samples, **settings)
        files[f"stack-{name}.tif"] = out.getvalue()
    np.save(out := io.BytesIO(), np.stack([photo, photo]))
    return files | {"stack.npy": out.getvalue()}


def _animations(photo: np.ndarray) -> dict[str, bytes]:
    """Also pages that differ in size and palette."""
    film, files = np.stack([photo, photo[::-1]]), {}
    for suffix, kind in ((".gif", "GIF"), (".png", "PNG"), (".webp", "WEBP"), (".tif", "TIFF")):
        first, second = (Image.fromarray(frame).quantize(9) for frame in film)
        second = second.crop((0, 0, 7, 9)) if kind == "TIFF" else second
        first.save(out := io.BytesIO(), kind, save_all=True, append_images=[second])
        files[f"stack-frames{suffix}"] = out.getvalue()
    deep = imagecodecs.avif_encode(film * np.uint16(4), bitspersample=10, speed=10)
    files["stack-frames.avif"] = bytes(deep)
    return files | {"stack-frames.jxl": bytes(imagecodecs.jpegxl_encode(film))}
