"""Small valid files of the formats other than .fwc, for fuzz.py to damage."""

import io
from dataclasses import replace

import numpy as np
import tifffile
from golden_recipes.layers import NOTES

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
    sound = Sound(np.arange(24, dtype="i2").reshape(8, 3) << 4, 8000, valid_bits=12)
    files["tags.wav"] = render_wav(replace(sound, chunks=((b"LIST", b"INFO"),)))
    return files
