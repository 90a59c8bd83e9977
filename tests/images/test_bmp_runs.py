import struct

import numpy as np
import pytest

import fwcode

PALETTE = np.uint8([(16 * index, 255 - index, index) for index in range(16)])
# A literal of five and a run of one; a run of three; a move up and right; a run of two; the end.
RUNS = bytes.fromhex("0005 1234 5000 01f0 0000  0367 0002 0101  02ab 0001")


def bmp(raster):
    palette = np.c_[PALETTE[:, ::-1], np.zeros(16, np.uint8)].tobytes()
    info = struct.pack("<IiiHHIIiiII", 40, 6, 3, 1, 4, 2, len(raster), 0, 0, 16, 0)
    return b"BM" + struct.pack("<I4xI", 118 + len(raster), 118) + info + palette + raster


def test_runs_of_nibbles(tmp_path):
    (path := tmp_path / "runs.bmp").write_bytes(bmp(RUNS))
    indices = [[0, 0, 0, 0, 10, 11], [6, 7, 6, 0, 0, 0], [1, 2, 3, 4, 5, 15]]
    np.testing.assert_array_equal(fwcode.read_image(path), PALETTE[indices])


@pytest.mark.parametrize("length", range(1, len(RUNS) - 2))
def test_cut_runs_are_refused(tmp_path, length):
    (path := tmp_path / "cut.bmp").write_bytes(bmp(RUNS[:length]))
    with pytest.raises(fwcode.FwcodeError, match="cut short"):
        fwcode.read_image(path)


def test_damaged_runs_are_read_or_refused(tmp_path):
    chance, shapes = np.random.default_rng(0), set()
    for _ in range(200):
        raster = chance.choice(np.uint8([0, 0, 1, 2, 3, 7, 255]), 24).tobytes()
        (path := tmp_path / "damaged.bmp").write_bytes(bmp(raster))
        try:
            shapes.add(fwcode.read_image(path).shape[:2])
        except fwcode.FwcodeError as error:
            assert "cut short" in str(error)
    assert shapes == {(3, 6)}
