import io
from dataclasses import dataclass

import numpy as np
import pytest

import fwcode
from fwcode.codecs import registry


@dataclass(frozen=True)
class Saved(fwcode.Codec):
    """A user's codec as release 1.0 allowed: a format of its own, and no later argument."""

    name = "saved"
    can_be_lossless = True

    def encode(self, image, *, bpp=None, psnr=None, lossless=False, icc_profile=None):
        assert np.isfinite(image).all() and np.atleast_3d(image).shape[2] <= 4
        np.save(out := io.BytesIO(), image)
        return out.getvalue()

    def decode(self, data, *, zoom=1, enhance=False, partial=False):
        return np.load(io.BytesIO(data))


@pytest.fixture
def users_codec(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    return fwcode.register_codec(Saved).name
