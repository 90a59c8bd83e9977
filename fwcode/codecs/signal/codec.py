"""Signals and sound: one-dimensional fractal-wavelet coding (Vrscay 2001, section 3.2)."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from fwcode.codecs.layers.budget import encode_with_what_fits
from fwcode.codecs.layers.inner import ContentsCodec, encode_alone, wrapper
from fwcode.codecs.layers.target import Bytes, Demand, Error, Exact, Target
from fwcode.codecs.signal import lossless as exact
from fwcode.codecs.signal.lossy import COARSEST_STEP, FINEST_STEP, SignalEncoder, SignalStream
from fwcode.codecs.signal.sequence import Floats
from fwcode.core import container
from fwcode.core.binary import Reader, pack_pairs, read_pairs, varint
from fwcode.core.codec import Enhance
from fwcode.core.container import Contents, Header
from fwcode.core.errors import DamagedFileError, FwcodeError, TargetError
from fwcode.core.fields import Tag
from fwcode.core.goal import Goal
from fwcode.images.psnr import peak_of
from fwcode.images.psnr import psnr as measure_psnr
from fwcode.sound.signal import MOST_CHANNELS, Sound, check_signal
from fwcode.wavelets.stored import facts_of, storable

_LOSSLESS, _24_BITS, _HAS_CHANNEL_MASK = 1, 2, 4
_DEFAULT_SNR = 35.0  # dB
_NO_PREVIEW = "a signal has no preview; decode without reduce"


@dataclass(frozen=True)
class FractalSignal(ContentsCodec):
    """Fractal-wavelet coding of 1-D signals and WAV sound, lossy or lossless.

    `encode` takes (samples,) or (samples, channels), and `bpp` counts bits per sample of each
    channel. With no target, the error is 35 dB below the signal's variance. Whenever an exact
    file meets the target and is no larger, it is the one written.

    A WAV file goes in and comes back with its rate, channels and depth like this::

        codec = fwcode.get_codec("fw-signal")
        data = codec.encode_sound(read_wav("in.wav"), bpp=2)
        write_wav("out.wav", codec.decode_sound(data))

    `fwcode.info(data)["sample_rate"]` is None unless the file came from a `Sound`.
    """

    name: ClassVar[str] = "fw-signal"
    can_be_lossless: ClassVar[bool] = True

    wavelet: str = "sym16"
    fractal: bool = True
    """Send subtree maps where they lower rate plus distortion."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "wavelet", storable(self.wavelet))
        super().__post_init__()

    def check_options(self) -> None:
        if self.wavelet == "cdf53":
            raise FwcodeError(f"{self.name} takes no cdf53, which rounds; bior2.2 is its filter")

    @wrapper
    def encode(
        self,
        image: NDArray[Any],
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
        icc_profile: bytes | None = None,
    ) -> bytes:
        return encode_alone(self, check_signal(image), Target(bpp, psnr, lossless), icc_profile)

    def encode_sound(
        self,
        sound: Sound,
        *,
        bpp: float | None = None,
        psnr: float | None = None,
        lossless: bool = False,
    ) -> bytes:
        """`encode`, keeping all else that a WAV file says for `decode_sound`."""
        if not isinstance(sound, Sound):
            raise FwcodeError("encode_sound takes a Sound, from read_wav or Sound(samples, rate)")
        signal, rate = sound.samples, sound.sample_rate
        fields = _fields_of(sound)
        demand = Target(bpp, psnr, lossless).demand(signal, signal.size)
        budget = demand.size if isinstance(demand, Bytes) else None

        def encode_with(fields: dict[int, bytes]) -> bytes:
            header = Header(self.name, self.stream_version, signal.shape, signal.dtype)
            header = replace(header, sample_rate=rate, fields=fields)
            layout = _Layout(header, sound.bits == 24, sound.channel_mask)
            return container.pack(*self._encode(signal, layout, demand))

        return encode_with_what_fits(encode_with, fields, budget)

    @wrapper
    def decode(
        self, data: bytes, *, zoom: int = 1, enhance: Enhance = False, partial: bool = False
    ) -> NDArray[Any]:
        self.check_request(zoom, enhance, partial)
        return self.decode_contents(self._open(data), zoom, enhance)

    @wrapper
    def decode_reduced(self, data: bytes, reduce: int) -> NDArray[Any]:
        raise FwcodeError(_NO_PREVIEW)

    @wrapper
    def describe(self, data: bytes) -> dict[str, Any]:
        return self.describe_contents(self._open(data))

    def check_request(self, zoom: int, enhance: Enhance, partial: bool) -> None:
        if zoom != 1:
            raise FwcodeError("a signal cannot be zoomed; decode without zoom")
        super().check_request(zoom, enhance, partial)

    def decode_sound(self, data: bytes) -> Sound:
        """The sound that `encode_sound` stored, ready for `write_wav`."""
        layout, is_exact, reader = _split(self._open(data))
        if not (rate := layout.header.sample_rate):
            raise FwcodeError("the file holds an array with no sample rate; decode it as an array")
        fields = layout.header.fields
        return Sound(
            layout.decode(reader, is_exact),
            rate,
            layout.bits,
            layout.channel_mask,
            layout.valid_bits,
            fields.get(Tag.WAV_FORMAT, b"")[1:],
            tuple(read_pairs(fields.get(Tag.WAV_CHUNKS, b""))),
        )

    def rated_pixels(self, shape: tuple[int, ...]) -> int:
        return math.prod(shape)

    def encode_contents(self, samples: NDArray[Any], header: Header, demand: Demand) -> Contents:
        if header.icc_profile is not None:
            raise FwcodeError("a signal has no ICC profile; for an image, use the fw codec")
        return self._encode(check_signal(samples), _Layout(header), demand)

    def decode_contents(self, contents: Contents, zoom: int, enhance: Enhance) -> NDArray[Any]:
        layout, is_exact, reader = _split(contents)
        return layout.decode(reader, is_exact)

    def preview_contents(self, contents: Contents, reduce: int) -> NDArray[Any]:
        raise FwcodeError(_NO_PREVIEW)

    def describe_contents(self, contents: Contents) -> dict[str, Any]:
        layout, is_exact, reader = _split(contents)
        facts = {"lossless": is_exact, "channels": layout.size[1], "sample_bits": layout.bits}
        if layout.valid_bits:
            facts["valid_bits"] = layout.valid_bits
        if is_exact:
            return facts
        _Range.read(reader, layout.header.dtype)
        stream = SignalStream.read(reader)
        return facts | facts_of(stream.wavelet) | {"maps": stream.count_maps(*layout.size)}

    def _open(self, data: bytes) -> Contents:
        contents = container.unpack(data)
        self.check_header(contents.header)
        return contents

    def _encode(self, signal: NDArray[Any], layout: "_Layout", demand: Demand) -> Contents:
        payload = layout.to_bytes(True) + exact.encode(signal.reshape(layout.size))
        room = layout.header.payload_room(demand.size) if isinstance(demand, Bytes) else None
        psnr = demand.psnr_of(signal) if isinstance(demand, Error) else None
        if demand != Exact() and (room is None or len(payload) > room):
            payload = self._lossy_or(payload, signal, layout, room, psnr)
        return Contents(layout.header, payload)

    def _lossy_or(
        self,
        exact_payload: bytes,
        signal: NDArray[Any],
        layout: "_Layout",
        room: int | None,
        psnr: float | None,
    ) -> bytes:
        """The lossy payload that meets the target, unless the exact one is no longer."""
        span = _Range.of(signal)
        prefix = layout.to_bytes(False) + span.to_bytes()
        samples = span.normalise(signal.reshape(layout.size))
        error = math.sqrt(samples.var(axis=0).mean()) * 10 ** (-_DEFAULT_SNR / 20)
        peak = peak_of(signal) / span.scale if span.scale else 1.0
        if room is None and not error:
            psnr = psnr or 200.0  # a constant has no variance to aim below
        if psnr is not None:
            error = peak * 10 ** (-psnr / 20)
        elif room is None:
            psnr = 20 * math.log10(peak / error)

        def measure(stream: bytes) -> float:
            return measure_psnr(signal, layout.decode(Reader(span.to_bytes() + stream), False))

        def file_size(size: int) -> int:
            return layout.header.file_size(min(len(prefix) + size, len(exact_payload)))

        max_bytes = None if room is None else room - len(prefix)
        goal = Goal(max_bytes, psnr, measure, file_size, signal.size)
        encoder = SignalEncoder(samples, self.wavelet, self.fractal)
        start = min(max(math.sqrt(12) * error, FINEST_STEP), COARSEST_STEP)
        try:
            stream = goal.search(
                lambda step: encoder.encode(step).to_bytes(),
                start,
                FINEST_STEP,
                COARSEST_STEP,
                slope=1.0 if room is None else 0.5,
            )
        except TargetError:
            if room is None:
                return exact_payload
            raise
        return min(exact_payload, prefix + stream, key=len)


