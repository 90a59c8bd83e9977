"""`fwcode encode`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from fwcode.cli import batch, streams
from fwcode.cli.common import Force, Frame, about, check_output, say
from fwcode.core.errors import FwcodeError

_NATIVE_SUFFIXES = {
    "jpeg": (".jpg", ".jpeg"),
    "jpeg2000": (".j2k", ".jp2", ".j2c"),
    "webp": (".webp",),
    "avif": (".avif",),
    "jxl": (".jxl",),
    "png": (".png",),
    "jpegls": (".jls",),
    "htj2k": (".j2c", ".jph", ".jhc", ".j2k"),
}
_NOTABLE_GROWTH = 1.1
Command = batch.FilesCommand


def command(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT", help="Images, stacks, WAV files or folders; - is standard input."
        ),
    ],
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT", help="A .fwc file, a folder for several, or - for standard output."
        ),
    ],
    codec: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC",
            help="name:key=value:key=value; `fwcode codecs` lists them. By default fw, or "
            "fw-signal for sound, or interval with --upper.",
        ),
    ] = None,
    effort: Annotated[
        str | None,
        typer.Option(
            metavar="LEVEL", help="fast, normal or high: more time for a smaller file, with fw."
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
    relative_error: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="No sample is off by more than this share of itself, as 0.001."
        ),
    ] = None,
    peak: Annotated[
        float | None,
        typer.Option(metavar="N", help="The full scale for --psnr, such as 4095 for 12-bit data."),
    ] = None,
    frame: Frame = None,
    upper: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE", help="Upper bounds of an image whose lower ones are INPUT."),
    ] = None,
    drop_profile: Annotated[
        bool, typer.Option("--drop-profile", help="Leave the ICC profile out of the file.")
    ] = False,
    strip: Annotated[
        bool,
        typer.Option("--strip", help="Leave out all metadata that does not affect appearance."),
    ] = False,
    force: Force = False,
    skip_existing: batch.SkipExisting = False,
    preserve_times: batch.PreserveTimes = False,
) -> None:
    """Compress images or sound.

    Give at most one of --bpp, --psnr, --max-error, --relative-error and --lossless; with none,
    the codec chooses a quality.
    """
    from fwcode.codecs.layers.target import Target
    from fwcode.codecs.registry import load_codec

    if lossless + sum(given is not None for given in (bpp, psnr, max_error, relative_error)) > 1:
        raise typer.BadParameter(
            "give only one of --bpp, --psnr, --max-error, --relative-error and --lossless"
        )
    if peak is not None and psnr is None:
        raise typer.BadParameter("--peak goes with --psnr")
    target = Target(bpp, psnr, lossless, max_error, peak, relative_error)
    if upper is not None and batch.is_batch(inputs, output):
        raise typer.BadParameter("--upper goes with one input and one output file")
    if effort is not None:
        codec = f"{codec or 'fw'}:effort={effort}"
    chosen = None if codec is None else load_codec(codec)  # once, not for every file
    encoder = _Encoder(chosen, target, frame, upper, drop_profile, strip, force)
    task = batch.Task("encoding", "images or WAV files", _is_input, encoder.convert)
    batch.run(task, inputs, output, batch.Flags(force, skip_existing, preserve_times))


def _is_input(path: Path) -> bool:
    from fwcode.images.files import is_image_file
    from fwcode.sound.wav import is_wav

    return is_image_file(path) or path.suffix.lower() == ".wav" or is_wav(path)


class _InputFile(NamedTuple):
    """What is remembered of a file once it is parsed."""

    size: int
    is_lossy: bool


@dataclass(frozen=True)
class _Encoder:
    codec: Any
    target: Any
    frame: int | None
    upper: Path | None
    drop_profile: bool
    strip: bool
    force: bool

    def convert(self, source: Path, claim: batch.Claim) -> str:
        from fwcode.codecs.registry import get_codec
        from fwcode.images.formats.reading import is_lossy
        from fwcode.sound.wav import starts_like_wav

        content = streams.read(source)
        is_sound = self.upper is None and starts_like_wav(content)
        codec = self.codec or get_codec(
            "fw-signal" if is_sound else "interval" if self.upper else "fw"
        )
        suffixes = _NATIVE_SUFFIXES.get(codec.name, (".fwc",))
        output = claim(suffixes[0])
        if self.upper:
            check_output(output, self.force, self.upper)
        _check_suffix(output, suffixes, codec.name)
        picture = None if is_sound else self._picture(source, content, codec)
        file = _InputFile(len(content), is_lossy(content))
        if picture is None:
            data, rate = self._sound(source, content, codec)
        else:
            del content  # it may be as large as the pixels
            data, rate = self._image(source, picture, codec, file.size if file.is_lossy else None)
        streams.write(output, data, source, *filter(None, [self.upper]))
        growth = self._growth(source, file, len(data))
        return f"{source} -> {output}: {len(data):,} bytes, {rate}{growth}"

    def _growth(self, source: Path, file: _InputFile, size: int) -> str:
        """What to add to the report if the output is the larger file."""
        if self.target.is_open and size > file.size and file.is_lossy:
            say(f"note: {source}: the output is larger than the input; --bpp sets its size")
        if size < _NOTABLE_GROWTH * file.size:
            return ""
        times = f"{size / file.size:.1f} times"
        if not self.target.is_lossy and file.is_lossy:
            say(
                f"note: {source}: the output is {times} as large as the input, as is usual for the "
                "exact pixels of a lossy file; the original is the smaller exact copy"
            )
        return f", {times} the size of the input"

    def _sound(self, source: Path, content: bytes, codec: Any) -> tuple[bytes, str]:
        from fwcode.sound.wav import parse_wav

        if not hasattr(codec, "encode_sound"):
            raise FwcodeError(f"{source} is sound, which {codec.name} cannot code; use fw-signal")
        sound = parse_wav(content, str(source))
        sound = replace(sound, chunks=()) if self.strip else sound
        with about(source):
            data = codec.encode_sound(sound, **self.target.arguments(codec, sound.samples))
        return data, f"{8 * len(data) / sound.samples.size:.3f} bits per sample"

    def _picture(self, source: Path, content: bytes, codec: Any) -> Any:
        from fwcode.images.files import parse_picture

        if self.upper and codec.name != "interval":
            raise FwcodeError(f"--upper needs the interval codec, not {codec.name}")
        if codec.name == "interval" and not self.upper:
            raise FwcodeError("the interval codec needs upper bounds; give them with --upper")
        takes_stacks = not self.upper and codec.name not in _NATIVE_SUFFIXES
        exact = takes_stacks and not self.target.is_lossy
        return parse_picture(content, source, self.frame, whole=takes_stacks, exact=exact)

    def _image(
        self, source: Path, picture: Any, codec: Any, ceiling: int | None
    ) -> tuple[bytes, str]:
        from fwcode.codecs.layers.source import pixels_of
        from fwcode.images.formats.picture import Picture
        from fwcode.images.layout import Layout

        pixels, metadata = picture.pixels, picture.metadata
        area = pixels_of(Layout.of(pixels.shape, metadata.axes), metadata)
        if self.upper:
            pixels = self._with_upper(source, pixels, self.upper)
        metadata = metadata.stripped() if self.strip else metadata
        metadata = metadata.without("icc_profile") if self.drop_profile else metadata
        with about(source):
            data = _encode(codec, Picture(pixels, metadata=metadata), self.target, ceiling)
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


def _encode(codec: Any, picture: Any, target: Any, ceiling: int | None) -> bytes:
    """Encode; where the profile may be why that is refused, name the flag that leaves it out."""
    import numpy as np

    from fwcode.codecs.layers.encoder import encode_picture

    if target.peak and (maxval := picture.metadata.maxval):  # it was given in the file's levels
        target = replace(target, peak=target.peak * np.iinfo(picture.pixels.dtype).max / maxval)
    try:
        return encode_picture(codec, picture, target, ceiling)
    except FwcodeError as error:
        is_cause = any(words in str(error) for words in ("ICC profile", "too small"))
        if picture.icc_profile and is_cause:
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
