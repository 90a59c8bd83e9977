import pytest
import typer
from typer.testing import CliRunner

import fwcode
from fwcode.cli.truncate import command


@pytest.fixture
def truncate(tmp_path, monkeypatch, camera):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.fwc").write_bytes(fwcode.encode(camera, "spiht", bpp=0.5))
    app = typer.Typer()
    app.command()(command)
    return lambda line: CliRunner().invoke(app, line, catch_exceptions=False)


def test_it_writes_the_shorter_file(truncate, tmp_path, camera):
    assert "8,192 bytes, 0.2500 bpp" in truncate("in.fwc out.fwc --bpp 0.25").output
    assert (tmp_path / "out.fwc").read_bytes() == fwcode.encode(camera, "spiht", bpp=0.25)


def test_it_replaces_an_output_only_by_force_and_never_its_input(truncate, tmp_path):
    (tmp_path / "out.fwc").write_bytes(b"mine")
    with pytest.raises(fwcode.FwcodeError, match="--force"):
        truncate("in.fwc out.fwc --bpp 0.25")
    with pytest.raises(fwcode.FwcodeError, match="also an input"):
        truncate("in.fwc in.fwc --bpp 0.25 --force")
    assert truncate("in.fwc out.fwc --bpp 0.25 --force").exit_code == 0