def _split(contents: Contents) -> tuple["_Layout", bool, Reader]:
    """The layout, whether the samples are exact, and a reader at their start."""
    reader = Reader(contents.payload)
    return *_Layout.read(contents.header, reader), reader


def _fields_of(sound: Sound) -> dict[int, bytes]:
    fields: dict[int, bytes] = {}
    if sound.valid_bits or sound.subformat:
        fields[Tag.WAV_FORMAT] = bytes([sound.valid_bits]) + sound.subformat
    if sound.chunks:
        fields[Tag.WAV_CHUNKS] = pack_pairs(sound.chunks)
    return fields


@dataclass(frozen=True)
class _Layout:
    """What a file says about its samples, in the container and in the payload's first bytes."""

    header: Header
    is_24_bit: bool = False
    channel_mask: int = 0

    @property
    def size(self) -> tuple[int, int]:
        """Frames and channels."""
        return self.header.shape[0], math.prod(self.header.shape[1:])

    @property
    def bits(self) -> int:
        return 24 if self.is_24_bit else 8 * self.header.dtype.itemsize

    @property
    def valid_bits(self) -> int:
        """0 if all are."""
        return min(int.from_bytes(self.header.fields.get(Tag.WAV_FORMAT, b"")[:1]), self.bits)

    def to_bytes(self, is_exact: bool) -> bytes:
        flags = _LOSSLESS * is_exact | _24_BITS * self.is_24_bit
        if self.channel_mask:
            return bytes([flags | _HAS_CHANNEL_MASK]) + varint(self.channel_mask)
        return bytes([flags])

    @classmethod
    def read(cls, header: Header, reader: Reader) -> tuple[Self, bool]:
        if len(header.shape) > 2 or math.prod(header.shape[1:]) > MOST_CHANNELS:
            raise DamagedFileError(f"{header.shape} is not the shape of a signal")
        flags = reader.byte()
        if flags >= 2 * _HAS_CHANNEL_MASK or (flags & _24_BITS and header.dtype != np.int32):
            raise DamagedFileError("its sample format is not valid")
        channel_mask = reader.varint() if flags & _HAS_CHANNEL_MASK else 0
        return cls(header, bool(flags & _24_BITS), channel_mask), bool(flags & _LOSSLESS)

    def decode(self, reader: Reader, is_exact: bool) -> NDArray[Any]:
        if is_exact:
            return exact.decode(reader, *self.size, self.header.dtype).reshape(self.header.shape)
        span = _Range.read(reader, self.header.dtype)
        samples = SignalStream.read(reader).decode(*self.size)
        unused_bits = 8 * self.header.dtype.itemsize - (self.valid_bits or self.bits)
        return span.restore(samples, 1 << unused_bits).reshape(self.header.shape)


