"""Checks what OME's XML declares against the pages that its file really has."""

import math
from xml.etree import ElementTree

_MOST_USES_OF_A_PAGE = 16  # some programs list a page once for each of its channels


def declares_more(description: str, pages: int, samples_a_page: int) -> bool:
    """Whether it counts more planes than the file holds; tifffile would make room for them all."""
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return False
    samples = planes = 0
    try:
        for pixels in root.iterfind(".//{*}Pixels"):
            if places := pixels.findall("{*}TiffData"):
                samples += math.prod(abs(int(pixels.attrib[f"Size{axis}"])) for axis in "XYZCT")
                planes += sum(_planes_of(place, pages) for place in places)
        steps = [_steps_of(axis) for axis in root.iter() if axis.tag[:-1].endswith("Along")]
    except (KeyError, ValueError, ArithmeticError):
        return True
    return samples > pages * samples_a_page or max([planes, *steps]) > pages * _MOST_USES_OF_A_PAGE


def names_other_files(description: str) -> bool:
    """Whether the planes may be spread over several files, each of which describes them all."""
    return "FileName=" in description


def _planes_of(place: ElementTree.Element, pages: int) -> int:
    unstated = 1 if "IFD" in place.attrib else 0
    return abs(int(place.get("PlaneCount") or place.get("NumPlanes") or unstated)) or pages


def _steps_of(axis: ElementTree.Element) -> float:
    """Of an axis that is folded into Z, C or T."""
    span = float(axis.get("End", 0)) - float(axis.get("Start", 0))
    return abs(span / float(axis.get("Step", 1)))
