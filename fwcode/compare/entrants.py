"""The codecs and post-processors of a comparison, checked before any work starts."""

import dataclasses
import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from fwcode.codecs.peers.base import Peer
from fwcode.codecs.peers.program import Program
from fwcode.codecs.registry import with_options
from fwcode.compare.parcel import Parcel
from fwcode.compare.recordings import Recorded, Recording, find_folders, find_recordings
from fwcode.compare.rows import printable
from fwcode.compare.sources import ImageSource, distinct
from fwcode.compare.specs import Spec, split_label, sweep
from fwcode.compare.targets import AS_IT_IS, LOSSLESS, RowTarget, as_list
from fwcode.core.codec import Codec, Enhance, option_types
from fwcode.core.errors import FwcodeError
from fwcode.core.local_code import is_reference, load_function, load_object
from fwcode.wavelets.stored import label_of

DEFAULT_CODECS = ("fw", "jpeg", "jpeg2000", "webp", "avif", "jxl")
DEFAULT_EXACT_CODECS = ("fw", "png", "jpegls", "jpeg2000", "htj2k", "webp", "jxl")
DEFAULT_ARRAY_CODECS = ("fw", "fw:effort=fast", "sz3", "sperr", "zfp", "lerc")
_DECODER_OPTIONS = ("enhance", "postfilter")
_SWITCHES = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}

Postfilter = Callable[[NDArray[Any]], NDArray[Any]]


@dataclasses.dataclass(frozen=True)
class PostProcessed:
    """A codec whose files are decoded with a post-processor, as an entrant of a comparison.

    Parameters
    ----------
    codec : str or Codec
        Entrants with the same codec share its files.
    enhance : bool, str or callable
        As in `fwcode.decode`: it works on the coefficients of an embedded codec.
    postfilter : callable, optional
        Takes the decoded image of any codec, and returns a better one of the same shape.

    Examples
    --------
    >>> import fwcode
    >>> image = fwcode.sample_image("camera")
    >>> [row] = fwcode.compare(image, PostProcessed("jpeg", postfilter=lambda x: x // 2), 0.5)
    >>> row["psnr_gain"] < 0
    True
    """

    codec: str | Codec
    enhance: Enhance = False
    postfilter: Postfilter | str | None = None


@dataclasses.dataclass(frozen=True)
class Decoding:
    """What is done to a file besides plain decoding."""

    enhance: Enhance = False
    postfilter: Postfilter | None = None

    @property
    def is_plain(self) -> bool:
        return not self.enhance and self.postfilter is None

    @property
    def options(self) -> dict[str, str]:
        given = {option: getattr(self, option) for option in _DECODER_OPTIONS}
        return {option: _short_name(value) for option, value in given.items() if value}

    @property
    def parameters(self) -> dict[str, Any]:
        """The function and the keywords of each post-processor that has some."""
        found: dict[str, Any] = {}
        for option in _DECODER_OPTIONS:
            if isinstance(bound := getattr(self, option), partial):
                found |= {option: _short_name(bound.func), **bound.keywords}
        return found


@dataclasses.dataclass(frozen=True, eq=False)
class Entrant:
    """A codec and a way of decoding it, under the label that reports give them."""

    label: str
    encoder: Parcel[Codec]
    """One object for all the entrants that write the same files."""
    decoding: Parcel[Decoding]
    point: str = ""
    """Tells it from other entrants with its label, with which it makes one curve."""
    recordings: dict[str, list[Recording]] | None = None
    """For a codec that ran elsewhere, its files by image."""

    @property
    def codec(self) -> Codec:
        return self.encoder.content

    @cached_property
    def has_one_setting(self) -> bool:
        is_fixed_peer = isinstance(self.codec, Peer) and self.codec.has_one_setting
        return is_fixed_peer or self.recordings is not None

    def targets(self, asked: list[RowTarget]) -> list[RowTarget]:
        """Those that get a row. A codec with one setting has one for all the rates."""
        if not self.has_one_setting:
            return asked
        return list(dict.fromkeys(AS_IT_IS if target.bpp else target for target in asked))

    def request(self, target: RowTarget) -> RowTarget:
        """What the encoder is asked for. An exact file is within any bound."""
        if self.has_one_setting:
            return AS_IT_IS
        if target.relative_error:
            takes_it = "relative_error" in inspect.signature(self.codec.encode).parameters
            return target if takes_it else LOSSLESS
        is_bound = target.max_error or target.range_error
        return LOSSLESS if is_bound and not self.codec.can_bound_error else target

    @property
    def options(self) -> dict[str, Any]:
        """Without the folder, which is the author's own business."""
        if self.recordings is not None:
            return {}
        hidden = ("name", "folder") if isinstance(self.codec, Program) else ()
        shown = {key: value for key, value in self.codec.options.items() if key not in hidden}
        return shown | self.decoding.content.options | self.decoding.content.parameters

    @property
    def doubt(self) -> str:
        """Why no earlier row can be proved to be this entrant's."""
        if isinstance(self.codec, Program):
            return "it runs a program"
        is_own = self.encoder.has_own_code or self.decoding.has_own_code
        return "it runs code of your own" if is_own else ""


