"""The look that all figures share. Lengths are in points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from stagesurv.reporting.figures.fonts import advance

FONT_SIZE, SMALL_SIZE, LINE_HEIGHT = 8.0, 7.0, 10.5
INK, MUTED, GRID, AXIS = "#1d2733", "#566270", "#e4e8ec", "#9aa4af"
# Okabe and Ito's colours, with Tol's wine, indigo and olive: all made for colour-blind readers.
BLUE, ORANGE, WINE, GREEN, SKY = "#0072b2", "#e69f00", "#882255", "#009e73", "#56b4e9"
VERMILION, INDIGO, PINK, OLIVE = "#d55e00", "#332288", "#cc79a7", "#999933"
STAGE_COLOURS = (BLUE, ORANGE, WINE, GREEN, SKY, VERMILION, INDIGO, PINK, OLIVE)
# In another order, so that a sex or a method is not taken for a stage.
OTHER_COLOURS = (INDIGO, VERMILION, GREEN, SKY, PINK, OLIVE, BLUE, ORANGE, WINE)
MARKERS = ("o", "s", "^", "v", "P", "X", "<", ">", "p", "h")
SOLID, DASHED, DOTTED, DASH_DOT = (), (4.0, 2.0), (1.0, 1.6), (5.0, 1.6, 1.0, 1.6)
DASHES = (SOLID, DASHED, DOTTED, DASH_DOT)
# Beyond this many series, colour alone is too little to tell lines apart.
TOLD_BY_COLOUR = 5


@dataclass(frozen=True)
class Look:
    colour: str
    dashes: tuple[float, ...] = SOLID
    marker: str = "o"
    band: bool = True
    width: float = 1.5


EVERYONE_LOOK = Look("#3d4650", DASHED, "D", width=1.1)
MISSING_LOOK = Look("#c3cad2")
WITHHELD_LOOK = Look("#f1f3f5")


def look_of(position: int, colours: tuple[str, ...] = OTHER_COLOURS) -> Look:
    return Look(
        colours[position % len(colours)],
        DASHES[position // TOLD_BY_COLOUR % len(DASHES)],
        MARKERS[position % len(MARKERS)],
    )


def looks_of(names: Sequence[str], are_stages: bool = False) -> dict[str, Look]:
    colours = STAGE_COLOURS if are_stages else OTHER_COLOURS
    return {name: look_of(position, colours) for position, name in enumerate(names)}


def paler(look: Look) -> Look:
    """For estimates that call for caution."""
    channels = (int(look.colour[k : k + 2], 16) for k in (1, 3, 5))
    return replace(look, colour="#" + "".join(f"{(own + 255) // 2:02x}" for own in channels))


def method_look(position: int, *, band: bool = False) -> Look:
    """For curves that may lie on top of one another, where the dashes let each show."""
    own = look_of(position)
    return Look(own.colour, DASHES[position % len(DASHES)], own.marker, band, 1.3)


def text_width(text: str, size: float = FONT_SIZE, *, bold: bool = False) -> float:
    return size * sum(advance(character, bold) for character in text)
