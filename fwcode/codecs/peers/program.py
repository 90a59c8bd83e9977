"""Any pair of command-line programs as a codec. They are fed PNM and run without a shell."""

import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fwcode.codecs.peers.base import Knob, Peer, Pixels
from fwcode.core import programs
from fwcode.core.errors import FwcodeError
from fwcode.images.formats.pnm import write_pnm
from fwcode.images.formats.reading import parse

_FILES = ("input", "output")
_SETTINGS = ("quality", "bpp")
_LARGEST_SETTING = 1e9


@dataclass(frozen=True)
class Program(Peer):
    """An external encoder and decoder, for comparisons.

    Parameters
    ----------
    name : str
        What reports call it.
    encoder, decoder : list of str
        Argument lists. ``{input}`` and ``{output}`` stand for files; without them, standard input
        and output are used. The encoder may have ``{quality}`` or ``{bpp}``, which is searched.
    worst, best : number
        The ends of ``{quality}``. If both are integers, only integers are tried.
    suffix : str
        The extension of the compressed file, for programs that look at it.
    timeout : float
        Seconds allowed for one run.
    folder : str, optional
        Where the programs run, on machines that have this folder.
    """

    sample_types = ("uint8", "uint16")
    channel_counts = (1, 3)

    name: str  # type: ignore[misc]
    encoder: tuple[str, ...]
    decoder: tuple[str, ...]
    worst: int | float | None = None
    best: int | float | None = None
    suffix: str = ".bin"
    timeout: float = programs.USUAL_TIMEOUT
    folder: str | None = None

    def check_options(self) -> None:
        if not re.fullmatch(r"\w[\w.+ -]*", self.name):
            raise FwcodeError(f"a program's name is letters, digits and .+-, not {self.name!r}")
        self._check_arguments("encoder", _FILES + _SETTINGS)
        self._check_arguments("decoder", _FILES)
        if not re.fullmatch(r"\.\w{1,16}", self.suffix):
            raise FwcodeError(f"the suffix of {self.name} must be like '.jpg', not {self.suffix!r}")
        self.check_range("timeout", programs.SHORTEST_TIMEOUT, programs.LONGEST_TIMEOUT)
        if self._takes("quality") and self._takes("bpp"):
            raise FwcodeError(
                f"the encoder of {self.name} may have {{quality}} or {{bpp}}, not both"
            )
        if not self._takes("quality"):
            if (self.worst, self.best) != (None, None):
                raise FwcodeError(
                    f"{self.name} has worst or best, but no {{quality}} in its encoder"
                )
        elif self.worst is None or self.best is None or self.worst == self.best:
            raise FwcodeError(f"{self.name} needs worst and best, the two ends of {{quality}}")
        else:
            self.check_range("worst", -_LARGEST_SETTING, _LARGEST_SETTING)
            self.check_range("best", -_LARGEST_SETTING, _LARGEST_SETTING)

    def _check_arguments(self, role: str, allowed: tuple[str, ...]) -> None:
        words = programs.check_command(getattr(self, role), f"the {role} of {self.name}", allowed)
        object.__setattr__(self, role, words)

    def _takes(self, setting: str) -> bool:
        return any(f"{{{setting}}}" in word for word in self.encoder)

    @property
    def fixed_setting(self) -> float | None:
        return None if any(map(self._takes, _SETTINGS)) else 0

    @property
    def file_suffix(self) -> str:  # type: ignore[override]
        return self.suffix

    def knob_for(self, image: Pixels, bpp: float | None) -> Knob:
        if self.worst is None or self.best is None:
            return Knob("bpp", worst=0.001, best=64, usual=bpp or 1, proportional=True)
        whole = isinstance(self.worst, int) and isinstance(self.best, int)
        proportional = not whole and min(self.worst, self.best) > 0
        middle = (self.worst + self.best) / 2
        return Knob("quality", self.worst, self.best, middle, whole, proportional)

    def files_used(self) -> list[Path]:
        """The executables and scripts that the arguments name on this machine."""
        commands = (self.encoder, self.decoder)
        return [path for words in commands for path in programs.files_named(words, self.folder)]

    def write(self, image: Pixels, setting: float | None, icc_profile: bytes | None) -> bytes:
        source = "image.pgm" if image.ndim == 2 else "image.ppm"
        pnm = write_pnm(np.atleast_3d(image))
        return self._run(self.encoder, pnm, source, f"coded{self.suffix}", setting)

    def read(self, data: bytes) -> Pixels:
        output = self._run(self.decoder, data, f"coded{self.suffix}", "decoded.pnm")
        try:
            pixels = np.atleast_3d(parse(output, None).pixels)
        except ValueError as error:
            raise FwcodeError(f"cannot read what {self.decoder[0]} wrote: {error}") from error
        return pixels[..., 0] if pixels.shape[2] == 1 else pixels

    def _run(
        self,
        words: tuple[str, ...],
        data: bytes,
        source_name: str,
        target_name: str,
        setting: float | None = None,
    ) -> bytes:
        """Each run has a new folder, so a decoder never sees the original."""
        with tempfile.TemporaryDirectory(prefix="fwcode-") as scratch:
            source, target = Path(scratch, source_name), Path(scratch, target_name)
            source.write_bytes(data)
            values = {"input": source, "output": target, "quality": setting, "bpp": setting}
            piped_in, piped_out = (f"{{{name}}}" not in " ".join(words) for name in _FILES)
            with (
                open(source if piped_in else os.devnull, "rb") as stdin,
                open(target if piped_out else os.devnull, "wb") as stdout,
            ):
                command = programs.fill_command(words, values)
                programs.run_program(command, self.timeout, self.folder, stdin, stdout)
            if not (target.is_file() and target.stat().st_size):
                raise FwcodeError(f"{words[0]} wrote nothing; check {{output}} in its arguments")
            return target.read_bytes()
