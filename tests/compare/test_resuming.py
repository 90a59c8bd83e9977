from pathlib import Path

import pytest

import fwcode
from fwcode import FwcodeError
from fwcode.compare import environment

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def measured(toys, tmp_path):
    """Runs a comparison in one folder, and gives the (shape, rate) pairs that were encoded."""

    def run(images, codec=None, bpp=(1, 2)):
        toys.calls.clear()
        fwcode.compare(images, codec or toys.Toy(), bpp, out=tmp_path, reuse="trusted")
        return {call[:2] for call in toys.calls}

    return run


def test_an_interrupted_run_resumes_where_it_stopped(crops, toys, tmp_path, measured, untimed):
    def interrupt(done, total):
        assert total == 4
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fwcode.compare(crops, toys.Toy(), [1, 2], out=tmp_path, progress=interrupt)
    assert not (tmp_path / "results.csv").exists()
    assert measured(crops) == {((64, 64, 3), 2)}
    resumed = fwcode.compare(crops, toys.Toy(), [1, 2], out=tmp_path)
    assert untimed(resumed) == untimed(fwcode.compare(crops, toys.Toy(), [1, 2]))


def test_work_is_keyed_by_content_options_and_version(crops, toys, measured, monkeypatch):
    image = crops["grey"].copy()
    assert len(measured({"a": image})) == 2
    assert not measured({"renamed": image})
    assert measured(image, bpp=[1, 2, 3]) == {((64, 80), 3)}
    assert len(measured(image.reshape(80, 64))) == 2
    assert len(measured(image, toys.Toy("another option"))) == 2
    image[0, 0] ^= 1
    assert len(measured(image)) == 2
    monkeypatch.setitem(environment.deciding_versions(), "fwcode", "99")
    assert len(measured(image)) == 2
    with open(toys.__file__, "a") as source:
        source.write("# edited\n")
    assert len(measured(image)) == 2
    assert not measured(image)


def test_failures_and_damaged_entries_are_measured_again(crops, toys, measured, tmp_path):
    assert measured(crops, toys.Toy("raises")) == measured(crops, toys.Toy("raises")) != set()
    measured(crops)
    cut, emptied, *_ = (tmp_path / ".fwcode-cache").glob("[0-9a-f]*")
    cut.write_bytes(cut.read_bytes()[:-9])
    emptied.write_bytes(b"")
    assert len(measured(crops)) == 2


def test_an_edited_output_is_replaced_only_by_force(crops, measured, tmp_path):
    measured(crops)
    (tmp_path / "results.csv").write_text("my notes")
    with pytest.raises(FwcodeError, match="--force"):
        measured(crops)
    assert (tmp_path / "results.csv").read_text() == "my notes"
    fwcode.compare(crops, "jpeg", 1, out=tmp_path, force=True)
    assert "jpeg" in (tmp_path / "results.csv").read_text()


def test_an_input_is_never_replaced(crops, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plots").mkdir()
    fwcode.write_image("plots/psnr.png", crops["grey"])
    with pytest.raises(FwcodeError, match="also an input"):
        fwcode.compare("plots", "jpeg", 1, out=tmp_path, force=True)
    with pytest.raises(FwcodeError, match="cannot write in the folder"):
        fwcode.compare("plots", "jpeg", 1, out="plots/psnr.png")
