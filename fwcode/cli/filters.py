"""What the commands that make one image of another share: files, pipes, nodata and metadata."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fwcode.cli import streams
from fwcode.cli.common import about, check_output, progress_bar


def filter_image(
    verb: str,
    change: Callable[[Any], tuple[Any, str]],
    source: str,
    output: str,
    *,
    frame: int | None,
    force: bool,
    zoom: int = 1,
) -> None:
    """Write what `change` makes of an image, `zoom` times as large, and report its remark.

    It gets finite pixels. Samples that are not data are filled in for it, and put back after.
    """
    origin, target = streams.path_of(source), streams.path_of(output)
    check_output(target, force, origin)
    from fwcode.codecs.layers.inner import Request
    from fwcode.codecs.layers.source import without_nodata
    from fwcode.images.files import check_writable, parse_picture, render
    from fwcode.images.formats.picture import Picture
    from fwcode.images.metadata.changes import resized

    picture = parse_picture(streams.read(origin), origin, frame, whole=False)
    image, metadata, enlarge = (
        picture.pixels,
        picture.metadata.without("palette"),
        Request(zoom).resampled,
    )
    shape = (zoom * image.shape[0], zoom * image.shape[1], *image.shape[2:])
    suffix = ".png" if target is streams.STANDARD else None
    check_writable(target, shape, image.dtype, suffix)
    with about(origin), progress_bar(verb):
        filled, exceptions = without_nodata(image.reshape(1, *image.shape[:2], -1), metadata)
        result, remark = change(filled.reshape(image.shape))
        if exceptions:
            result = exceptions.viewed(enlarge).restore(result.reshape(1, *shape[:2], -1))
        mask = None if metadata.mask is None else enlarge(metadata.mask[None])[0]
        metadata = replace(resized(metadata, zoom, 1, shape), mask=mask)
    changed = Picture(result.reshape(shape), metadata=metadata)
    streams.write(target, render(target, changed, suffix), origin)
    streams.report(f"{origin} -> {target}: {remark}", target)
