import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwcode import FwcodeError
from fwcode.ifs.measures import (
    EXAMPLES,
    AffineMap,
    choose_entry,
    format_fractint,
    invariant_measure,
    parse_fractint,
)

TEXT = """; Größe {not an entry}
cube (3D) {
  .5 0 0 0 .5 0 0 0 .5 0 0 0 1
}
Pair { ; two maps
  0 0 0 .16 0 0 .33 ; singular
\t.1 .2 -.3 4e-1 5 +6. .66 }
"""
PAIR = AffineMap([0, 0.16], [0, 0]), AffineMap([[0.1, 0.2], [-0.3, 0.4]], [5, 6])


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be")),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r"),
        TEXT.replace("Größe", "a\x85b").encode("latin-1"),  # an ellipsis in Windows, not a line end
        TEXT.replace(".1 .2 -.3", ".1, .2,\N{MINUS SIGN}.3"),
        TEXT.replace("4e-1 ", "4e-1\n"),
    ],
)
def test_every_spelling_gives_the_same_maps(data):
    cube, pair = parse_fractint(data)
    assert cube.system is None and "cube, line 2" in cube.problem
    assert (pair.name, pair.line, pair.notes, pair.system.maps) == ("Pair", 5, (), PAIR)
    np.testing.assert_allclose(pair.system.probabilities, [1 / 3, 2 / 3])


def test_choosing():
    entries = parse_fractint(TEXT)
    assert choose_entry(entries).name == choose_entry(entries, "PAIR").name == "Pair"
    with pytest.raises(FwcodeError, match=r"cube.*three-dimensional"):
        choose_entry(entries, "cube")
    with pytest.raises(FwcodeError, match="cube, Pair"):
        choose_entry(entries, "fern")


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (".5 0 0 .5 0 0 1\n.5 0 0 .5 0 x 1}", "line 3: 'x'"),
        (".5 0 0 .5 0 0 1e999}", "line 2: '1e999'"),
        (".5 0 0 .5 1/0 0 1}", "line 2: '1/0'"),
        (".5 0 0 .5 0 0\n.5 0 0 .5 0 0 1}", "line 2: a map has 7 numbers"),
        ("0,5 0,0 0,0 0,5 0,0 0,0 1,0}", "line 2: '0,5' has a decimal comma"),
        (".5 0 0 .5 0 0 0}", "line 1: it has no map"),
        (".5 0 0 .5 0 0 1", "line 1: its brace is never closed"),
    ],
)
def test_a_bad_entry_gives_its_line_and_spares_the_next(body, cause):
    bad, good = parse_fractint("bad {\n" + body + "\ngood { .5 0 0 .5 0 0 1 }")
    assert cause in bad.problem and len(good.system) == 1


@pytest.mark.parametrize(
    ("text", "cause"), [("", "no entry"), ("\n}", "line 2"), ("1 2", "line 1")]
)
def test_text_without_entries(text, cause):
    with pytest.raises(FwcodeError, match=cause):
        parse_fractint(text)


@pytest.mark.parametrize("count", [2, 7])
def test_maps_may_have_six_numbers_and_fractions(count):
    (entry,) = parse_fractint("a {\n" + "1/3 0 0 1/3 -2/3 0\n" * count + "}")
    np.testing.assert_array_equal(entry.system.matrices, [np.eye(2) / 3] * count)
    np.testing.assert_array_equal(entry.system.displacements, [[-2 / 3, 0]] * count)
    np.testing.assert_allclose(entry.system.probabilities, 1 / count)


def test_changed_probabilities_are_noted():
    (entry,) = parse_fractint("a {\n.5 0 0 .5 0 0 -.1\n.5 0 0 .5 1 0 3\n}")
    assert entry.system.probabilities.tolist() == [0, 1]
    assert "line 2: a negative" in entry.notes[0] and "sum to 3" in entry.notes[1]


def test_writing_round_trips():
    entries = parse_fractint(format_fractint(EXAMPLES, comment="two\nlines"))
    assert [entry.name for entry in entries] == list(EXAMPLES)
    for entry, system in zip(entries, EXAMPLES.values(), strict=True):
        assert entry.system.maps == system.maps
        np.testing.assert_allclose(entry.system.probabilities, system.probabilities, rtol=1e-15)
    with pytest.raises(FwcodeError, match="cannot name"):
        format_fractint({"a b": EXAMPLES["fern"]})


@given(st.integers(0, len(TEXT)), st.integers(0, 5), st.binary(max_size=6))
def test_any_damage_gives_entries_or_a_refusal(at, cut, noise):
    with contextlib.suppress(FwcodeError):
        entries = parse_fractint(TEXT[:at].encode() + noise + TEXT[at + cut :].encode())
        assert entries and all((e.system is None) == bool(e.problem) for e in entries)


@pytest.mark.parametrize(("name", "flat", "solid"), [("fractint", 13, 7), ("fract205", 5, 0)])
def test_fractints_own_files(corpus, name, flat, solid):
    entries = parse_fractint((corpus / "ifs" / f"{name}.ifs").read_bytes())
    systems = [entry.system for entry in entries if entry.system]
    assert (len(systems), len(entries)) == (flat, flat + solid)
    for system in systems:
        assert invariant_measure(system, 24).sum() == pytest.approx(1)
