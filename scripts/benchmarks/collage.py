"""The `fw-collage` codec: the paper's transform, and the partition beside JPEG 2000."""

from pathlib import Path

import numpy as np

import fwcode
from benchmarks.common import Picture, load, reference_decode, reference_encode, seconds, table
from fwcode.compare.deltas import bd_rate
from fwcode.fractal.collage import fit_collage

RATES = (0.125, 0.25, 0.5, 1.0)
REFERENCE_RATES = (0.04, 0.08, 0.16, 0.3, 0.5, 1.0, 2.0)
VARIANTS = {
    "defaults": {},
    "`common=true`": {"common": True},
    "`max_scaling=0` (no maps)": {"max_scaling": 0},
}


def point(image: Picture, data: bytes, decoded: Picture) -> tuple[float, float]:
    return 8 * len(data) / image.size, fwcode.psnr(image, decoded)


def coded(image: Picture, **settings: object) -> tuple[float, float]:
    data = fwcode.encode(image, "fw-collage", **settings)
    return point(image, data, fwcode.decode(data))


def reference(image: Picture, bpp: float) -> tuple[float, float]:
    data = reference_encode("jpeg2000", image, bpp)
    return point(image, data, reference_decode("jpeg2000", data, colour=False))


def transform_table(lena: Picture) -> str:
    rows = []
    for wavelet in ("haar", "sym8", "cdf97"):
        tree = fwcode.Quadtree.from_image(lena, wavelet)
        for common in (False, True):
            collage = fit_collage(tree, 5, 6, common=common)
            exact = np.clip(np.rint(collage.attractor(tree).to_image()), 0, 255)
            figures = fwcode.psnr(lena, exact), collage.contractivity
            figures += coded(lena, wavelet=wavelet, common=common)
            kind = "common (eq. 72)" if common else "per subband (eq. 70)"
            rows.append([wavelet, kind, *(f"{figure:.2f}" for figure in figures)])
    header = ["wavelet", "maps", "unquantised dB", "contractivity", "file bpp", "file dB"]
    return table(header, rows)


def target_table(lena: Picture) -> str:
    variants = VARIANTS | {"`child_level=6` (pruning only)": {"child_level": 6}}
    curves = {name: [coded(lena, bpp=r, **each) for r in RATES] for name, each in variants.items()}
    curves["JPEG 2000"] = [reference(lena, rate) for rate in RATES]
    rows = [[name, *(f"{db:.2f} at {bpp:.3f}" for bpp, db in c)] for name, c in curves.items()]
    return table(["options", *(f"{rate} bpp" for rate in RATES)], rows)


def kodak_table(images: list[Picture]) -> str:
    anchors = [[reference(image, rate) for rate in REFERENCE_RATES] for image in images]
    rows = []
    for name, options in VARIANTS.items():
        curves = ([coded(image, bpp=rate, **options) for rate in RATES] for image in images)
        rows.append([name, f"{np.mean([d.value for d in map(bd_rate, anchors, curves)]):+.1f}%"])
    return table(["options", "BD-rate against JPEG 2000"], rows)


def self_similar_table() -> str:
    down, across = np.mgrid[:512, :512]
    gasket = np.uint8((down & across) == 0) * np.uint8(255)
    rows = []
    for name, bound in (("with maps", 2), ("no maps", 0)):
        spec = f"fw-collage:wavelet=haar:scaling_bits=10:max_scaling={bound}"
        data = fwcode.encode(gasket, spec, psnr=40)
        rows.append([name, len(data), fwcode.info(data)["maps"]])
    return table(["", "bytes", "maps"], rows)


def timings(image: Picture) -> list[float]:
    data = fwcode.encode(image, "fw-collage", bpp=0.5)
    return [
        seconds(lambda: fwcode.encode(image, "fw-collage")),
        seconds(lambda: fwcode.encode(image, "fw-collage", bpp=0.5)),
        seconds(lambda: fwcode.decode(data)),
        seconds(lambda: reference_encode("jpeg2000", image, 0.5)),
    ]


def speed_table(image: Picture) -> str:
    small, large = timings(image), timings(np.tile(image, (5, 2)))
    names = ["encode, no target", "encode, 0.5 bpp", "decode", "JPEG 2000 encode, 0.5 bpp"]
    rows = [
        [name, f"{one:.3f}", f"{ten:.3f}", f"{ten / one:.1f}"]
        for name, one, ten in zip(names, small, large, strict=True)
    ]
    return table(["", "one image", "tiled ten times", "ratio"], rows)


def run(corpus: Path) -> str:
    lena = load(corpus / "classic" / "lena.pgm")
    kodak = [load(path, grey=True) for path in sorted(corpus.glob("kodak/*.png"))]
    return f"""
# fw-collage

## The paper's transform

Lena at levels (5, 6) with a full search: the PSNR of the attractor with unquantised parameters, its
contractivity factor (eq. 71), and the file that the codec writes with no target.

{transform_table(lena)}

## With a rate target

Lena: PSNR in dB, and the rate of the file.

{target_table(lena)}

The mean over the {len(kodak)} Kodak images in grey, at the same four rates:

{kodak_table(kodak)}

On photographs a map seldom costs fewer bits than the coefficients that it replaces, so the gain is
that of pruning and context coding. Maps pay on self-similar images, such as a 512 by 512 Sierpinski
gasket with `wavelet=haar`, `scaling_bits=10` and `psnr=40`:

{self_similar_table()}

## Time

Seconds for the first Kodak image in grey.

{speed_table(kodak[0])}
"""
