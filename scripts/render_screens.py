#!/usr/bin/env python3
"""Render seeded desktops, pages, chats, charts and scans, to fit the pixel coder on.

Needs Chromium on PATH and Playwright, and uses whichever of `FONTS` are installed. The words are
those of Python's own documentation and library.
"""

import argparse
import base64
import colorsys
import html
import inspect
import io
import random
import shutil
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageFilter
from playwright.sync_api import sync_playwright

SIDE = 1024
FONTS = ("Inter", "Open Sans", "Roboto", "Liberation Sans", "Liberation Serif", "DejaVu Sans")
MONOSPACED = ("Fira Code", "DejaVu Sans Mono", "Liberation Mono")
WORDS = [word for word in " ".join(topics.values()).split() if word.strip(".,").isalpha()]
CODE = inspect.getsource(argparse).splitlines()
EMOJI = [chr(code) for code in (*range(0x1F600, 0x1F640), *range(0x1F4A0, 0x1F4F0))]


def inline_image(image: Image.Image) -> str:
    data = io.BytesIO()
    image.save(data, "PNG", compress_level=1)
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"


class Screen:
    """The HTML of one screen, in one theme."""

    def __init__(self, seed: int, photographs: list[Path]) -> None:
        self.chance, self.photographs = random.Random(seed), photographs
        self.dark = self.chance.random() < 0.35
        self.ink = self.colour(0.9 if self.dark else 0.08, 0.1)

    def colour(self, lightness: float, saturation: float = 0.7) -> str:
        lightness += self.chance.uniform(-0.07, 0.07)
        tinted = self.chance.random() < 0.4 or saturation > 0.5
        channels = colorsys.hls_to_rgb(self.chance.random(), min(lightness, 1), saturation * tinted)
        return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)

    def ground(self) -> str:
        return self.colour(0.15 if self.dark else 0.99, 0.2)

    def words(self, most: int) -> str:
        start = self.chance.randrange(len(WORDS) - most)
        return " ".join(WORDS[start : start + self.chance.randint(most // 3 + 1, most)])

    def photograph(self) -> str:
        with Image.open(self.chance.choice(self.photographs)) as image:
            return inline_image(image)

    def icon(self) -> str:
        if self.chance.random() < 0.3:
            return self.chance.choice(EMOJI)
        glyph = chr(self.chance.randrange(0xF000, 0xF0E0))
        return f"<span style='font:1.3em FontAwesome;color:{self.colour(0.5)}'>{glyph}</span>"

    def article(self) -> str:
        link = self.colour(0.5)
        parts = [
            f"<p>{self.words(50)} <a style='color:{link}'>{self.words(4)}</a> "
            f"<b>{self.words(3)}</b> {self.words(30)}</p>"
            for _ in range(self.chance.randint(1, 3))
        ]
        return f"<h2>{self.words(6)}</h2>" + "".join(parts)

    def listing(self) -> str:
        start, inks = self.chance.randrange(len(CODE) - 40), [self.colour(0.5) for _ in range(3)]
        inks += [self.ink] * 5
        lines = (
            " ".join(
                f"<span style='color:{inks[len(word) % len(inks)]}'>{html.escape(word)}</span>"
                for word in line.split(" ")
            )
            for line in CODE[start : start + self.chance.randint(8, 40)]
        )
        font = self.chance.choice(MONOSPACED)
        return f"<pre style='font-family:{font}'>" + "\n".join(lines) + "</pre>"

    def table(self) -> str:
        cell = f"<td style='border-bottom:1px solid {self.colour(0.6, 0.1)};padding:3px 12px'>"
        icons = [self.icon() for _ in range(self.chance.randint(1, 8))]
        rows = (
            f"<tr>{cell}{self.chance.choice(icons)}{cell}{self.words(3)}"
            f"{cell}{self.chance.uniform(0, 999):.2f}{cell}{self.words(2)}"
            for _ in range(self.chance.randint(4, 16))
        )
        return "<table style='border-collapse:collapse'>" + "".join(rows) + "</table>"

    def chat(self) -> str:
        fills = (self.colour(0.3 if self.dark else 0.9, 0.2), self.gradient(0.55))
        return "".join(
            f"<div style='background:{fills[side]};border-radius:18px;padding:9px 14px;"
            f"margin:8px 0 8px {30 * side}%;width:fit-content;max-width:60%'>{self.words(16)}</div>"
            for side in self.chance.choices((0, 1), k=self.chance.randint(3, 7))
        )

    def controls(self) -> str:
        kinds = (
            "checkbox checked",
            "radio",
            "range",
            "text value=Search",
            "date",
            "button value=OK",
        )
        return " ".join(
            f"{self.icon()} {self.words(2)} <input type={self.chance.choice(kinds)}>"
            for _ in range(self.chance.randint(3, 10))
        )

    def picture(self) -> str:
        width, radius = self.chance.choice((48, 90, 200, 320)), self.chance.choice((0, 0, 12, 200))
        style = f"width:{width}px;border-radius:{radius}px;float:left;margin:8px"
        return f"<img src='{self.photograph()}' style='{style}'>{self.article()}"

    def chart(self) -> str:
        numbers = np.random.default_rng(self.chance.getrandbits(32))
        figure = Figure(figsize=(5, 3))
        axes, walks = figure.subplots(), numbers.normal(size=(40, 3)).cumsum(axis=0)
        self.chance.choice(
            (
                lambda: axes.plot(walks),
                lambda: axes.plot(walks[::4], "o-"),
                lambda: axes.bar(range(40), walks[:, 0]),
                lambda: axes.scatter(*numbers.normal(size=(2, 200)), alpha=0.5),
                lambda: axes.contourf(numbers.normal(size=(8, 8))),
            )
        )()
        axes.set_title(self.words(4))
        axes.grid(self.chance.random() < 0.5)
        figure.savefig(drawing := io.StringIO(), format="svg")
        return drawing.getvalue()[drawing.getvalue().index("<svg") :]

    def gradient(self, lightness: float) -> str:
        first, second = self.colour(lightness), self.colour(lightness)
        angle = self.chance.choice((180, 180, 90, 135))
        return self.chance.choice((first, f"linear-gradient({angle}deg,{first},{second})"))

    def window(self, place: str) -> str:
        makers = [self.article, self.listing, self.table, self.chat, self.controls, self.chart]
        chosen = self.chance.choices([*makers, self.picture], (3, 2, 3, 2, 3, 2, 1), k=4)
        frosted = self.chance.random() < 0.15
        fill = f"{self.ground()}d8;backdrop-filter:blur(25px)" if frosted else self.ground()
        return (
            f"<div style='position:absolute;{place};overflow:hidden;background:{fill};"
            f"border-radius:{self.chance.choice((0, 6, 12))}px;"
            f"box-shadow:0 8px {self.chance.choice((0, 12, 40))}px #0007'>"
            f"<div style='background:{self.gradient(0.3 if self.dark else 0.85)};padding:6px'>"
            f"{self.icon()} {self.words(5)}</div>"
            f"<div style='padding:{self.chance.randint(6, 50)}px'>"
            + "".join(f"<div>{make()}</div>" for make in chosen)
            + "</div></div>"
        )

    def page(self) -> str:
        grounds = (self.ground(), self.gradient(0.5), f"url({self.photograph()}) 0/cover")
        places = ["inset:0"]
        if self.chance.random() < 0.55:
            corners = [(self.chance.randint(-5, 45), self.chance.randint(-5, 45)) for _ in range(3)]
            places = [f"left:{x}%;top:{y}%;width:65%;height:60%" for x, y in corners]
        return (
            f"<body style='margin:0;height:100vh;overflow:hidden;color:{self.ink};"
            f"background:{self.chance.choice(grounds)};"
            f"font:{self.chance.randint(12, 17)}px/1.45 {self.chance.choice(FONTS)}'>"
            + "".join(map(self.window, places))
        )


def aged(image: Image.Image, seed: int) -> Image.Image:
    """Some screens become grey or bilevel scans, and some get a palette."""
    if seed % 16 == 15:
        return image.quantize(32 if seed % 32 == 15 else 256).convert("RGB")
    if seed % 16 != 7:
        return image
    tilted = image.convert("L").rotate(0.6, Image.Resampling.BICUBIC, fillcolor=255)
    grain = np.random.default_rng(seed).normal(0, 4, (image.height, image.width))
    scan = 1.1 * np.asarray(tilted.filter(ImageFilter.GaussianBlur(0.6))) + grain
    return Image.fromarray(np.uint8(255 * (scan > 160) if seed % 32 == 7 else scan.clip(0, 255)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path, help="a folder of pictures to put on the pages")
    parser.add_argument("out", type=Path, help="the folder to write to")
    parser.add_argument("--count", type=int, default=64)
    arguments = parser.parse_args()
    photographs = sorted(arguments.photographs.iterdir())
    arguments.out.mkdir(parents=True, exist_ok=True)
    with sync_playwright() as playwright:
        for half, text in enumerate(("--enable-lcd-text", "--disable-lcd-text")):
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=[text]
            )
            for seed in range(half * arguments.count // 2, (half + 1) * arguments.count // 2):
                scale = (1, 2, 1, 2, 3)[seed % 5]
                size = {"width": SIDE // scale, "height": SIDE // scale}
                page = browser.new_page(viewport=size, device_scale_factor=scale)
                page.set_content(Screen(seed, photographs).page())
                shot = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
                aged(shot, seed).save(arguments.out / f"rendered_{seed:02}.png", compress_level=1)
                page.close()
            browser.close()


if __name__ == "__main__":
    main()
