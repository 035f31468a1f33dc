"""Fonts: the bundled ones, and the machine's own for scripts that those lack."""

import re
import unicodedata
from functools import cache
from pathlib import Path

import matplotlib
import typst
from matplotlib.ft2font import FT2Font, LoadFlags

FONT_FOLDER = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
# In ems, for a character of another font. None of the usual scripts is wider.
WIDEST = 1.2
LINE = b"""#set page(width: auto, height: 1pt, margin: 0pt, fill: none)
#let own = sys.inputs
#box(text(own.text, font: "DejaVu Sans", size: float(own.size) * 1pt, fill: rgb(own.colour),
  weight: int(own.weight), top-edge: "baseline"))"""


def fonts_for(text: str) -> typst.Fonts:
    """The machine's fonts are used only where needed, so that most reports look alike anywhere."""
    return _fonts(system=bool(_not_bundled(text)))


def needs_outlines(text: str) -> bool:
    """Typst's SVG renderer garbles scripts such as Devanagari, which Typst itself sets well.

    Where no font is installed, text is better left to the fonts of whoever opens the figure.
    """
    return not text.isascii() and bool(_not_bundled(text)) and not undrawable(text)


@cache
def outlines(text: str, size: float, colour: str, bold: bool) -> tuple[str, float]:
    """SVG elements that start at the origin, on the baseline, and their width in points."""
    inputs = {"text": text, "size": str(size), "colour": colour, "weight": str(400 + 300 * bold)}
    drawn = typst.compile(LINE, format="svg", font_paths=fonts_for(text), sys_inputs=inputs)
    box = re.search(r'<svg [^>]*viewBox="0 0 ([\d.]+) [^>]*>', svg := drawn.decode())
    assert box
    return svg[box.end() :].strip().removesuffix("</svg>"), float(box[1])


@cache
def undrawable(text: str) -> set[str]:
    """The characters for which no font is installed."""
    lacking = _not_bundled(text)
    paths = (own.path for own in _fonts(system=True).fonts()) if lacking else ()
    # Matplotlib's last resort has a box for every character.
    for path in dict.fromkeys(own for own in paths if own and "LastResort" not in own):
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
        if not lacking:
            break
    return lacking


@cache
def advance(character: str, bold: bool) -> float:
    """In ems."""
    index = _bundled(bold).get_char_index(ord(character))
    if not index:
        return WIDEST
    glyph = _bundled(bold).load_glyph(index, flags=LoadFlags.NO_HINTING)
    return glyph.linearHoriAdvance / 65536 / 100


def _not_bundled(text: str) -> set[str]:
    drawn = (own for own in set(text) if unicodedata.category(own) not in ("Cc", "Cf", "Zs"))
    return {own for own in drawn if not _bundled(False).get_char_index(ord(own))}


@cache
def _fonts(*, system: bool) -> typst.Fonts:
    return typst.Fonts(include_system_fonts=system, font_paths=[str(FONT_FOLDER)])


@cache
def _bundled(bold: bool) -> FT2Font:
    font = FT2Font(str(FONT_FOLDER / f"DejaVuSans{'-Bold' if bold else ''}.ttf"))
    font.set_size(100, 72)
    return font
