"""Set a codec against published results, and see how much a mean over the set misleads.

python examples/published_curves.py [RESULTS.csv IMAGES...]
fwcode compare -c bitplane --published examples/avif.csv
"""

import sys
from pathlib import Path
from statistics import fmean

import fwcode
from fwcode.compare import bd_table, read_rows

CODEC, RATES = "bitplane", [0.25, 0.5, 1, 2]

if __name__ == "__main__":
    results, *images = sys.argv[1:] or [Path(__file__).with_name("avif.csv")]
    anchor = read_rows(results)[0]["codec"]
    rows = fwcode.compare(
        images or None, CODEC, RATES, published=results, anchor=anchor, out="published"
    )

    def size_change(chosen):
        deltas = bd_table(chosen, anchor)
        return fmean(d["bd_rate"] for d in deltas if (d["codec"], d["metric"]) == (CODEC, "psnr"))

    print(f"{CODEC} against {anchor}, image by image: {size_change(rows):+.1f}%")
    # Many papers give only means. Theirs are at equal quantisers and ours at equal rates, which
    # flatters ours; so fwcode uses them only when it has nothing else, and then warns.
    means = [row for row in rows if row["codec"] == CODEC or row["image"] == "mean"]
    if any(row["codec"] == anchor for row in means):
        print(f"{CODEC} against {anchor}, by means alone: {size_change(means):+.1f}%")
        print("Warning:", bd_table(means, anchor)[0]["warning"])
