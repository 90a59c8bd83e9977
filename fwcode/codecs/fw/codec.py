"""The `fw` codec: its options, and the way from each method to the mode that does the work.

Whatever holds kernels or weights is imported where it is used, so that a mode loads only its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.fw.modes.choice import (
    encode_and_decode_bounded,
    encode_and_decode_roughly,
    encode_in_best_mode,
    needs_pixel_coder,
)
from fwcode.codecs.fw.modes.mode import Mode, mode_of, read_payload
from fwcode.codecs.fw.modes.rivalry import rival_for
from fwcode.codecs.layers.encoder import encode_picture
from fwcode.codecs.layers.inner import Rival, encode_alone, wrapper
from fwcode.codecs.layers.target import Bound, Demand, Error, Open, Target, is_lossy
from fwcode.codecs.planes import PlaneCodec
from fwcode.core.codec import Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import FwcodeError
from fwcode.core.fields import Tag
from fwcode.core.goal import Goal
from fwcode.core.limits import check_size
from fwcode.images.arrays import check_image
from fwcode.images.colour import PlaneMapping, Planes, Shape
from fwcode.images.formats.picture import Picture

if TYPE_CHECKING:
    from fwcode.codecs.fw.models.model import Model
    from fwcode.codecs.fw.stream.payload import Stream

_DEFAULT_PSNR, _DEFAULT_QUALITY = 42.0, 80.0


@dataclass(frozen=True)
class FractalWavelet(PlaneCodec):
    """The fractal-wavelet codec: the smallest files, lossy or lossless.

    Parameters
    ----------
    model
        "learned" predicts with small neural networks, and falls back to "adaptive" on an image
        where that does better. "adaptive" uses weighted sums of neighbours, and is quicker.
    fractal
        Whether to predict subtrees from other subtrees. Lossless coding never does.
    weights
        The path of a model made by `fwcode fit`, used in place of the one that ships.
    effort
        "fast" has small coders of its own, with no network, and no use for the options above.
        "high" takes several times as long as "normal", to decode too, for a smaller file.
    tune
        What the bits are spent on: the least squared error, or the best look.
    quality
        From 0 to 100, in place of a size or a PSNR. With `tune="perceptual"` a quality looks about
        equally good on any image, and is 80 if no target is given.
    """

    model: Literal["learned", "adaptive"] = "learned"
    fractal: bool = True
    weights: str | None = None
    effort: Literal["fast", "normal", "high"] = "normal"
    tune: Literal["psnr", "perceptual"] = "psnr"
    quality: float | None = None

    name: ClassVar[str] = "fw"
    can_be_lossless: ClassVar[bool] = True
    can_bound_error: ClassVar[bool] = True
    can_zoom: ClassVar[bool] = True
    has_quality_scale: ClassVar[bool] = True

    def check_options(self) -> None:
        if self.quality is not None and not 0 <= self.quality <= 100:
            raise FwcodeError(f"quality must be from 0 to 100, not {self.quality:g}")
        if self.effort == "fast" and (self.weights is not None or self.tune != "psnr"):
            raise FwcodeError("effort=fast takes no weights and no tune; use effort=normal")
        if self.weights is None:
            return
        if self.model != "learned":
            raise FwcodeError("weights are those of a learned model; give no other option for it")
        from fwcode.codecs.fw.models.library import open_model

        own = open_model(self.weights).description
        if not (own.steered or own.exact) and (not self.fractal or self.tune != "psnr"):
            raise FwcodeError(
                f"{self.weights} is a model of release 1.0, which takes no other option; "
                "fit a new one to use it with fractal or tune"
            )

    @property
    def default_psnr(self) -> float | None:  # type: ignore[override]
        """The target when none is given; None if the quality decides."""
        return _DEFAULT_PSNR if self.quality is None and self.tune == "psnr" else None

    @property
    def equivalent_psnr(self) -> float:
        """The PSNR that typically looks as good as the quality asked for."""
        from fwcode.codecs.fw.encoding.quality import psnr_for

        return self.default_psnr or psnr_for(self.chosen_quality)

    @property
    def chosen_quality(self) -> float:
        """`quality`, or its default."""
        return _DEFAULT_QUALITY if self.quality is None else self.quality

    def exact_wavelet_model(self) -> "Model | None":
        """None for the pixel coder, whose files are smaller than the shipped learned model's."""
        if self.weights is None and self.model == "learned":
            return None
        from fwcode.codecs.fw.models.library import open_model, shipped_model

        if self.weights is None:
            return shipped_model("adaptive-lossless")
        own = open_model(self.weights)
        return own if own.description.exact else None

    @wrapper
    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        max_error: float | None = None,
        relative_error: float | None = None,
        icc_profile: bytes | None = None,
    ) -> bytes:
        """A lossy target gives an exact file where one fits the rate or is the smaller."""
        target = Target(bpp, psnr, lossless, max_error, relative_error=relative_error)
        image = check_image(image)
        if relative_error is not None or (max_error and self.bounds_on_grid):  # that is a layer
            return encode_picture(self, Picture(image, icc_profile), target)
        return encode_alone(self, image, target, icc_profile)

    # Any mode.

    @property
    def bounds_on_grid(self) -> bool:
        return self.effort == "fast"

    def takes_volume(self, frames: NDArray[Any], demand: Demand) -> bool:
        if self.effort != "fast":
            return False
        middle = len(frames) // 2  # it may be a blank page, and a lossy volume would blur the rest
        judged = {0, middle, len(frames) - 1} if is_lossy(demand) else {middle}
        return not any(needs_pixel_coder(frames[index], demand) for index in judged)

    def rival_for(self, frames: NDArray[Any], demand: Demand) -> Rival | None:
        """`effort=fast`, unless an option or a subclass asks for a particular coder."""
        is_plain = self == FractalWavelet(fractal=self.fractal, effort=self.effort)
        if self.effort == "fast" or not is_plain:
            return None
        return rival_for(replace(self, effort="fast"), frames, demand, self.effort == "high")

    def encode_contents(self, samples: NDArray[Any], header: Header, demand: Demand) -> Contents:
        if self.quality is not None and not isinstance(demand, Open):
            raise FwcodeError("give only one of quality, bpp, psnr, max_error and lossless")
        return encode_in_best_mode(self, samples, header, demand)

    def encode_and_decode(
        self, samples: NDArray[Any], header: Header, demand: Demand
    ) -> tuple[Contents, NDArray[Any]]:
        has_pixel_coder = self.effort != "fast" and self.quality is None
        if has_pixel_coder and isinstance(demand, Bound) and demand.max_error:
            return encode_and_decode_bounded(self, samples, header, demand.max_error)
        if isinstance(demand, Error) and demand.is_rough and self.effort != "fast":
            return encode_and_decode_roughly(self, samples, header, demand)
        return super().encode_and_decode(samples, header, demand)

    def decode_contents(self, contents: Contents, zoom: int, enhance: Enhance) -> NDArray[Any]:
        if mode_of(contents.payload) == Mode.LOSSY_WAVELETS:
            return super().decode_contents(contents, zoom, enhance)
        image = read_payload(contents).decode(self).reshape(contents.header.shape)
        return image if zoom == 1 else _zoomed_image(image, zoom)

    def part_of_volume(self, contents: Contents, wanted: tuple[Any, ...]) -> NDArray[Any]:
        payload: Any = read_payload(contents)  # only the modes that have `part` read a volume
        return payload.part(wanted)

    def preview_contents(self, contents: Contents, reduce: int) -> NDArray[Any] | None:
        if mode_of(contents.payload) == Mode.LOSSY_WAVELETS:
            return super().preview_contents(contents, reduce)
        preview = getattr(read_payload(contents), "preview", None)
        return None if preview is None else preview(reduce)

    def describe_contents(self, contents: Contents) -> dict[str, Any]:
        if mode_of(contents.payload) == Mode.LOSSY_WAVELETS:
            return {"coder": "wavelets"} | super().describe_contents(contents)
        return read_payload(contents).describe()

    def guards_ink(self, contents: Contents) -> bool:
        """The fast modes are only taken for what is not drawn."""
        is_stack = Tag.STACK in contents.header.fields
        return is_stack or mode_of(contents.payload) not in (Mode.FAST_EXACT, Mode.FAST_LOSSY)

    def harms_ink(self, samples: NDArray[Any], decoded: NDArray[Any]) -> bool:
        from fwcode.codecs.pixel.encoder.ink import harms_ink

        return harms_ink(samples, decoded)

    # The lossy wavelet mode, which also codes the photographs on a page.

    def prefix(self) -> bytes:
        return bytes([Mode.LOSSY_WAVELETS])

    def encode_planes(self, planes: Planes, goal: Goal) -> bytes:
        from fwcode.codecs.fw.modes.lossy_wavelets import encode_for_goal

        return encode_for_goal(self, planes, goal, uses_up=False)

    @property
    def planes_encoder(self) -> Callable[[Planes, Goal], bytes]:
        """`encode_planes`, for planes that can be spared. A subclass may need them again."""
        from fwcode.codecs.fw.modes.lossy_wavelets import encode_for_goal

        if type(self).encode_planes is not FractalWavelet.encode_planes:
            return self.encode_planes
        return partial(encode_for_goal, self, uses_up=True)

    def decode_planes(self, payload: bytes, shape: Shape, zoom: int, enhance: Enhance) -> Planes:
        return _zoomed_planes(_lossy_stream(payload, shape).decode(), zoom)

    def decode_planes_reduced(self, payload: bytes, shape: Shape, reduce: int) -> Planes:
        return _lossy_stream(payload, shape).decode(reduce)

    def describe_planes(self, payload: bytes, shape: Shape) -> dict[str, Any]:
        return {"lossless": False} | _lossy_stream(payload, shape).describe()


def _lossy_stream(payload: bytes, shape: Shape) -> "Stream":
    from fwcode.codecs.fw.stream.payload import Stream

    return Stream.read(payload, shape, exact=False)


def _zoomed_planes(planes: Planes, zoom: int) -> Planes:
    if zoom == 1:
        return planes
    from fwcode.fractal.zoom import zoom_planes

    return zoom_planes(planes, zoom)


def _zoomed_image(image: NDArray[Any], zoom: int) -> NDArray[Any]:
    samples = np.atleast_3d(check_image(image))
    shape = (image.shape[0] * zoom, image.shape[1] * zoom, *image.shape[2:])
    check_size(shape, f"at zoom {zoom} the image")
    mapping = PlaneMapping.fit(samples)
    return mapping.to_image(_zoomed_planes(mapping.to_planes(samples), zoom)).reshape(shape)
