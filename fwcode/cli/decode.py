"""`fwcode decode`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from fwcode.cli import batch
from fwcode.cli.common import Force, about, check_output
from fwcode.core.errors import FwcodeError

_ENHANCE = "--enhance"


class Command(TyperCommand):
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
        list[Path], typer.Argument(metavar="INPUT", help=".fwc files, or folders of them.")
    ],
    output: Annotated[
        str,
        typer.Argument(metavar="OUTPUT", help="An image or WAV file, or a folder for several."),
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
            "collage, or FILE.py:FUNCTION.",
        ),
    ] = False,
    method: Annotated[str | None, typer.Option(hidden=True)] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Accept an embedded stream that is cut short.")
    ] = False,
    upper: Annotated[
        Path | None,
        typer.Option(metavar="IMAGE", help="Where an interval image's upper bounds go."),
    ] = None,
    force: Force = False,
) -> None:
    """Decompress .fwc files.

    The extension of OUTPUT chooses its format. In a folder, each file becomes a PNG, or a TIFF
    where PNG cannot hold its samples, or a WAV file.
    """
    if upper is not None and batch.is_batch(inputs, output):
        raise typer.BadParameter("--upper goes with one input and one output file")
    request = {"zoom": zoom, "reduce": reduce, "enhance": method or enhance, "partial": partial}
    decoder = _Decoder(request, upper, force)
    batch.run(
        batch.Task("decoding", ".fwc files", _is_input, decoder.convert), inputs, output, force
    )


def _is_input(path: Path) -> bool:
    return path.suffix.lower() == ".fwc"


@dataclass(frozen=True)
class _Decoder:
    request: dict[str, Any]
    upper: Path | None
    force: bool

    def convert(self, source: Path, claim: batch.Claim) -> str:
        from fwcode.core import container
        from fwcode.images.files import read_bytes

        data = read_bytes(source)
        with about(source):
            header, _ = container.unpack(data, partial=self.request["partial"])
            if header.codec == "interval" and self.upper is None:
                raise FwcodeError("it holds two bounds; name a file for the second with --upper")
            if header.codec != "interval" and self.upper is not None:
                raise FwcodeError(f"--upper is for interval files, but its codec is {header.codec}")
        if header.codec == "fw-signal":
            return self._signal(source, data, header, claim)
        return self._images(source, data, header, claim)

    def _images(self, source: Path, data: bytes, header: Any, claim: batch.Claim) -> str:
        from fwcode.codecs.api import decode
        from fwcode.images.files import check_writable, write_images
        from fwcode.images.formats.writing import best_suffix

        shape = header.shape[1:] if self.upper else header.shape
        outputs = [claim(best_suffix(shape, header.dtype))]
        if self.upper:
            check_output(self.upper, self.force, source)
            if self.upper.resolve() == outputs[0].resolve():
                raise FwcodeError(f"{self.upper} cannot hold both bounds; name two files")
            outputs.append(self.upper)
        for output in outputs:
            check_writable(output, shape, header.dtype)
        with about(source):
            decoded = decode(data, **self.request)
        images = list(decoded) if self.upper else [decoded]
        write_images(dict(zip(outputs, images, strict=True)), icc_profile=header.icc_profile)
        height, width = images[0].shape[:2]
        return f"{source} -> {', '.join(map(str, outputs))}: {width} x {height} pixels"

    def _signal(self, source: Path, data: bytes, header: Any, claim: batch.Claim) -> str:
        from fwcode.codecs.api import decode
        from fwcode.codecs.signal.codec import FractalSignal
        from fwcode.core.atomic import write_atomically
        from fwcode.images.formats import npy
        from fwcode.images.sound import write_wav

        suffixes = (".wav", ".npy") if header.sample_rate else (".npy",)
        output = claim(suffixes[0])
        if output.suffix.lower() not in suffixes:
            content = "sound" if header.sample_rate else "a signal with no sample rate"
            raise FwcodeError(f"{source} holds {content}; decode it to {' or '.join(suffixes)}")
        if self.request["zoom"] > 1 or self.request["reduce"] > 1 or self.request["enhance"]:
            raise FwcodeError(
                f"{source} holds a signal; --zoom, --reduce and --enhance are for images"
            )
        if output.suffix.lower() == ".wav":
            with about(source):
                sound = FractalSignal().decode_sound(data)
            write_wav(output, sound)
        else:
            with about(source):
                samples = decode(data, **self.request)
            write_atomically(output, npy.write(samples))
        return f"{source} -> {output}: {header.shape[0]:,} samples a channel"
