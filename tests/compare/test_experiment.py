import inspect
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fwcode
from fwcode import FwcodeError
from fwcode.compare import Metric, Program, read_experiment
from fwcode.compare.experiment import parse_experiment

EXPERIMENT = """\
images = ["café/*.png"]
codecs = ["jpeg", "webp:method=2", "mine"]
bpp = [2, 1.5]
anchor = "jpeg"
frame = 0
out = "report"
jobs = 2

[programs.mine]
encoder = ["enc", "-q", "{quality}", "{input}", "{output}"]
decoder = ["dec"]
worst = 1
best = 100
suffix = ".my"
timeout = 5
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_file_gives_the_arguments_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "x.toml").write_text(EXPERIMENT, encoding, newline=newline)
    encoder = ["enc", "-q", "{quality}", "{input}", "{output}"]
    program = Program("mine", encoder, ["dec"], 1, 100, ".my", 5, str(tmp_path))
    assert read_experiment(tmp_path / "x.toml") == {
        "images": [str(tmp_path / "café/*.png")],
        "codecs": ["jpeg", "webp:method=2", program],
        "bpp": [1.5, 2],
        **{"anchor": "jpeg", "frame": 0, "out": tmp_path / "report", "jobs": 2},
    }


def test_paths_are_beside_the_file_even_in_a_folder_with_brackets(tmp_path, crops):
    (folder := tmp_path / "run [1]").mkdir()
    for name in ("a.png", "b[0].pgm"):
        fwcode.write_image(folder / name, crops["grey"])
    (folder / "x.toml").write_text("images = ['*.png', 'b[0].pgm']\ncodecs = 'jpeg'\nbpp = 1")
    rows = fwcode.compare(**read_experiment(folder / "x.toml"))
    assert [(row["image"], row["status"]) for row in rows] == [("a.png", "ok"), ("b[0].pgm", "ok")]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("codecs", "codec", "unknown key 'codec'; did you mean 'codecs'"),
        ("jobs", "zzz", "unknown key 'zzz'; the keys are images"),
        ("timeout", "timout", r"'timout' in \[programs.mine\]; did you mean 'timeout'"),
        ("timeout", "jobs", "move it above"),
        ('decoder = ["dec"]', "", "needs the key 'decoder'"),
        ('["dec"]', '"dec -x"', "list of quoted arguments"),
        ("{quality}", "{qualty}", "has {qualty}; it may have"),
        ("worst = 1", "", "needs worst and best"),
        ("programs.mine", "programs.jpeg", "already a codec"),
        ("[programs.mine]", "[[programs]]", "table of its own"),
        ("[2, 1.5]", '["1,5"]', "positive number"),
        ("[2, 1.5]", "nan", "positive number"),
        ("[2, 1.5]", "9" * 400, "too large"),
        ("[2, 1.5]", "0x" + "f" * 5000, "not valid TOML"),
        ("[2, 1.5]", "[" * 5000, "not valid TOML"),
        ("timeout = 5", "timeout = " + "9" * 400, "must be a number"),
        (EXPERIMENT, "# nothing", "it is empty"),
        ("jobs = 2", "jobs = true", "jobs must be"),
        ('anchor = "jpeg"', 'anchor = "avif"', "not one of the codecs"),
        ("café/", "C:\\photos\\", "line 1.*Windows paths"),
    ],
    ids=lambda text: text[:12],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "x.toml").write_text(EXPERIMENT.replace(old, new), "utf-8")
    with pytest.raises(FwcodeError, match=f"x.toml: .*{message}"):
        read_experiment(tmp_path / "x.toml")


def test_the_western_code_page_is_read_and_other_bytes_are_refused():
    arguments, _ = parse_experiment('out = "café’s"'.encode("cp1252"), Path())  # noqa: RUF001
    assert arguments["out"].name == "caf\xe9\u2019s"
    with pytest.raises(FwcodeError, match="line 1 is not UTF-8"):
        parse_experiment(b'out = "\x81"', Path())


ODD_VALUES = [
    *("true", "-1", "0", "inf", "nan", "1e308", "9" * 400, "1979-05-27", "07:32:00", "{}", "[]"),
    *(
        '""',
        '"\\u0000"',
        '"~nobody"',
        '"a\\nb"',
        f'"{"x" * 5000}"',
        "[[1]]",
        "[{a = 1}]",
        "{a = 1}",
    ),
    *('["jpeg:quality=1e999"]', f'["webp:quality={"9" * 400}"]', f'["jxl:effort={"9" * 5000}"]'),
    *('["jpeg:"]', '[":"]', '["jpeg:quality=[]"]', '["jpeg:=1"]', '["{", "}"]', "[true, 1]"),
]


@pytest.mark.parametrize("line", [line for line in EXPERIMENT.splitlines() if " = " in line])
def test_any_value_gives_an_experiment_or_one_line(tmp_path, line):
    for value in ODD_VALUES:
        text = EXPERIMENT.replace(line, f"{line.split()[0]} = {value}")
        (tmp_path / "x.toml").write_text(text, "utf-8")
        try:
            assert len(read_experiment(tmp_path / "x.toml")) == 7
        except FwcodeError as error:
            assert "\n" not in str(error)


NEWER_KEYS = """\
lossless = true
max_error = [2, 1]
published = ["a.csv"]
keep = true
reuse = "trusted"
metrics = ["mae", "my.py:f:lower", {name = "d", command = ["d", "{original}", "{decoded}"]}]
"""


def test_bounds_metrics_and_published_results(tmp_path):
    program = Metric(["d", "{original}", "{decoded}"], folder=str(tmp_path))
    assert parse_experiment(NEWER_KEYS.encode(), tmp_path)[0] == {
        **{"lossless": True, "max_error": [1, 2], "keep": True, "reuse": "trusted"},
        "published": [tmp_path / "a.csv"],
        "metrics": ["mae", f"{tmp_path / 'my.py'}:f:lower", {"d": program}],
    }
    keys = [line.split()[0] for line in NEWER_KEYS.splitlines()]
    table = 'metrics = {{name = "d", command = ["{{original}}{{decoded}}"], {} = {}}}'
    for value in ODD_VALUES:
        texts = [f"{key} = {value}" for key in keys]
        texts += [table.format(key, value) for key in ("better", "pattern", "suffix", "timeout")]
        for text in texts:
            with suppress(FwcodeError):
                parse_experiment(text.encode(), tmp_path)


@settings(max_examples=300)
@given(st.integers(0, len(EXPERIMENT)), st.integers(0, 9), st.binary(max_size=6))
def test_any_bytes_give_an_experiment_or_a_refusal(start, length, patch):
    data = bytearray(EXPERIMENT.encode())
    data[start : start + length] = patch
    with suppress(FwcodeError):
        arguments, _ = parse_experiment(bytes(data), Path())
        inspect.signature(fwcode.compare).bind(**arguments)
