import dataclasses
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fwcode import FwcodeError, set_pixel_limit
from fwcode.core import container
from fwcode.core.binary import Reader, varint
from fwcode.core.container import Header

HEADER = Header("fw", 1, (300, 2, 3), np.dtype("uint16"))
FILE = container.pack(HEADER, b"payload")


def test_the_bytes_are_those_of_the_specification():
    body = bytes([1, 1, 0x21, 0xAC, 0x02, 2, 3]) + b"payload"
    assert b"\x89FWC\x01" + zlib.crc32(body).to_bytes(4, "little") + b"\x0e" + body == FILE


@given(
    st.sampled_from(["fw", "moments", "my-códec"]),
    st.lists(st.integers(1, 120), min_size=1, max_size=4),
    st.sampled_from(container.SAMPLE_TYPES),
    st.none() | st.binary(min_size=1),
    st.none() | st.integers(1, 400_000),
    st.binary(max_size=300),
)
def test_round_trip(codec, shape, dtype, profile, sample_rate, payload):
    header = Header(codec, 3, tuple(shape), np.dtype(dtype), profile, sample_rate)
    data = container.pack(header, payload)
    assert container.unpack(data) == (header, payload)
    assert header.file_size(len(payload)) == len(data)


def test_at_most_24_bytes_surround_the_largest_payload():
    header = Header("fw", 1, (12_500, 20_000, 4), np.dtype("float64"))
    assert header.file_size(1 << 33) - (1 << 33) <= 24


@given(st.integers(0, 20_000))
def test_payload_room_is_the_most_that_fits(size):
    room = HEADER.payload_room(size)
    assert HEADER.file_size(max(room + 1, 0)) > size
    assert room < 0 or HEADER.file_size(room) <= size


@given(st.integers(0, 2**63 - 1))
def test_varints(value):
    assert Reader(varint(value)).varint() == value


def test_every_flipped_bit_and_every_cut_is_refused():
    flipped = (
        FILE[:at] + bytes([FILE[at] ^ 1 << bit]) + FILE[at + 1 :]
        for at in range(len(FILE))
        for bit in range(8)
    )
    for data in [*flipped, *(FILE[:size] for size in range(len(FILE))), FILE + b"\0"]:
        with pytest.raises(FwcodeError):
            container.unpack(data)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"\x89PNG\r\n", "not a .fwc file"),
        ("photo.fwc", "expected the bytes"),
        (FILE[:-2], "--partial"),
        (FILE[:4] + b"\x03" + FILE[5:], "upgrade fwcode"),
        (container.seal(bytes([200, 1, 0x10, 1, 1])), "upgrade fwcode"),
        (container.seal(bytes([1, 1, 0x1F, 1, 1])), "upgrade fwcode"),
        (container.seal(bytes([1, 1, 0x10, 0, 1])), "no pixels"),
        (container.seal(bytes([1, 1, 0x10]) + varint(20_000) * 2), "FWCODE_MAX_PIXELS"),
    ],
)
def test_refusals_name_their_cause(data, words):
    with pytest.raises(FwcodeError, match=words):
        container.unpack(data)


def test_the_pixel_limit_moves(monkeypatch):
    monkeypatch.setenv("FWCODE_MAX_PIXELS", "599")
    with pytest.raises(FwcodeError, match="599 pixels"):
        container.unpack(FILE)
    try:
        set_pixel_limit(600)
        assert container.unpack(FILE)[0] == HEADER
    finally:
        set_pixel_limit(None)


def with_fields(fields):
    return dataclasses.replace(HEADER, fields=fields)


def test_the_bytes_of_fields_are_those_of_the_specification():
    body = bytes([1, 1, 0x21, 0xAC, 0x02, 2, 3, 2, 4, 2, 7, 200, 1, 0]) + b"payload"
    data = b"\x89FWC\x02" + zlib.crc32(body, 1).to_bytes(4, "little") + b"\x15" + body
    assert container.pack(with_fields({200: b"", 4: b"\7"}), b"payload") == data
    with pytest.raises(FwcodeError, match="checksum"):
        container.unpack(data[:4] + b"\1" + data[5:])


@given(st.dictionaries(st.integers(1, 999).map(lambda n: 2 * n), st.binary() | st.just(bytes(999))))
def test_fields_round_trip_whether_known_or_not(fields):
    data = container.pack(with_fields(fields), b"payload")
    assert container.unpack(data) == (with_fields(fields), b"payload")
    assert with_fields(fields).file_size(7) == len(data)


def test_an_unknown_field_that_the_samples_need_is_refused():
    with pytest.raises(FwcodeError, match="upgrade fwcode"):
        container.unpack(container.pack(with_fields({999: b""}), b""))


def test_fields_have_a_limit(monkeypatch):
    header = with_fields({2: bytes(600), 4: bytes(600)})
    data = container.pack(header, b"")
    monkeypatch.setattr("fwcode.core.fields.MOST_FIELD_BYTES", 1000)
    with pytest.raises(FwcodeError, match="damaged"):
        container.unpack(data)
    with pytest.raises(FwcodeError, match="strip it"):
        container.pack(with_fields(header.fields), b"")
