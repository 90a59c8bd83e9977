"""Does a post-processor of your own beat the built-in ones? All share SPIHT's files.

python examples/post_processors.py [IMAGES...]
fwcode compare -c spiht -c spiht:enhance=examples/post_processors.py:fill_from_median
"""

import sys
from collections import defaultdict
from statistics import fmean

from scipy.ndimage import gaussian_filter, median_filter

import fwcode
from fwcode.compare import PostProcessed


def fill_from_median(decoded):
    """Move the zeroed coefficients part of the way to those of a median-filtered image."""
    tree = decoded.tree
    smooth = median_filter(tree.to_image(), size=3)
    guess = fwcode.Quadtree.from_image(smooth, tree.wavelet, tree.levels)
    move = decoded.clip(guess).coefficients - tree.coefficients
    return tree.coefficients + 0.4 * move * decoded.zeroed.coefficients


def blur(image):
    """A postfilter sees only pixels, so it knows nothing of what the stream rules out."""
    return gaussian_filter(image.astype(float), sigma=0.4, axes=(0, 1))


if __name__ == "__main__":
    entrants = {
        "plain": "spiht",
        "self-prediction": "spiht:enhance=true",
        "learned": "spiht:enhance=learned",
        "collage": "spiht:enhance=collage",
        "median": PostProcessed("spiht", enhance=fill_from_median),
        "blur": PostProcessed("spiht", postfilter=blur),
    }
    rates = [0.125, 0.25, 0.5, 1]
    rows = fwcode.compare(sys.argv[1:] or None, entrants, rates, out="post-processors")
    gains = defaultdict(list)
    for row in rows:
        if row["psnr_gain"] is not None:
            gains[row["codec"]].append(row["psnr_gain"])
    for name, values in gains.items():
        print(f"{name}: {fmean(values):+.2f} dB")
    print("post-processors/report.html plots the gain against rate.")