@dataclass(frozen=True)
class _Range:
    """Between samples and floats within [-1, 1]. Zero stays zero if it can, to keep silence."""

    dtype: np.dtype
    low: float
    high: float

    @classmethod
    def of(cls, signal: NDArray[Any]) -> Self:
        low, high = float(signal.min()), float(signal.max())
        if not math.isfinite(high - low):
            raise FwcodeError("the samples span more than a float64 can hold; scale them down")
        return cls(signal.dtype, low, high)

    def to_bytes(self) -> bytes:
        return np.array([self.low, self.high]).astype(self.dtype.newbyteorder("<")).tobytes()

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype) -> Self:
        low, high = np.frombuffer(reader.take(2 * dtype.itemsize), dtype.newbyteorder("<")).tolist()
        if not 0 <= high - low < math.inf:
            raise DamagedFileError("its sample range is not valid")
        return cls(dtype, float(low), float(high))

    @property
    def centre(self) -> float:
        return min(max(0.0, self.low), self.high)

    @property
    def scale(self) -> float:
        return max(self.high - self.centre, self.centre - self.low)

    def normalise(self, samples: NDArray[Any]) -> Floats:
        return np.subtract(samples, self.centre, dtype=np.float64) / (self.scale or 1.0)

    def restore(self, samples: Floats, unit: int) -> NDArray[Any]:
        """Integer samples are rounded to multiples of `unit`."""
        with np.errstate(over="ignore"):
            values = samples * self.scale + self.centre
        if self.dtype.kind != "f":
            values = np.rint(values / unit) * unit
        return np.clip(values, self.low, self.high).astype(self.dtype)
