"""A table of text, and that as plain text, Markdown and LaTeX."""

import re
import textwrap
from dataclasses import dataclass, field

_TERMINAL_WIDTH = 100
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
        "†": r"\dag{}",
    }
)
# All but the Latin letters that pdfLaTeX can set in its default font encoding.
_BEYOND_PDFLATEX = re.compile("(?:[^\0-~À-ž]|[ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])+")
_LATEX_HEADER = "% Needs \\usepackage{booktabs}.\n"
_UNICODE_HEADER = r"""% Some names need XeLaTeX or LuaLaTeX, with \usepackage{fontspec}
% and a \setmainfont that has their letters. Under pdfLaTeX the tables
% compile too, but show those letters as code points.
\providecommand{\fwcodeunicode}[2]{\ifdefined\Umathchar#1\else#2\fi}
"""


@dataclass(frozen=True)
class Table:
    """Text in the first columns and figures in the others."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    names: int = 1
    """How many columns at the left hold text."""

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        padded = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in lines)
        caption, *notes = (textwrap.fill(t, _TERMINAL_WIDTH) for t in (self.caption, *self.notes))
        return "\n".join([caption, "", *map("  ".join, padded), "", *notes]).rstrip()

    def as_markdown(self) -> str:
        header, *rows = ([*map(_markdown, line)] for line in (self.header, *self.rows))
        rule = [":--"] * self.names + ["--:"] * (len(header) - self.names)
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


def latex_file(tables: list[Table]) -> str:
    """The tables, under a note of what they need."""
    body = "\n".join(table.as_latex() for table in tables)
    return _LATEX_HEADER + _UNICODE_HEADER * ("\\fwcodeunicode" in body) + body


def _markdown(text: str) -> str:
    text = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex(text: str) -> str:
    def with_fallback(letters: re.Match[str]) -> str:
        code_points = " ".join(f"U+{ord(letter):04X}" for letter in letters[0])
        return rf"\fwcodeunicode{{{letters[0]}}}{{({code_points})}}"

    return _BEYOND_PDFLATEX.sub(with_fallback, re.sub("-(?=-)", "-{}", text.translate(_LATEX)))
