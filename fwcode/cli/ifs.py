"""`fwcode ifs`."""

import io
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fwcode.cli.common import Force, Frame, about, check_output, progress_bar, say
from fwcode.core.atomic import write_atomically
from fwcode.core.errors import FwcodeError

if TYPE_CHECKING:
    from fwcode.ifs.measures import IFS, FractintEntry
    from fwcode.ifs.recovery import RecoveredSystem

app = typer.Typer(
    help="Draw an iterated function system, or recover one from its picture.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
_PLOT_FORMATS = (".png", ".svg", ".pdf")
_DARK = 3.0  # a picture that needs this gamma looks almost black without it


class Method(StrEnum):
    markov = "markov"
    chaos = "chaos"
    set = "set"


@app.command()
def render(
    source: Annotated[
        str,
        typer.Argument(
            metavar="NAME_OR_FILE",
            help="A Fractint .ifs file, or a name from `fwcode ifs list`: sierpinski, fern, ...",
        ),
    ],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The picture.")],
    entry: Annotated[
        str | None, typer.Option(metavar="NAME", help="The file's entry; by default the first.")
    ] = None,
    size: Annotated[
        str, typer.Option(metavar="N", help="Pixels a side, or WIDTHxHEIGHT such as 400x300.")
    ] = "512",
    method: Annotated[
        Method | None,
        typer.Option(
            help="The measure by the Markov operator (default) or the chaos game, or the bare set."
        ),
    ] = None,
    points: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Of the chaos game; 16 a pixel if unset.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="N", help="Of the chaos game.")] = None,
    window: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="LEFT BOTTOM RIGHT TOP", help="The part of the plane to show."),
    ] = None,
    gamma: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Above 1 lifts faint parts. By default 1 for a homogeneous system, as `recover` "
            "needs, and otherwise chosen for viewing.",
        ),
    ] = None,
    bits: Annotated[
        int | None, typer.Option(metavar="8|16", help="By default 16, if the format holds it.")
    ] = None,
    force: Force = False,
) -> None:
    """Draw a built-in system, or one from a Fractint .ifs file."""
    shape = _shape(size)
    check_output(output, force, Path(source))
    is_random = points is not None or seed is not None
    if is_random and method not in (None, Method.chaos):
        raise FwcodeError("--points and --seed belong to --method chaos")
    from fwcode.ifs import fuzzy, measures
    from fwcode.ifs.measures.pictures import viewing_gamma
    from fwcode.images.files import write_image

    bits = bits if bits is not None else _deepest(output, shape)
    name, system = _load(source, entry)
    if window is None and isinstance(system, measures.IFS):
        window = measures.default_window(system, shape)
    with progress_bar("drawing"):
        if isinstance(system, fuzzy.FuzzyIFS):
            if method or window or is_random:
                raise FwcodeError(f"{name} is a fuzzy set; it takes --size, --gamma and --bits")
            picture = fuzzy.render_fuzzy(system, shape)
        elif method is Method.set:
            picture = measures.attractor_picture(system, shape, window).astype(float)
        elif method is Method.chaos or is_random:
            picture = measures.chaos_game(system, shape, window, points=points, seed=seed or 0)
        else:
            picture = measures.invariant_measure(system, shape, window)
    if not picture.any():
        raise FwcodeError(f"nothing of {name} lies in the window; leave --window out to see it all")
    suggested = viewing_gamma(picture) if isinstance(system, measures.IFS) else 1.0
    used = gamma if gamma is not None else 1.0 if getattr(system, "scaling", None) else suggested
    write_image(output, measures.to_grey(picture, bits=bits, gamma=used))
    print(f"{name} -> {output}: {shape[1]} x {shape[0]} pixels, {bits} bits, gamma {used:g}")
    if gamma is None and suggested > _DARK * used:
        say(f"brightness is mass, as recover needs; to see faint parts add --gamma {suggested:g}")


@app.command()
def recover(
    source: Annotated[Path, typer.Argument(metavar="IMAGE", help="A picture of a fractal.")],
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The .ifs file to write.")],
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the evidence here (.png, .svg or .pdf)."),
    ] = None,
    frame: Frame = None,
    force: Force = False,
) -> None:
    """Find the affine maps that drew a picture.

    It may show points or lines on a plain ground, with axes and a title, or a measure whose
    brightness is mass. Its longer side is taken as 1, with y upwards.
    """
    check_output(output, force, source)
    if plot:
        check_output(plot, force, source)
        if plot.suffix.lower() not in _PLOT_FORMATS or plot.resolve() == output.resolve():
            raise FwcodeError(f"--plot needs a file of its own, one of {', '.join(_PLOT_FORMATS)}")
    from fwcode.ifs import measures, recovery
    from fwcode.images.files import read_image

    image = read_image(source, frame=frame)
    with about(source), progress_bar("recovering"):
        found = recovery.recover(image)
    if plot:
        drawing = io.BytesIO()
        recovery.evidence_figure(found).savefig(drawing, format=plot.suffix[1:].lower())
        write_atomically(plot, drawing.getvalue())
    if found.system is None:
        nearest = f"the best fit misses {found.misfit:.0%} of its detail"
        raise FwcodeError(
            f"{source} is not the attractor of an IFS, or is too noisy: "
            f"{nearest if found.misfit < 1 else 'it shows no small copies of itself'}"
        )
    name = re.sub(r"[^\w.-]+|^comment$", "_", output.stem, flags=re.IGNORECASE)
    comment = f"Recovered by fwcode, with a misfit of {found.misfit:.1%}"
    text = measures.format_fractint({name: found.system}, comment=comment, digits=6)
    write_atomically(output, text.encode())
    print(f"{source} -> {output}", *_summary(found, found.system), sep="\n")
    if not found.is_close:
        say(
            f"these maps only roughly draw the picture (misfit {found.misfit:.1%}), or it has too "
            "little detail to confirm them; it may be no attractor at all"
        )


