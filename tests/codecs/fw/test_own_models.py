import io

import numpy as np
import pytest

import fwcode
from fwcode.codecs.fw.models import library
from fwcode.codecs.fw.models.description import Role
from fwcode.codecs.fw.models.model import Model


def altered(**changes):
    model = library.shipped_model("learned-fractal")
    return library.model_bytes(Model(model.description, model.arrays | changes))


@pytest.fixture
def weights(tmp_path):
    (path := tmp_path / "own.npz").write_bytes(altered(note=np.arange(3)))
    return path


def test_a_file_names_its_model_and_finds_it_again(weights, camera, monkeypatch):
    image = camera[64:192, 192:320]
    data = fwcode.encode(image, weights=weights, bpp=1)
    decoded = fwcode.decode(data)
    assert fwcode.psnr(image, decoded) > 33
    monkeypatch.setattr(library, "_opened", {})
    monkeypatch.delenv("FWCODE_WEIGHTS", raising=False)
    with pytest.raises(fwcode.FwcodeError, match="set FWCODE_WEIGHTS"):
        fwcode.decode(data)
    for place in (weights, weights.parent):
        monkeypatch.setattr(library, "_opened", {})
        monkeypatch.setenv("FWCODE_WEIGHTS", str(place))
        np.testing.assert_array_equal(fwcode.decode(data), decoded)


@pytest.mark.parametrize(
    "contents",
    [
        lambda: b"",
        lambda: altered()[:5000],
        lambda: altered(priors=np.zeros(3, np.uint16)),
        lambda: altered(**{"code.luma.h.scale": np.ones((3, 2), np.float32)}),
        lambda: altered(**{"code.luma.h.weights1": np.ones((16, 2), np.int16)}),
        lambda: altered(**{"code.luma.h.shifts": np.uint8([8, 8])}),
    ],
)
def test_malformed_weights_are_refused(tmp_path, contents):
    (path := tmp_path / "bad.npz").write_bytes(contents())
    with pytest.raises(fwcode.FwcodeError, match="not a weights file"):
        fwcode.get_codec("fw", weights=path)


@pytest.mark.slow
def test_a_warm_start_keeps_the_weights_of_shared_inputs():
    pytest.importorskip("torch")
    from fwcode.codecs.fw.fitting.warm_start import warm_start

    donor, role = library.shipped_model("learned-plain"), Role(False, False, 1)
    started = warm_start(library.description_of("learned-fractal"), donor)
    assert started.is_well_formed()
    old, new = (
        dict(zip(m.description.roles[role].inputs, m.arrays[f"{role}.weights0"][5], strict=False))
        for m in (donor, started)
    )
    assert new == dict.fromkeys(new, 0) | old


def test_other_refusals(tmp_path, weights):
    np.savez(tmp_path / "new.npz", kind=np.uint8([9, 1, 1, 0]))
    for options, words in [
        ({"weights": tmp_path / "none.npz"}, "cannot read the weights"),
        ({"weights": tmp_path / "new.npz"}, "upgrade fwcode"),
        ({"weights": weights, "model": "adaptive"}, "no other option"),
        ({"weights": weights, "tune": "perceptual"}, "release 1.0"),
    ]:
        with pytest.raises(fwcode.FwcodeError, match=words):
            fwcode.get_codec("fw", **options)
    for images, options in [([], {}), (np.ones((9, 9)), {}), ([np.ones((9, 9))], {"rounds": 0})]:
        with pytest.raises(fwcode.FwcodeError):
            fwcode.fit_model(images, **options)


@pytest.mark.parametrize("path", sorted(library.FOLDER.iterdir()), ids=lambda path: path.stem)
def test_shipped_models_pass_the_same_checks(path):
    assert library.open_model(path).description is library.description_of(path.stem)


@pytest.mark.slow
def test_a_model_fitted_to_a_kind_of_image_codes_it_better(tmp_path, coffee):
    """The kind is a camera's raw mosaic, of one colour for each pixel."""
    pytest.importorskip("torch")
    rows, columns = np.indices((160, 120))
    *taught, unseen = (
        coffee[120 + rows, left + columns, rows % 2 + columns % 2] for left in (0, 120, 360, 240)
    )
    fitted = fwcode.fit_model(taught, rounds=2)
    assert np.load(io.BytesIO(fitted))["kind"].tolist() == [2, library.SHIPPED.index("photo-2")]
    (path := tmp_path / "mosaic.npz").write_bytes(fitted)
    own, shipped = (fwcode.encode(unseen, psnr=32, weights=weights) for weights in (path, None))
    assert len(own) < 0.95 * len(shipped)
