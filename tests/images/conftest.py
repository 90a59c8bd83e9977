from pathlib import Path

import pytest
from typer.testing import CliRunner

from fwcode.cli.app import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `fwcode` in an empty folder, and gives the lines of its standard error."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(app, line.split(), prog_name="fwcode", catch_exceptions=False)
        assert result.exit_code == status, result.output
        return [line for line in result.stderr.splitlines() if "compiling" not in line]

    return run


@pytest.fixture
def round_trip(command):
    """Takes a file through a .fwc file to another, and gives the warnings on the way."""

    def run(source, output, flags="--lossless"):
        remarks = command(f"encode {source} a.fwc --codec fw:model=adaptive -f {flags}")
        Path(output).unlink(missing_ok=True)
        remarks += command(f"decode a.fwc {output}")
        return [line for line in remarks if "warning" in line]

    return run
