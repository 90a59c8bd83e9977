import errno
import os

import pytest

from fwcode import FwcodeError
from fwcode.core.atomic import write_atomically


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(errno.ENOSPC, "No space left"), FwcodeError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failure_leaves_the_older_file_and_nothing_else(
    tmp_path, monkeypatch, failure, seen, step
):
    def fail(*_):
        raise failure

    (tmp_path / "out").write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(seen):
        write_atomically(tmp_path / "out", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"out": b"old"}


def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    (real := tmp_path / "real").write_bytes(b"old")
    real.chmod(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (
        True,
        b"new",
        0o600,
    )