@app.command("list")
def list_systems(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A .ifs file.")] = None,
) -> None:
    """List the built-in systems, or the entries of a .ifs file."""
    if file is None:
        rows = [(name, _describe(system)) for name, system in _built_in().items()]
    else:
        rows = [
            (e.name, "; ".join([e.problem or _describe(e.system), *e.notes]))
            for e in _entries(file)
        ]
    width = max(len(name) for name, _ in rows)
    print("\n".join(f"{name:{width}}  {text}" for name, text in rows))


def _built_in() -> dict[str, Any]:
    from fwcode.ifs.fuzzy import FUZZY_EXAMPLES
    from fwcode.ifs.measures import EXAMPLES

    return {**EXAMPLES, **FUZZY_EXAMPLES}


def _describe(system: Any) -> str:
    from fwcode.ifs.measures import IFS

    if not isinstance(system, IFS):
        return "a fuzzy set"
    shared = (
        ", homogeneous with scaling {:.4g} by {:.4g}".format(*s) if (s := system.scaling) else ""
    )
    return f"{len(system)} map{'s' * (len(system) > 1)}{shared}"


def _entries(file: Path) -> "list[FractintEntry]":
    from fwcode.ifs.measures import parse_fractint
    from fwcode.images.files import is_image_file, read_bytes

    data = read_bytes(file)
    if is_image_file(file):
        raise FwcodeError(f"{file} is a picture; `fwcode ifs recover` makes a .ifs file of one")
    with about(file):
        return parse_fractint(data)


def _load(source: str, entry: str | None) -> tuple[str, Any]:
    """A file's entry, or else the built-in system of that name."""
    from fwcode.ifs.measures import choose_entry

    file, systems = Path(source), _built_in()
    if file.is_dir() or not file.exists():
        spelling = {name.replace("-", ""): name for name in systems}
        if (name := spelling.get(re.sub(r"[-_ ]", "", source.lower()))) is None:
            raise FwcodeError(f"{source} is neither a file nor one of {', '.join(systems)}")
        if entry is not None:
            raise FwcodeError(f"--entry chooses from a .ifs file, and {name} is built in")
        return name, systems[name]
    entries = _entries(file)
    with about(file):
        chosen = choose_entry(entries, entry)
    for skipped in entries[: entries.index(chosen)] if entry is None else ():
        say(f"{file}: skipping {skipped.problem}")
    if entry is None and len(entries) > 1:
        say(
            f"drawing {chosen.name}; --entry picks another of the {len(entries)} in `ifs list FILE`"
        )
    for note in chosen.notes:
        say(f"{file}, {note}")
    return chosen.name, chosen.system


def _shape(size: str) -> tuple[int, int]:
    """The height and the width that --size asks for."""
    sides = re.split(r"[x\N{MULTIPLICATION SIGN}]", size.lower())
    if len(sides) > 2 or not all(re.fullmatch(r" *0*[1-9]\d{0,8} *", side) for side in sides):
        raise typer.BadParameter(f"--size is like 512 or 400x300, not {size!r}")
    return int(sides[-1]), int(sides[0])


def _deepest(output: Path, shape: tuple[int, int]) -> int:
    import numpy as np

    from fwcode.images.files import check_writable

    try:
        check_writable(output, shape, np.dtype("uint16"))
    except FwcodeError:
        check_writable(output, shape, np.dtype("uint8"))
        return 8
    return 16


def _summary(found: "RecoveredSystem", system: "IFS") -> list[str]:
    import numpy as np

    remarks = [_describe(system), *(f"without the picture's {part}" for part in found.left_out)]
    if found.method == "moments":
        remarks += ["read as dark on light"] * found.homogeneous.inverted
        names, columns = ["dx", "dy"], system.displacements
    else:
        remarks.append("each (x, y) -> (ax + by + e, cx + dy + f)")
        names = list("abcdef")
        columns = np.hstack([system.matrices.reshape(-1, 4), system.displacements])
    rows = np.column_stack([columns, system.probabilities]).round(4) + 0.0
    verdict = "a close fit" if found.is_close else "not to be trusted"
    return [
        ", ".join(remarks),
        "".join(f"{name:>9}" for name in (*names, "p")),
        *("".join(f"{number:9.4f}" for number in row) for row in rows),
        f"misfit: {found.misfit:.1%} of the picture's detail ({verdict})",
    ]