def usual_codecs(targets: list[RowTarget], are_arrays: bool = False) -> tuple[str, ...]:
    """Those that are compared if none is named."""
    if are_arrays and targets == [LOSSLESS]:
        return tuple(
            name for name in DEFAULT_ARRAY_CODECS if name != "sperr"
        )  # it has no such mode
    if are_arrays:
        return DEFAULT_ARRAY_CODECS
    is_lossy = any(target.bpp or target.psnr for target in targets)
    return DEFAULT_CODECS if is_lossy else DEFAULT_EXACT_CODECS


def find_entrants(codecs: Any) -> list[Entrant]:
    """From specs, `Codec`s or `PostProcessed`: one, several, or mappings from labels to them."""
    encoders, entrants = [], []
    for label, given, point in label_codecs(codecs):
        codec, decoding = _resolved(given)
        encoders.append(Parcel(codec))
        shared = next(each for each in encoders if _writes_the_same(each, encoders[-1]))
        entrants.append(Entrant(label, shared, Parcel(decoding), point))
    return entrants


def recorded_entrants(decoded: Any, sources: list[ImageSource], taken: list[str]) -> list[Entrant]:
    """One for each folder of another codec's files."""
    entrants = []
    for label, folder in find_folders(decoded).items():
        if label in taken:
            raise FwcodeError(f"{label} is already a codec here; give {folder} another name")
        recordings = find_recordings(folder, sources)
        entrants.append(Entrant(label, Parcel(Recorded()), Parcel(Decoding()), "", recordings))
    return entrants


def label_codecs(codecs: Any) -> list[tuple[str, Any, str]]:
    """The label, the codec and the point of a sweep, for each. Only a sweep loads its codec."""
    named: list[tuple[Any, Any]] = []
    for item in [codecs] if isinstance(codecs, Mapping) else as_list(codecs):
        if isinstance(item, Mapping):
            named += [(str(label), given) for label, given in item.items()]
            continue
        label, given = split_label(item) if isinstance(item, str) else (None, item)
        if not any(label == other and _is_repeat(given, earlier) for other, earlier in named):
            named.append((label, given))
    if not named:
        raise FwcodeError("the list of codecs is empty; leave it out to use the usual ones")
    found: list[tuple[tuple[int, str], Any, str]] = []
    for number, (label, given) in enumerate(named):
        if isinstance(given, str | Spec):
            swept = sweep(Spec(given) if isinstance(given, str) else given, label)
            found += [((number, each.label), each.spec, each.point) for each in swept]
        else:
            found.append(((number, _label_of(given) if label is None else label), given, ""))
    curves = list(dict.fromkeys(curve for curve, _, _ in found))
    labels = dict(zip(curves, distinct(printable(label) for _, label in curves), strict=True))
    return [(labels[curve], given, point) for curve, given, point in found]


def _is_repeat(codec: Any, earlier: Any) -> bool:
    """Equality will not do for codecs: a dataclass compares only its fields."""
    if isinstance(codec, Codec) and type(codec) is type(earlier):
        return _writes_the_same(Parcel(codec), Parcel(earlier))
    return codec is earlier or (isinstance(codec, str | Spec) and codec == earlier)


def _writes_the_same(first: Parcel[Codec], second: Parcel[Codec]) -> bool:
    return first.digest == second.digest or first.content is second.content


