"""What all plots share: lettering, lines that differ in grey too, and axes with plain numbers."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontEntry, FontProperties, get_font
from matplotlib.ft2font import LoadFlags
from matplotlib.ticker import FixedLocator, Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from qbandits._base.errors import collect_notices, notify

_SHIPPED_FAMILY = "DejaVu Sans"  # comes with Matplotlib, and has every sign that we write
_HINTING_SLACK = 1.04
_NO_FONT = (
    "no installed font has all the letters of a name, so pictures show their codes; "
    "for Chinese or Japanese, install Noto Sans CJK (on Debian, fonts-noto-cjk)"
)
# Okabe and Ito's palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
# For a study's further policies, from Tol's muted palette.
_MORE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^DvPX<>*h"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Side = Literal["x", "y"]


@contextlib.contextmanager
def each_notice_once() -> Iterator[None]:
    with collect_notices() as notices:
        yield
    for message in notices:
        notify(message)


def plain(name: object, letters: int = 80) -> str:
    """Return a name without mathtext or control characters, which `_` hides from no legend."""
    text = "".join(map(_drawable, str(name)))
    if len(text) > letters:  # names that share a stem differ at the end
        text = f"{text[: letters // 2]}…{text[len(text) - (letters - 1) // 2 :]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def families(texts: Iterable[str] = ()) -> list[str]:
    """Return the fonts that these texts need, the user's own first."""
    needed = (_family_with(letter) for text in texts for letter in text if not letter.isascii())
    return list(dict.fromkeys([*mpl.rcParams["font.family"], *filter(None, needed)]))


def are_truetype(texts: Iterable[str]) -> bool:
    """Return whether the fonts for these texts have TrueType outlines, which Noto CJK has not."""
    found = {_family_with(letter) for text in texts for letter in text if not letter.isascii()}
    tables = (get_font(_path(family)).get_sfnt_table("maxp") for family in found if family)
    return all(table and table["version"][0] == 1 for table in tables)


def width(text: str, size: float) -> float:
    """Return the width of the longest line, in points."""
    return size * _HINTING_SLACK * max(sum(map(_advance, line)) for line in text.split("\n"))


