"""NumPy's own array file."""

import io

import numpy as np

from fwcode.core.limits import check_size
from fwcode.images.formats.picture import Picture, Pixels


def read(data: bytes) -> Picture:
    file, npy = io.BytesIO(data), np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    check_size(read_header(file)[0])
    return Picture(np.load(io.BytesIO(data), allow_pickle=False))


def write(samples: Pixels) -> bytes:
    out = io.BytesIO()
    np.save(out, samples, allow_pickle=False)
    return out.getvalue()
