"""A table of text, and that as plain text and Markdown."""

import re
import textwrap
from dataclasses import dataclass, field

_TERMINAL_WIDTH = 100
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|~$#@]")
BREAKS_AFTER = re.compile(r"(?<=[ :=,/_-])(?!†)")
"""Where a long name may go on to the next line."""


@dataclass(frozen=True)
class Table:
    """Text in the first columns and figures in the others."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    names: int = 1
    """How many columns at the left hold text."""
    keys: list[str] = field(default_factory=list)
    """What the user calls each column of figures, in a table whose columns can be chosen."""

    def as_text(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = (
            [
                (cell.ljust if at < self.names else cell.rjust)(widths[at])
                for at, cell in enumerate(line)
            ]
            for line in lines
        )
        caption, *notes = (textwrap.fill(t, _TERMINAL_WIDTH) for t in (self.caption, *self.notes))
        return "\n".join([caption, "", *map("  ".join, padded), "", *notes]).rstrip()

    def as_markdown(self) -> str:
        header, *rows = ([*map(_markdown, line)] for line in (self.header, *self.rows))
        rule = [":--"] * self.names + ["--:"] * (len(header) - self.names)
        grid = "\n".join(f"| {' | '.join(line)} |" for line in (header, rule, *rows))
        return "\n\n".join([_markdown(self.caption), grid, *map(_markdown, self.notes)]) + "\n"


def _markdown(text: str) -> str:
    text = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
