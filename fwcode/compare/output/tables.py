"""The summary as tables of text, and those as plain text, Markdown and LaTeX."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from fwcode.compare.summary import METRICS, Summary

MISSING = "n/a"
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|~$#@]")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[*"}  # `\\` would take them as its own
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


@dataclass(frozen=True)
class Table:
    """Text in the first column and figures in the others."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        padded = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in lines)
        return "\n".join([self.caption, "", *map("  ".join, padded), "", *self.notes]).rstrip()

    def as_markdown(self) -> str:
        header, *rows = ([*map(_markdown, line)] for line in (self.header, *self.rows))
        rule = [":--"] + ["--:"] * (len(header) - 1)
        grid = "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))
        return "\n\n".join([_markdown(self.caption), grid, *map(_markdown, self.notes)]) + "\n"

    def as_latex(self) -> str:
        """A float that needs only the booktabs package."""
        header, *rows = (
            " & ".join([_latex(name), *(re.sub("^-", "$-$", _latex(cell)) for cell in cells)])
            + r" \\"
            for name, *cells in (self.header, *self.rows)
        )
        columns = "l" + "r" * (len(self.header) - 1)
        return "\n".join(
            [
                r"\begin{table}",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{_latex(self.caption)}}}",
                rf"\begin{{tabular}}{{{columns}}}",
                *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
                r"\end{tabular}",
                *(rf"\par\smallskip\raggedright {_latex(note)}" for note in self.notes),
                "\\end{table}\n",
            ]
        )


def overall_table(summary: Summary) -> Table:
    """The best codec first. A star marks a figure that has a reason or a warning."""
    remarks: dict[str, dict[str, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
    rows, total = [], len(summary.images)
    for codec in ranked(summary):
        means = {metric: summary.mean_delta(codec, metric) for metric in METRICS}
        main = means["psnr"]
        figures = [_percent(mean.bd_rate) + "*" * bool(mean.remarks) for mean in means.values()]
        figures += [
            MISSING if main.bd_db is None else f"{main.bd_db:+z.2f} dB",
            MISSING if main.overlap is None else f"{main.overlap:.0%}",
            f"{main.images}/{total}",
        ]
        if codec == summary.anchor:
            figures = ["anchor"] + [""] * (len(figures) - 1)
        speeds = (_speed(summary.speed(codec, step)) for step in ("encode", "decode"))
        rows.append([codec, *figures, *speeds])
        for metric, mean in means.items():
            for remark, images in mean.remarks.items():
                remarks[remark][codec][metric] = images
    return Table(
        f"BD-rate against {summary.anchor} by each metric, as a mean over images: negative means "
        "smaller files at equal quality. Speeds are in megapixels a second.",
        ["Codec", *METRICS.values(), "BD-PSNR", "Overlap", "Images", "Encode", "Decode"],
        rows,
        [_note(remark, codecs, total) for remark, codecs in remarks.items()],
    )


def image_table(summary: Summary) -> Table:
    tested = [codec for codec in ranked(summary) if codec != summary.anchor]
    cells = {
        (d["image"], d["codec"]): _percent(d["bd_rate"]) + "*" * bool(d["reason"] or d["warning"])
        for d in summary.deltas
        if d["metric"] == "psnr"
    }
    is_marked = any(cell.endswith("*") for cell in cells.values())
    return Table(
        f"BD-rate by PSNR against {summary.anchor} on each image.",
        ["Image", *tested],
        [[image, *(cells[image, codec] for codec in tested)] for image in summary.images],
        ["* bd_rates.csv gives the reason or the warning."] * is_marked,
    )


def ranked(summary: Summary) -> list[str]:
    def rank(codec: str) -> tuple[bool, float]:
        rate = 0.0 if codec == summary.anchor else summary.mean_delta(codec, "psnr").bd_rate
        return rate is None, rate or 0.0

    return sorted(summary.codecs, key=rank)


def _note(remark: str, codecs: dict[str, dict[str, int]], total: int) -> str:
    def where(codec: str) -> str:
        counts = codecs[codec]
        metrics = (
            ""
            if len(counts) == len(METRICS)
            else " by " + "/".join(map(METRICS.__getitem__, counts))
        )
        fewest, most = min(counts.values()), max(counts.values())
        images = f"{fewest} to {most}" if fewest < most else most
        return f"{codec}{metrics} ({images} of {total})"

    return f"* {remark[0].upper()}{remark[1:]}. Images affected: {', '.join(map(where, codecs))}."


def _percent(value: float | None) -> str:
    return MISSING if value is None else f"{value:+z.1f}%"


def _speed(value: float | None) -> str:
    return (
        MISSING
        if value is None
        else f"{value:.0f}"
        if value >= 100
        else f"{value:#.3g}".rstrip(".")
    )


def _markdown(text: str) -> str:
    text = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX))
