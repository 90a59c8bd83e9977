"""Tables as LaTeX floats that fit the page of an `article`, and need only booktabs."""

import math
import re
from itertools import pairwise

from fwcode.compare.output.formatting import BREAKS_AFTER, Table

_ESCAPES = str.maketrans(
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
_HEADER = "% Needs \\usepackage{booktabs}.\n"
_UNICODE_HEADER = r"""% Some names need XeLaTeX or LuaLaTeX, with \usepackage{fontspec}
% and a \setmainfont that has their letters. Under pdfLaTeX the tables
% compile too, but show those letters as code points.
\providecommand{\fwcodeunicode}[2]{\ifdefined\Umathchar#1\else#2\fi}
"""
# Lengths are in ems of \footnotesize Computer Modern. The page has this room at 10, 11 and 12 pt.
_PAGE_WIDTH, _PAGE_LINES = 38.5, 40
_PADDING = 0.4  # on each side of a column
_NAME_WIDTHS = (20.0, 16.0, 13.0, 11.0, 9.0)  # the first that needs the fewest parts is taken
_WIDEST_TITLE = 7.0
_CHARACTERS_IN_A_LINE = 80
_LETTER_WIDTHS = (
    (re.compile(r"[ .,:;!'()\[\]fijlI]"), 0.39),
    (re.compile(r"[-cerstz]"), 0.48),
    (re.compile(r"[a-kn-vxy\d*/_†]"), 0.56),
    (re.compile(r"[^MW]"), 0.82),
)
_WIDEST_LETTER, _CODE_POINT_WIDTH = 1.05, 5.0


def latex_file(tables: list[Table]) -> str:
    """The tables, under a note of what they need."""
    body = "\n".join(map(as_latex, tables))
    return _HEADER + _UNICODE_HEADER * ("\\fwcodeunicode" in body) + body


def as_latex(table: Table) -> str:
    """Columns that do not fit go in a further part below, and rows in a further float."""
    choices = [_column_widths(table, widest) for widest in _NAME_WIDTHS]
    widths = min(choices, key=lambda widths: len(_parts(widths, table.names)) or math.inf)
    pages: list[list[str]] = [[]]
    room = _PAGE_LINES - len(table.caption + "".join(table.notes)) // _CHARACTERS_IN_A_LINE
    used, room = 0, max(room, _PAGE_LINES // 3)
    for columns in _parts(widths, table.names) or [list(range(len(widths)))]:
        for rows in _runs_of_rows(table, widths, room):
            lines = _lines(table.header, widths) + 2 + sum(_lines(row, widths) for row in rows)
            if used and used + lines > room:
                pages, used = [*pages, []], 0
            pages[-1].append(_tabular(table, rows, columns, widths))
            used += lines
    floats = []
    for page in pages:
        caption = _escaped(table.caption) if page is pages[0] else "Continued."
        notes = table.notes if page is pages[-1] else []
        floats += [
            r"\begin{table}[tbp]",
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{_PADDING}em}}",
            rf"\caption{{{caption}}}\smallskip",
            "\n\\par\\medskip\n".join(page),
            *(rf"\par\smallskip\raggedright {_escaped(note)}" for note in notes),
            "\\end{table}\n",
        ]
    return "\n".join(floats)


def _column_widths(table: Table, widest_name: float) -> list[float]:
    """A long name or title is wrapped; a figure never is."""
    widths = []
    for at, title in enumerate(table.header):
        cells = max((_width(row[at].replace("-", "+")) for row in table.rows), default=0)
        if at < table.names:
            widest = max(_width(row[at]) for row in (table.header, *table.rows))
            widths.append(min(widest, widest_name))
        else:
            longest_word = max(map(_width, BREAKS_AFTER.split(title)))
            widths.append(max(cells, min(longest_word, _WIDEST_TITLE)))
    spare = _PAGE_WIDTH - sum(width + 2 * _PADDING for width in widths)
    for at, title in enumerate(table.header):  # where there is room, a title keeps to one line
        if 0 < (more := _width(title) - widths[at]) <= spare:
            widths[at], spare = widths[at] + more, spare - more
    return widths


