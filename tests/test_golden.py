"""Files written by a release decode for ever. Never replace one; scripts/make_golden.py adds."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import fwcode
from fwcode.codecs.fw.models.library import SHIPPED
from fwcode.codecs.fw.modes.mode import Mode
from fwcode.core import container

FOLDER = Path(__file__).with_name("golden")
DIGESTS = dict(line.split()[::-1] for line in (FOLDER / "SHA256SUMS").read_text().splitlines())


@pytest.mark.parametrize("name", DIGESTS)
def test_a_released_file_decodes_as_it_did(name):
    data = (FOLDER / name).read_bytes()
    assert hashlib.sha256(data).hexdigest() == DIGESTS[name]
    decoded, expected = fwcode.decode(data), np.load((FOLDER / name).with_suffix(".npz"))["decoded"]
    assert (decoded.shape, decoded.dtype) == (expected.shape, expected.dtype)
    if fwcode.info(data)["codec"] == "fw" or "lossless" in name:
        assert decoded.tobytes() == expected.tobytes()
    else:
        unit = 1e-6 * np.ptp(expected) if expected.dtype.kind == "f" else 1
        error = np.abs(decoded.astype(float) - expected)
        assert error.max() <= unit
        assert np.mean(error > unit / 2) < 0.01


def test_every_codec_model_and_mode_has_one():
    assert {path.name for path in FOLDER.glob("*.fwc")} == set(DIGESTS)
    files = [(FOLDER / name).read_bytes() for name in DIGESTS]
    facts = [fwcode.info(data) for data in files]
    current = {(name, fwcode.get_codec(name).stream_version) for name in container.CODEC_IDS[1:]}
    assert {(fact["codec"], fact["stream_version"]) for fact in facts} >= current
    ours = [(data, fact) for data, fact in zip(files, facts, strict=True) if fact["codec"] == "fw"]
    assert {container.unpack(data)[1][0] for data, _ in ours} == set(Mode)
    assert {fact["model_name"] for _, fact in ours if "model" in fact} == set(SHIPPED)
    assert max(fact["bytes"].get("sent maps", 0) for _, fact in ours) > 20


def damaged_files():
    """What fuzzing found, and the first half of some golden files under a right checksum."""
    for path in sorted(FOLDER.with_name("findings").glob("*.fwc")):
        yield pytest.param(path.read_bytes(), id=path.stem)
    for name in ("fw-adaptive", "fw-pixel-lossless-text", "fw-pixel-page", "spiht", "lifsm"):
        body = container.unseal((FOLDER / f"{name}.fwc").read_bytes())
        yield pytest.param(container.seal(body[: len(body) // 2]), id=f"half of {name}")


@pytest.mark.parametrize("data", list(damaged_files()))
def test_a_damaged_file_is_read_or_refused(data):
    for request in ({}, {"zoom": 2}, {"enhance": True}, {"enhance": "collage"}):
        try:
            decoded = fwcode.decode(data, **request)
        except fwcode.FwcodeError as error:
            assert "\n" not in str(error)
        else:
            assert np.isfinite(decoded).all()
