"""Zooming and denoising, beside the usual methods."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_nl_means, denoise_wavelet

import fwcode
from benchmarks.common import Picture, load, table
from fwcode.fractal.denoise import denoise_image, denoise_plane, estimate_sigma
from fwcode.fractal.zoom import interpolate, zoom_image, zoom_planes

Method = Callable[[Picture], Picture]
BICUBIC, LANCZOS = Image.Resampling.BICUBIC, Image.Resampling.LANCZOS
LOW_BAND = "CDF 9/7 low band"
REDUCTIONS = {"area": Image.Resampling.BOX, "bicubic": BICUBIC, "Lanczos": LANCZOS, LOW_BAND: None}
MARGIN = 8
SIGMA = 25


def quality(original: Picture, result: Picture) -> float:
    return fwcode.psnr(original, to_bytes(result))


def to_bytes(values: Picture) -> Picture:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def reduce(image: Picture, factor: int, reduction: str) -> Picture:
    if reduction == LOW_BAND:
        tree = fwcode.Quadtree.from_image(image, "cdf97", factor.bit_length() - 1)
        return to_bytes(tree.low / factor)
    size = image.shape[1] // factor, image.shape[0] // factor
    return to_bytes(Image.fromarray(np.float32(image)).resize(size, REDUCTIONS[reduction]))


def resample(small: Picture, factor: int, kernel: Image.Resampling, on_corners: bool) -> Picture:
    """`on_corners`: sample i lies at pixel `factor * i`, as in the low band, not mid-block."""
    height, width = small.shape
    padded = np.pad(np.float32(small), MARGIN, "reflect" if on_corners else "symmetric")
    start = MARGIN + on_corners * (factor - 1) / (2 * factor)
    box = start, start, start + width, start + height
    return np.asarray(
        Image.fromarray(padded).resize((factor * width, factor * height), kernel, box)
    )


def zero_filled(small: Picture, factor: int) -> Picture:
    tree = fwcode.Quadtree(np.zeros(np.multiply(small.shape, factor)), factor.bit_length() - 1)
    tree.low[:] = factor * np.float64(small)
    return tree.to_image()


def smooth_part(small: Picture, factor: int) -> Picture:
    return interpolate(np.float32(small) if factor == 2 else smooth_part(small, factor // 2))


def enlargements(small: Picture, factor: int, on_corners: bool) -> list[Picture]:
    def aligned(result: Picture, made_on_corners: bool) -> Picture:
        shift = (made_on_corners - on_corners) * (factor - 1) / 2
        return ndimage.shift(result, shift, order=5, mode="reflect") if shift else result

    return [
        resample(small, factor, BICUBIC, on_corners),
        resample(small, factor, LANCZOS, on_corners),
        aligned(zero_filled(small, factor), True),
        aligned(smooth_part(small, factor), False),
        aligned(zoom_planes(np.float32(small)[None], factor)[0], False),
    ]


def zoom_table(images: list[Picture]) -> str:
    rows = []
    for factor in (2, 4):
        for reduction in REDUCTIONS:
            scores = np.zeros((len(images), 5))
            for image, row in zip(images, scores, strict=True):
                small = reduce(image, factor, reduction)
                row[:] = [
                    quality(image, e) for e in enlargements(small, factor, reduction == LOW_BAND)
                ]
            margins = scores[:, -1] - scores[:, :3].max(axis=1)
            means = (f"{mean:.2f}" for mean in scores.mean(axis=0))
            rows.append([factor, reduction, *means, f"{(margins > 0).sum()} of {len(images)}"])
    methods = ["bicubic", "Lanczos", "zero-filled 9/7", "fwcode, no collage", "fwcode"]
    return table(["zoom", "reduced by", *methods, "images won"], rows)


def decoder_zoom(images: list[Picture]) -> str:
    scores = []
    for image in images:
        data = fwcode.encode(reduce(image, 2, "Lanczos"), "spiht", bpp=2)
        resized = resample(fwcode.decode(data), 2, LANCZOS, False)
        scores.append([quality(image, fwcode.decode(data, zoom=2)), quality(image, resized)])
    return "{:.2f} dB, and decoding followed by Lanczos {:.2f} dB".format(*np.mean(scores, axis=0))


def bayes_shrink(noisy: Picture, wavelet: str, levels: int | None, shifts: int = 1) -> Picture:
    total = np.zeros(noisy.shape)
    for down, across in np.ndindex(shifts, shifts):
        moved = np.roll(np.float64(noisy), (down, across), (0, 1))
        result = denoise_wavelet(moved, SIGMA, wavelet, wavelet_levels=levels, rescale_sigma=False)
        total += np.roll(result, (-down, -across), (0, 1))
    return total / shifts**2


def non_local_means(noisy: Picture, patch: int, strength: float) -> Picture:
    return denoise_nl_means(np.float32(noisy), patch, 7, strength * SIGMA, sigma=SIGMA)


def ablated(noisy: Picture, **settings: object) -> Picture:
    return denoise_plane(np.float32(noisy), estimate_sigma(noisy), **settings)


def denoisers() -> list[tuple[str, dict[str, Method]]]:
    """Each method with its settings, of which the best on these images is reported."""
    wavelets = ("db2", "sym4", "sym8", "coif2")
    return [
        ("noisy", {"": np.asarray}),
        ("BayesShrink", {"defaults": partial(bayes_shrink, wavelet="db1", levels=None)}),
        (
            "BayesShrink",
            {
                f"{name}, {levels} levels": partial(bayes_shrink, wavelet=name, levels=levels)
                for name in wavelets
                for levels in (3, 4, 5)
            },
        ),
        (
            "BayesShrink",
            {
                f"{name}, 4 levels, 16 shifts": partial(
                    bayes_shrink, wavelet=name, levels=4, shifts=4
                )
                for name in wavelets
            },
        ),
        (
            "non-local means",
            {
                f"patch {patch}, h = {h} sigma": partial(non_local_means, patch=patch, strength=h)
                for patch in (5, 7)
                for h in (0.5, 0.65, 0.8)
            },
        ),
        *(("damping", {str(d): partial(denoise_image, damping=d)}) for d in (0, 1, 2)),
        ("first guide alone", {"": partial(ablated, rounds=0)}),
        ("collage", {"coarser parents only": partial(ablated, gaps=(1,))}),
        ("collage", {"same-level parents only": partial(ablated, gaps=(0,))}),
        ("**fwcode denoise**", {"": denoise_image}),
    ]


def denoise_table(images: dict[str, Picture]) -> str:
    random = np.random.default_rng(0)
    pairs = [(x, to_bytes(x + random.normal(0, SIGMA, x.shape))) for x in images.values()]
    rows = []
    for name, settings in denoisers():
        trials = []
        for setting, method in settings.items():
            start = time.process_time()
            scores = [quality(image, method(noisy)) for image, noisy in pairs]
            trials.append((np.mean(scores), setting, scores, time.process_time() - start))
        mean, setting, scores, seconds = max(trials)
        figures = (f"{figure:.2f}" for figure in (*scores, mean, seconds / len(pairs)))
        rows.append([f"{name} ({setting})" if setting else name, *figures])
    rows.append(["estimated sigma", *(f"{estimate_sigma(y):.1f}" for _, y in pairs), "", ""])
    return table(["method", *images, "mean", "CPU seconds"], rows)


def run(corpus: Path) -> str:
    kodak = [load(path, grey=True) for path in sorted(corpus.glob("kodak/*.png"))]
    classic = {path.stem: load(path) for path in sorted(corpus.glob("classic/*.pgm"))}
    zoom_image(kodak[0][:64, :64])  # compile before anything is timed
    return f"""
# Zoom and denoising

## Zoom

Mean PSNR in dB over the {len(kodak)} Kodak images in grey. Each is reduced with the stated filter
(Pillow's, or the wavelet's low band), rounded to 8 bits, and enlarged again. No method is told the
filter, but each is aligned with it: the low band's samples lie on pixels, and the other filters'
between them. Bicubic and Lanczos are evaluated directly at the right positions; the other results
are shifted by a quintic spline where their grid differs. An image is won if fwcode beats all three
baselines on it.

{zoom_table(kodak)}

Through a codec (reduced by 2 with Lanczos, `spiht` at 2 bpp), `decode(zoom=2)` gives
{decoder_zoom(kodak)}.

## Denoising

PSNR in dB on the classic images, with Gaussian noise of sigma {SIGMA}, then rounded to 8 bits.
BayesShrink and non-local means are scikit-image's. They are given the true sigma, and where several
settings were tried, the best on these very images is shown. fwcode estimates sigma.

{denoise_table(classic)}
"""