def _resolved(given: Any) -> tuple[Codec, Decoding]:
    if isinstance(given, Codec):
        return given, Decoding()
    if isinstance(given, PostProcessed):
        codec, inner = _resolved(given.codec)
        enhance, postfilter = given.enhance or inner.enhance, given.postfilter or inner.postfilter
        return codec, _decoding(codec, enhance, postfilter)
    if isinstance(given, str | Spec):
        return _from_spec(Spec(given) if isinstance(given, str) else given)
    hint = "; a post-processor enters as PostProcessed('spiht', function)" * callable(given)
    hint = "; give an instance of the class" if isinstance(given, type) else hint
    raise FwcodeError(f"a codec is a name such as 'fw', or a Codec, not {given!r}{hint}")


def _from_spec(spec: Spec) -> tuple[Codec, Decoding]:
    """An option that the codec lacks goes to the post-processor that was named last before it."""
    kind = spec.codec_class()
    own = () if spec.program else option_types(kind)
    options: dict[str, Any] = {}
    asked: dict[str, Any] = {}
    parameters: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in spec.options.items():
        owner, _, parameter = key.partition(".")
        if key in _DECODER_OPTIONS and key not in own:
            asked[key] = value
        elif parameter and owner in _DECODER_OPTIONS:
            parameters[owner][parameter] = value
        elif asked and key not in own:
            parameters[list(asked)[-1]][key] = value
        else:
            options[key] = value
    if is_reference(options.get("wavelet")) and kind.__module__.startswith("fwcode."):
        options["wavelet"] = load_object(options["wavelet"], "pywt.Wavelet", _is_wavelet)
    if spec.program and options:
        raise FwcodeError(f"the program {spec.program.name} has no option {next(iter(options))!r}")
    codec = spec.program or with_options(kind, options)
    decoding = _decoding(codec, asked.get("enhance", False), asked.get("postfilter"))
    for owner, given in parameters.items():
        bound: Any = _with_parameters(owner, getattr(decoding, owner), given, codec)
        decoding = dataclasses.replace(decoding, **{owner: bound})
    return codec, decoding


def _is_wavelet(thing: Any) -> bool:
    return hasattr(thing, "filter_bank") and not isinstance(thing, type)


def _with_parameters(
    owner: str, function: Any, given: dict[str, Any], codec: Codec
) -> partial[Any]:
    if not function:
        raise FwcodeError(f"{next(iter(given))} is for a post-processor, but {owner} names none")
    if not callable(function):
        from fwcode.fractal.enhance import post_processor

        function = post_processor(function)
    try:
        inspect.signature(function).bind(None, **given)
    except TypeError as error:
        raise FwcodeError(
            f"neither {codec.name} nor {_short_name(function)} takes these options: {error}"
        ) from None
    return partial(function, **given)


def _decoding(codec: Codec, enhance: Any, postfilter: Any) -> Decoding:
    if isinstance(enhance, str):
        enhance = _SWITCHES.get(enhance.lower(), enhance)
    if enhance and not codec.can_enhance:
        raise FwcodeError(
            f"{codec.name} has no post-processing; enhance needs an embedded codec such as spiht, "
            "but a postfilter works on the pixels of any codec"
        )
    if is_reference(enhance):
        enhance = load_function(enhance)
    elif enhance and codec.embedded and type(codec).__module__.startswith("fwcode."):
        from fwcode.fractal.enhance import post_processor

        post_processor(enhance)  # refuses an unknown name
    if not (postfilter is None or callable(postfilter)):
        postfilter = load_function(str(postfilter))
    return Decoding(enhance, postfilter)


def _label_of(given: Any) -> str:
    if isinstance(given, PostProcessed):
        options = Decoding(given.enhance, given.postfilter).options  # type: ignore[arg-type]
        return ":".join([_label_of(given.codec), *map("=".join, options.items())])
    if not isinstance(given, Codec):
        return str(given)
    if isinstance(given, Program):
        return given.name
    defaults = {field.name: field.default for field in dataclasses.fields(given)}
    changed = {key: value for key, value in given.options.items() if value != defaults[key]}
    if str(changed.get("wavelet")).endswith("]"):  # a user's own, with all its taps
        changed["wavelet"] = label_of(changed["wavelet"])
    return ":".join([given.name, *(f"{key}={value}" for key, value in changed.items())])


def _short_name(value: Any) -> str:
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return "true" if value is True else str(value)
