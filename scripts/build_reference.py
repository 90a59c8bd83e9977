#!/usr/bin/env python3
"""Build the API reference from the docstrings, with pdoc. Any gap in it is an error."""

import argparse
import importlib
import inspect
import re
import sys
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path

import pdoc.doc
import pdoc.doc_ast
import pdoc.render
from numpy.typing import ArrayLike

ROOT = Path(__file__).parents[1]
EXPANDED_ARRAY = re.compile(r"numpy\.ndarray\[tuple\[[\w.]+, \.\.\.\], numpy\.dtype\[([\w.]+)\]\]")


def public_modules() -> dict[str, pdoc.doc.Module]:
    names = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["fwcode"]["public-modules"]
    for module in map(importlib.import_module, names):
        # pdoc looks in the module's dictionary, where names that load on first use are not.
        vars(module).update({name: getattr(module, name) for name in module.__all__})
    return {name: pdoc.doc.Module.from_name(name) for name in names}


def describe_constants(module: pdoc.doc.Module) -> None:
    """A constant's docstring stands in the module that defines it, where pdoc does not look."""
    ours = [home for name, home in sys.modules.items() if name.startswith("fwcode.")]
    for name, member in module.members.items():
        if isinstance(member, pdoc.doc.Variable):
            homes = (home for home in ours if vars(home).get(name) is getattr(module.obj, name))
            found = (pdoc.doc_ast.walk_tree(home).var_docstrings.get(name) for home in homes)
            member.docstring = next(filter(None, found), "")


class Short(str):
    """An annotation as it is written in the source, rather than as NumPy expands it."""

    __repr__ = str.__str__


def shorten(annotation: object) -> object:
    text, array_like = (
        re.sub(r"\btyping\.", "", inspect.formatannotation(one)) for one in (annotation, ArrayLike)
    )
    choices = array_like.removeprefix("Union[").removesuffix("]")
    short = text.replace(array_like, "ArrayLike").replace(choices, "ArrayLike")
    short = EXPANDED_ARRAY.sub(r"NDArray[\1]", short)
    return annotation if short == text else Short(short)


def shorten_signatures(namespace: pdoc.doc.Namespace) -> None:
    for member in namespace.members.values():
        if isinstance(member, pdoc.doc.Class):
            shorten_signatures(member)
        elif isinstance(member, pdoc.doc.Variable):
            member.annotation = shorten(member.annotation)
        elif isinstance(member, pdoc.doc.Function):
            old = member.signature
            member.signature = old.replace(
                parameters=[
                    parameter.replace(annotation=shorten(parameter.annotation))
                    for parameter in old.parameters.values()
                ],
                return_annotation=shorten(old.return_annotation),
            )


def list_of(modules: dict[str, pdoc.doc.Module]) -> str:
    lines = (f"- `{name}`: {module.docstring.splitlines()[0]}" for name, module in modules.items())
    return "\n\n## The public modules\n\n" + "\n".join(lines)


def gaps(module: pdoc.doc.Module, page: str) -> Iterator[str]:
    for name in module.obj.__all__:
        if inspect.ismodule(getattr(module.obj, name)):
            continue
        if f'id="{name}"' not in page:
            yield f"{module.fullname}.{name} is not on its page"
        elif not module.members[name].docstring:
            yield f"{module.fullname}.{name} has no docstring"


def build(folder: Path) -> list[str]:
    """Write the pages, and list what is missing from them."""
    pdoc.render.configure(docformat="numpy", show_source=False)
    modules, faults = public_modules(), []
    for module in modules.values():
        describe_constants(module)
        shorten_signatures(module)
    modules["fwcode"].docstring += list_of(modules)
    files = {"index.html": pdoc.render.html_index(modules)}
    files["search.js"] = pdoc.render.search_index(modules)
    for name, module in modules.items():
        page = files[name.replace(".", "/") + ".html"] = pdoc.render.html_module(module, modules)
        faults += gaps(module, page)
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "reference")
    folder = parser.parse_args().folder
    with warnings.catch_warnings(record=True) as caught:
        faults = build(folder)
    # pdoc warns of each name and annotation that it cannot resolve.
    faults += [str(warning.message) for warning in caught if "pdoc" in warning.filename]
    for fault in faults:
        print(fault, file=sys.stderr)
    print(f"Wrote {folder / 'index.html'}.")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
