"""`fwcode decode`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from fwcode.cli import batch, streams
from fwcode.cli.common import Force, LocalCodec, about, check_output, load_local_codec
from fwcode.core.errors import FwcodeError

_ENHANCE = "--enhance"


class Command(batch.FilesCommand):
    """Lets `--enhance` take a method or go without, wherever it stands among the files."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for at, word in enumerate(args[: args.index("--") if "--" in args else None]):
            before, after = args[:at], args[at + 1 :]
            if word.startswith(f"{_ENHANCE}="):
                return super().parse_args(ctx, [*before, "--method", word.split("=", 1)[1], *after])
            if word == _ENHANCE and after and self._is_method(ctx, after[0], before + after[1:]):
                return super().parse_args(ctx, [*before, "--method", *after])
        return super().parse_args(ctx, args)

    def _is_method(self, ctx: Any, word: str, others: list[str]) -> bool:
        """Whether the command line is whole without `word`, and it cannot be one of the files."""
        if word.startswith("-") or word.lower().endswith(".fwc") or os.path.isdir(word):
            return False
        if ".py:" in word or word.endswith(".py"):
            return True
        values = self.make_parser(ctx).parse_args(args=others)[0]
        if os.path.lexists(word) or not (values.get("inputs") and values.get("output")):
            return False
        output = Path(values["output"])
        return not _is_input(output) and not (output.is_dir() and word not in _method_names())


def _method_names() -> Iterable[str]:
    from fwcode.fractal import enhance

    return enhance.POST_PROCESSORS


def command(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT", help=".fwc files, or folders of them; - is standard input."
        ),
    ],
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUTPUT",
            help="An image or WAV file, a folder for several, or - for standard output.",
        ),
    ],
    zoom: Annotated[
        int, typer.Option(min=1, metavar="N", help="Decode N times larger, where the codec can.")
    ] = 1,
    reduce: Annotated[
        int,
        typer.Option(min=1, metavar="N", help="Decode a preview, 2, 4, 8... times smaller a side."),
    ] = 1,
    enhance: Annotated[
        bool,
        typer.Option(
            _ENHANCE,
            help="Post-process an embedded stream. A method may follow: self-prediction, "
            "learned, collage, or FILE.py:FUNCTION.",
        ),
    ] = False,
    method: Annotated[str | None, typer.Option(hidden=True)] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Accept an embedded stream that is cut short.")
    ] = False,
    frame: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Decode only this frame or band of a stack, from 0."),
    ] = None,
    format_: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="EXTENSION",
            help="The format for standard output or a folder, such as tif. By default PNG.",
        ),
    ] = None,
    codec: LocalCodec = None,
    upper: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE", help="Where an interval image's upper bounds go."),
    ] = None,
    force: Force = False,
    skip_existing: batch.SkipExisting = False,
    preserve_times: batch.PreserveTimes = False,
) -> None:
    """Decompress .fwc files.

    The extension of OUTPUT chooses its format. In a folder, each file becomes a PNG, or a TIFF
    where that keeps more of it, or a WAV file.
    """
    if upper is not None and batch.is_batch(inputs, output):
        raise typer.BadParameter("--upper goes with one input and one output file")
    request = {"zoom": zoom, "reduce": reduce, "enhance": method or enhance, "partial": partial}
    suffix = format_ and "." + format_.lower().lstrip(".")
    load_local_codec(codec)
    decoder = _Decoder(request | {"frame": frame}, suffix, upper, force)
    task = batch.Task("decoding", ".fwc files", _is_input, decoder.convert, upper)
    batch.run(task, inputs, output, batch.Flags(force, skip_existing, preserve_times))


def _is_input(path: Path) -> bool:
    return path.suffix.lower() == ".fwc"


