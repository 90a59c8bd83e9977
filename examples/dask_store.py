"""Dask writes a field of any size to a Zarr store, one chunk at a time, so memory stays flat.

python examples/dask_store.py field.zarr 512 1024 1024

It needs `pip install "fwcode[zarr]" "dask[array]"`.
"""

import sys

import dask.array
import numpy as np
import zarr

CHUNKS = (32, 128, 128)
MAX_ERROR = 0.01


def temperature(time, y, x):
    """Stands in for a simulation or a reader: Dask calls it with the coordinates of one chunk."""
    eddies = np.sin(x / 17 + 3 * np.sin(y / 29 - time / 11)) * np.cos(y / 13 + time / 23)
    return (280 + 15 * np.cos(y / 300) + 4 * eddies).astype(np.float32)


def main(path, shape):
    sides = zip(shape, CHUNKS, strict=True)
    axes = [dask.array.arange(side, chunks=chunk, dtype="f4") for side, chunk in sides]
    field = dask.array.map_blocks(temperature, *dask.array.meshgrid(*axes, indexing="ij"))

    configuration = {"codec": "fw:effort=fast", "max_error": MAX_ERROR}
    store = zarr.create_array(
        path,
        shape=shape,
        chunks=CHUNKS,
        dtype=field.dtype,
        serializer={"name": "fwcode", "configuration": configuration},
        compressors=None,
    )
    field.store(store, lock=False)  # no two tasks share a chunk, so none needs a lock

    error = abs(dask.array.from_zarr(path) - field).max().compute()
    print(f"times smaller: {store.nbytes / store.nbytes_stored():.1f}")
    print(f"largest error: {error:.6f}")


if __name__ == "__main__":
    main(sys.argv[1], tuple(map(int, sys.argv[2:])) or (64, 256, 256))