def wrap(text: str, size: float, room: float) -> str:
    """Return lines of at most `room` points, broken at spaces and commas, or else anywhere."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in re.findall(r".*?(?: +|,(?=[^\d ])|$)", paragraph):
            for piece in [word] if width(word, size) <= room else re.findall(r"\\\$|.", word):
                if lines[-1] and width((lines[-1] + piece).rstrip(), size) > room:
                    lines.append("")
                lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def _drawable(letter: str) -> str:
    if not letter.isprintable():
        return " "
    if letter.isascii() or _family_with(letter):
        return letter
    notify(_NO_FONT)
    return f"<{ord(letter):X}>"


@cache
def _advance(letter: str) -> float:
    """Return a letter's width over the font's size. Few fonts are wider than the shipped one."""
    font = get_font(_path(_SHIPPED_FAMILY))
    if not font.get_char_index(ord(letter)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(letter), LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 100


@cache
def _family_with(letter: str) -> str | None:
    for family in _installed_families():
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # removed, or damaged
            if get_font(_path(family)).get_char_index(ord(letter)):
                return family
    return None


@cache
def _path(family: str) -> str:
    return font_manager.findfont(FontProperties(family=[family]), fallback_to_default=False)


def _installed_families() -> Iterator[str]:
    yield _SHIPPED_FAMILY
    yield from _other_families()


@cache
def _other_families() -> list[str]:
    """Return sans-serif fonts first, and of those the fullest, so that a name seldom mixes two."""
    manager = font_manager.fontManager  # its list lacks the fonts installed since it was made
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    sizes = {font.name: Path(font.fname).stat().st_size for font in manager.ttflist if _suits(font)}
    return sorted(
        sizes,
        key=lambda name: ("Sans" not in name, "Mono" in name, -sizes[name], "JP" not in name, name),
    )


def _suits(font: FontEntry) -> bool:
    # Matplotlib's other fonts hold mathematical signs, or a placeholder for every letter.
    is_placeholder = font.name.replace(" ", "").lstrip(".").startswith("LastResort")
    is_installed = not font.fname.startswith(mpl.get_data_path()) and Path(font.fname).exists()
    return is_installed and not is_placeholder and font.weight in (400, "normal")


def colour(index: int, count: int) -> Any:
    """Return the colour of one of `count` things."""
    palette = (*COLOURS, *_MORE_COLOURS)
    return palette[index] if count <= len(palette) else shade(index, count)


def shade(index: int, count: int) -> Any:
    """Return one of `count` colours that run from dark to light."""
    return mpl.colormaps["viridis"](0.9 * index / max(1, count - 1))


def line_style(index: int, count: int, **changes: Any) -> dict[str, Any]:
    """Return the arguments of `plot` for a line. Dashes and markers tell lines apart in grey."""
    ink = changes["color"] if "color" in changes else colour(index, count)
    return {
        "color": ink,
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.1,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "markeredgewidth": 0.8,
        "markerfacecolor": "white" if index % 2 else ink,
        **changes,
    }


def small_size() -> float:
    return FontProperties(size="small").get_size_in_points()


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    for side in ("top", "right"):
        ax.spines[side].set_visible(False)
    return ax


def is_wide(values: Sequence[float], ratio: float = 30) -> bool:
    """Return whether the least of these would be lost on a linear axis."""
    positive = [value for value in values if value > 0]
    return bool(positive) and max(positive) > ratio * min(positive)


def linear_axis(ax: Axes, side: Side, low: float, high: float, *, integer: bool = False) -> None:
    ax.set(**{f"{side}lim": (low, high if high > low else low + 1)})
    _number_ticks(_axis(ax, side), _Even(5, steps=[1, 2, 5, 10], integer=integer))


def log_axis(ax: Axes, side: Side, values: Sequence[float], margin: float = 0.06) -> None:
    """Fit an axis to the values. If one is zero, it is linear below the least of the others."""
    positive = [value for value in values if value > 0] or [1.0]
    low, high = min(positive), max(positive)
    pad = (high / low) ** margin if high > 1.01 * low else 2
    decades = np.log10(high / low * pad**2)
    if min(values) <= 0:
        first = int(np.floor(np.log10(low)))
        powers = np.arange(first, np.log10(high) + 0.1, 1 + decades // 6)
        getattr(ax, f"set_{side}scale")("symlog", linthresh=10.0**first, linscale=1 + decades // 6)
        ax.set(**{f"{side}lim": (-0.3 * 10.0**first, max(pad, 1.3) * high)})
        _number_ticks(_axis(ax, side), FixedLocator([0, *10**powers]))
        return
    ax.set(**{f"{side}scale": "log"})
    ax.set(**{f"{side}lim": (low / pad, high * pad)})
    if decades < 0.7:
        _number_ticks(_axis(ax, side), _Even(4, steps=[1, 2, 5, 10]))
    else:
        multiples = (1, 2, 5) if decades < 1.4 else (1, 3) if decades < 2.1 else (1,)
        _number_ticks(_axis(ax, side), _Powers(subs=multiples, numticks=8))


def name_ticks(ax: Axes, side: Side, places: Sequence[float], names: Sequence[str]) -> None:
    """Label the ticks with names, which along the bottom are slanted if they would touch."""
    size = small_size()
    look: dict[str, Any] = {"fontfamily": families(names), "size": size}
    room = 0.85 * ax.bbox.width * 72 / ax.figure.dpi / len(names)
    if side == "x" and max(width(name, size) for name in names) > room:
        angle = 40 if room > 1.7 * size else 90
        look |= {"rotation": angle, "ha": "right", "rotation_mode": "anchor", "va": "center"}
        names = [name.replace("\n", " ") for name in names]
    _axis(ax, side).set_ticks(places, names, **look)


def _axis(ax: Axes, side: Side) -> Axis:
    return ax.xaxis if side == "x" else ax.yaxis


def _number_ticks(axis: Axis, locator: Locator) -> None:
    axis.set_major_locator(locator)
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_Numbers())
    axis.set_tick_params(labelsize=small_size(), labelfontfamily=families(["⁻"]))


class _InView(Locator):
    """Leaves out the ticks beyond the limits, which Matplotlib would build and never show."""

    def __call__(self) -> Sequence[float]:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        ticks = self.tick_values(low, high)
        return [x for x in ticks if low - 1e-12 * abs(low) <= x <= high + 1e-12 * abs(high)]


class _Even(_InView, MaxNLocator):
    pass


class _Powers(_InView, LogLocator):
    pass


class _Numbers(Formatter):
    """Powers of ten as plain text. Mathtext's parser takes longer to load than a plot to draw."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        powers = [self._power(x) if x else "0" for x in values]
        if all(1e-3 <= abs(x) < 1e5 for x in values if x) or len(set(powers)) < len(powers):
            return [self.fix_minus(f"{x + 0:,.13g}") for x in values]
        return powers

    def _power(self, x: float) -> str:
        digits, exponent = f"{x:.6e}".split("e")
        factor = "" if float(digits) == 1 else self.fix_minus(f"{float(digits):g}×")  # noqa: RUF001
        return f"{factor}10{str(int(exponent)).translate(_RAISED)}"