@dataclass(frozen=True)
class _Decoder:
    request: dict[str, Any]
    suffix: str | None
    upper: Path | None
    force: bool

    def convert(self, source: Path, claim: batch.Claim) -> str:
        from fwcode.codecs.api import opened_for
        from fwcode.codecs.layers.inner import Request

        data = streams.read(source)
        with about(source):
            coded, request = opened_for(data, Request(**self.request))
            header = coded.header
            if header.codec == "interval" and self.upper is None:
                raise FwcodeError("it holds two bounds; name a file for the second with --upper")
            if header.codec != "interval" and self.upper is not None:
                raise FwcodeError(f"--upper is for interval files, but its codec is {header.codec}")
        if header.codec == "fw-signal":
            return self._signal(source, data, header, claim)
        return (self._bounds if self.upper else self._image)(source, coded, request, claim)

    def _claim(self, claim: batch.Claim, usual: str, piped: str) -> tuple[Path, str]:
        """The output and the extension of its format."""
        output = claim(self.suffix or usual)
        if output is streams.STANDARD:
            return output, self.suffix or piped
        if self.suffix and output.suffix and not _is_same_format(output.suffix, self.suffix):
            raise FwcodeError(f"--format and the extension of {output} disagree; leave one out")
        return output, self.suffix or output.suffix.lower()

    def _image(self, source: Path, coded: Any, request: Any, claim: batch.Claim) -> str:
        from fwcode.images.files import check_writable, render
        from fwcode.images.formats.writing import best_suffix

        header = coded.header
        with about(source):
            layout = coded.layout_for(request.frame)
            usual = best_suffix(layout, header.dtype, coded.metadata)
        output, suffix = self._claim(claim, usual, ".png")
        with _naming_format_flag(output):
            check_writable(output, layout, header.dtype, suffix, coded.metadata)
        with about(source):
            picture = coded.picture(request)
        streams.write(output, render(output, picture, suffix), source)
        height, width = picture.pixels.shape[len(layout.leading) :][:2]
        frames = f"{layout.frames} frames of " * (layout.frames > 1)
        return f"{source} -> {output}: {frames}{width} x {height} pixels"

    def _bounds(self, source: Path, coded: Any, request: Any, claim: batch.Claim) -> str:
        from fwcode.images.files import check_writable, write_images
        from fwcode.images.formats.picture import Picture

        assert self.upper is not None
        outputs = [claim(".png"), self.upper]
        if outputs[0] is streams.STANDARD or self.suffix:
            raise FwcodeError("two bounds go to two files, each in the format of its extension")
        check_output(self.upper, self.force, source)
        if self.upper.resolve() == outputs[0].resolve():
            raise FwcodeError(f"{self.upper} cannot hold both bounds; name two files")
        for output in outputs:
            check_writable(output, coded.header.shape[1:], coded.header.dtype)
        with about(source):
            pair = coded.picture(request)
        bounds = (Picture(bound, metadata=pair.metadata) for bound in pair.pixels)
        write_images(dict(zip(outputs, bounds, strict=True)), sources=streams.files_among([source]))
        height, width = pair.pixels.shape[1:3]
        return f"{source} -> {', '.join(map(str, outputs))}: {width} x {height} pixels"

    def _signal(self, source: Path, data: bytes, header: Any, claim: batch.Claim) -> str:
        from fwcode.codecs.api import decode
        from fwcode.codecs.signal.codec import FractalSignal
        from fwcode.images.formats import npy
        from fwcode.sound.wav import render_wav

        suffixes = (".wav", ".npy") if header.sample_rate else (".npy",)
        output, suffix = self._claim(claim, suffixes[0], suffixes[0])
        if suffix not in suffixes:
            content = "sound" if header.sample_rate else "a signal with no sample rate"
            raise FwcodeError(f"{source} holds {content}; decode it to {' or '.join(suffixes)}")
        request = self.request
        if request["zoom"] * request["reduce"] > 1 or request["enhance"] or request["frame"]:
            raise FwcodeError(
                f"{source} holds a signal; --zoom, --reduce, --enhance and --frame are for images"
            )
        with about(source):
            if suffix == ".wav":
                file = render_wav(FractalSignal().decode_sound(data))
            else:
                file = npy.write(decode(data, **request))
        streams.write(output, file, source)
        return f"{source} -> {output}: {header.shape[0]:,} samples a channel"


def _is_same_format(suffix: str, other: str) -> bool:
    from fwcode.images.formats.writing import FORMATS

    return FORMATS.get(suffix.lower(), suffix.lower()) == FORMATS.get(other, other)


@contextmanager
def _naming_format_flag(output: Path) -> Iterator[None]:
    """Standard output has no extension to change."""
    try:
        yield
    except FwcodeError as error:
        if output is not streams.STANDARD:
            raise
        raise FwcodeError(f"{error} (with --format)") from error