def _parts(widths: list[float], names: int) -> list[list[int]]:
    """The columns of the fewest parts that fit, shared out evenly. Each repeats the names."""
    figures = range(names, len(widths))
    for count in range(1, len(figures) + 1):
        ends = [math.ceil(len(figures) * part / count) for part in range(count + 1)]
        parts = [[*range(names), *figures[start:end]] for start, end in pairwise(ends)]
        if all(sum(widths[at] + 2 * _PADDING for at in part) <= _PAGE_WIDTH for part in parts):
            return parts
    return []


def _runs_of_rows(table: Table, widths: list[float], room: int) -> list[list[list[str]]]:
    """Each fits a page. Rows with the same first name stay together where they can."""
    runs: list[list[list[str]]] = [[]]
    room -= _lines(table.header, widths) + 2
    for row in table.rows:
        if runs[-1] and sum(_lines(each, widths) for each in (*runs[-1], row)) > room:
            kept = [each for each in runs[-1] if each[0] != row[0]] or runs[-1]
            runs[-1:] = [kept, runs[-1][len(kept) :]]
        runs[-1].append(row)
    return runs


def _tabular(table: Table, rows: list[list[str]], columns: list[int], widths: list[float]) -> str:
    def line(cells: list[str], is_header: bool = False) -> str:
        texts = [
            _wrapped(cells[at], widths[at], at < table.names, is_header)
            if is_header or at < table.names
            else re.sub("^-", "$-$", _escaped(cells[at]))
            for at in columns
        ]
        return " & ".join(texts) + r" \\"

    body = [line(row) for row in rows[:1]]
    for above, row in pairwise(rows):
        if table.names == 1:
            body.append(line(row))
        elif row[0] == above[0]:
            body.append(line(["", *row[1:]]))
        else:
            body += [r"\addlinespace[2pt]", line(row)]
    alignment = "l" * table.names + "r" * (len(columns) - table.names)
    rules = [r"\toprule", line(table.header, is_header=True), r"\midrule", *body, r"\bottomrule"]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *rules, r"\end{tabular}"])


def _wrapped(text: str, width: float, is_name: bool, is_header: bool) -> str:
    if _width(text) <= width:
        return _escaped(text)
    pieces = []
    for word in BREAKS_AFTER.split(text):
        pieces += [word] if _width(word.strip()) <= width else list(word)
    content = r"\allowbreak{}".join(map(_escaped, filter(None, pieces)))
    ragged, base = r"\raggedright" if is_name else r"\raggedleft", "b" if is_header else "t"
    return rf"\parbox[{base}]{{{width:.1f}em}}{{{ragged}\strut {content}\strut}}"


def _lines(cells: list[str], widths: list[float]) -> int:
    """About how many a row takes."""
    shares = (_width(cell) / (width or 1) for cell, width in zip(cells, widths, strict=True))
    return max(1 if share <= 1 else math.ceil(share + 0.3) for share in shares)


def _width(text: str) -> float:
    """At least that of the typeset text."""

    def of_letter(letter: str) -> float:
        if letter != "†" and _BEYOND_PDFLATEX.match(letter):
            return _CODE_POINT_WIDTH
        return next((w for kind, w in _LETTER_WIDTHS if kind.match(letter)), _WIDEST_LETTER)

    return sum(map(of_letter, text))


def _escaped(text: str) -> str:
    def with_fallback(letters: re.Match[str]) -> str:
        code_points = " ".join(f"U+{ord(letter):04X}" for letter in letters[0])
        return rf"\fwcodeunicode{{{letters[0]}}}{{({code_points})}}"

    return _BEYOND_PDFLATEX.sub(with_fallback, re.sub("-(?=-)", "-{}", text.translate(_ESCAPES)))
