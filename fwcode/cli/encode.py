"""`fwcode encode`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli import batch
from fwcode.cli.common import Force, Frame, about, check_output, say
from fwcode.core.errors import FwcodeError

_NATIVE_SUFFIXES = {
    "jpeg": (".jpg", ".jpeg"),
    "jpeg2000": (".j2k", ".jp2", ".j2c"),
    "webp": (".webp",),
    "avif": (".avif",),
    "jxl": (".jxl",),
}


def command(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="Images, WAV files or folders.")
    ],
    output: Annotated[
        str, typer.Argument(metavar="OUTPUT", help="A .fwc file, or a folder for several.")
    ],
    codec: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="name:key=value:key=value; `fwcode codecs` lists them. By default fw, or "
            "fw-signal for sound, or interval with --upper.",
        ),
    ] = None,
    bpp: Annotated[
        float | None, typer.Option(metavar="BITS", help="At most this many bits per pixel.")
    ] = None,
    psnr: Annotated[
        float | None, typer.Option(metavar="DB", help="At least this PSNR in decibels.")
    ] = None,
    lossless: Annotated[bool, typer.Option("--lossless", help="Keep every sample exact.")] = False,
    max_error: Annotated[
        float | None, typer.Option(metavar="N", help="No sample is off by more than this.")
    ] = None,
    frame: Frame = None,
    upper: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE", help="Upper bounds of an image whose lower ones are INPUT."),
    ] = None,
    drop_profile: Annotated[
        bool, typer.Option("--drop-profile", help="Leave the ICC profile out of the file.")
    ] = False,
    force: Force = False,
) -> None:
    """Compress images or sound.

    Give at most one of --bpp, --psnr, --max-error and --lossless; with none, the codec chooses a
    quality.
    """
    from fwcode.codecs.registry import get_codec
    from fwcode.core.goal import check_target

    if (bpp is not None) + (psnr is not None) + lossless > 1:
        raise typer.BadParameter("give only one of --bpp, --psnr and --lossless")
    check_target(bpp, psnr, lossless, max_error)
    if upper is not None and batch.is_batch(inputs, output):
        raise typer.BadParameter("--upper goes with one input and one output file")
    if codec is not None:
        get_codec(codec)  # a misspelt option is refused once, not for every file
    target = {"bpp": bpp, "psnr": psnr, "lossless": lossless}
    encoder = _Encoder(codec, target, max_error, frame, upper, drop_profile, force)
    task = batch.Task("encoding", "images or WAV files", _is_input, encoder.convert)
    batch.run(task, inputs, output, force)


def _is_input(path: Path) -> bool:
    from fwcode.images.files import is_image_file

    return is_image_file(path) or path.suffix.lower() == ".wav" or _is_sound(path)


def _is_sound(path: Path) -> bool:
    from fwcode.sound.wav import is_wav

    return path.is_file() and is_wav(path)  # looking into a pipe would use up its first bytes


@dataclass(frozen=True)
class _Encoder:
    spec: str | None
    target: dict[str, Any]
    max_error: float | None
    frame: int | None
    upper: Path | None
    drop_profile: bool
    force: bool

    def convert(self, source: Path, claim: batch.Claim) -> str:
        from fwcode.codecs.registry import get_codec
        from fwcode.core.atomic import write_atomically

        is_sound = self.upper is None and _is_sound(source)
        usual = "fw-signal" if is_sound else "interval" if self.upper else "fw"
        codec = get_codec(usual if self.spec is None else self.spec)
        suffixes = _NATIVE_SUFFIXES.get(codec.name, (".fwc",))
        output = claim(suffixes[0])
        if self.upper:
            check_output(output, self.force, self.upper)
        _check_suffix(output, suffixes, codec.name)
        data, rate = (self._sound if is_sound else self._image)(source, codec)
        write_atomically(output, data)
        return f"{source} -> {output}: {len(data):,} bytes, {rate}"

    def _sound(self, source: Path, codec: Any) -> tuple[bytes, str]:
        from fwcode.images.sound import read_wav

        if not hasattr(codec, "encode_sound"):
            raise FwcodeError(f"{source} is sound, which {codec.name} cannot code; use fw-signal")
        sound = read_wav(source)
        with about(source):
            data = codec.encode_sound(sound, **self.target, **codec.bound_argument(self.max_error))
        return data, f"{8 * len(data) / sound.samples.size:.3f} bits per sample"

    def _image(self, source: Path, codec: Any) -> tuple[bytes, str]:
        from fwcode.images.files import read_picture

        if self.upper and codec.name != "interval":
            raise FwcodeError(f"--upper needs the interval codec, not {codec.name}")
        if codec.name == "interval" and not self.upper:
            raise FwcodeError("the interval codec needs upper bounds; give them with --upper")
        pixels, profile = read_picture(source, frame=self.frame)
        area = pixels.shape[0] * pixels.shape[1]
        if self.upper:
            pixels = self._with_upper(source, pixels, self.upper)
        with about(source):
            profile = None if self.drop_profile else profile
            data = _encode(
                codec, pixels, profile, self.target | codec.bound_argument(self.max_error)
            )
        return data, f"{8 * len(data) / area:.3f} bpp"

    def _with_upper(self, source: Path, lower: Any, path: Path) -> Any:
        import numpy as np

        from fwcode.images.files import read_image

        upper = read_image(path, frame=self.frame)
        if (lower.shape, lower.dtype) != (upper.shape, upper.dtype):
            raise FwcodeError(
                f"the bounds must match, but {source} is {lower.shape} of {lower.dtype} "
                f"and {path} is {upper.shape} of {upper.dtype}"
            )
        return np.stack([lower, upper])


def _encode(codec: Any, pixels: Any, profile: bytes | None, target: dict[str, Any]) -> bytes:
    """Encode; where the profile may be why that is refused, name the flag that leaves it out."""
    try:
        return codec.encode(pixels, icc_profile=profile, **target)
    except FwcodeError as error:
        if profile and any(words in str(error) for words in ("ICC profile", "too small")):
            raise FwcodeError(f"{error}; --drop-profile leaves out the ICC profile") from error
        raise


def _check_suffix(output: Path, suffixes: tuple[str, ...], codec: str) -> None:
    """`fwcode encode *.png --force` on two files must not destroy the second."""
    from fwcode.images.files import IMAGE_SUFFIXES

    suffix = output.suffix.lower()
    if suffix in (IMAGE_SUFFIXES | {".wav"}) - {*suffixes}:
        raise FwcodeError(
            f"{codec} writes {suffixes[0]} files, so {output} cannot be its output; "
            "end the command with such a file, or a folder"
        )
    if suffix == ".fwc" and suffix not in suffixes:
        say(f"warning: {codec} writes {suffixes[0]} files, which `fwcode decode` does not read")
