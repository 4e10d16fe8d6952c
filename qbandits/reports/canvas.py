"""Panels laid out in a figure as wide as a journal's column, and figures as files."""

import io
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox, ScaledTranslation, Transform
from PIL import Image

from qbandits._base.errors import notify
from qbandits.reports import style

_PAD = 3.0  # points
_HANDLE = 2.6  # in units of the font's size, as are the next three
_LINE = 1.4
_AFTER_HANDLE = 0.5
_BETWEEN_COLUMNS = 1.2
_LEAST_SHARE = 0.25
_LEGEND_SHARE = 0.5
_LEAST_ENTRIES = 8
COLUMN_INCHES = 3.4
DPI = 200
_DRAFT_INCHES = 12.0  # tall enough for any legend
_SETTINGS: Any = {
    "font.size": 8.5,
    "axes.labelsize": 8,
    "axes.labelpad": 3,
    "axes.linewidth": 0.6,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.hinting": "no_hinting",  # hinting is slow, and unseen at this resolution
    "text.usetex": False,
    "savefig.bbox": "standard",
    "svg.hashsalt": "qbandits",  # with no dates, this makes the files reproducible
}
_NO_DATES = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def finish(ax: Axes, title: str, handles: Sequence[Artist] | None = None) -> Axes:
    """Add the title and the legend. Without a layout engine, shrink the axes to make room."""
    size, scale = style.small_size(), ax.figure.dpi / 72
    room, box = _room(ax), ax.bbox.frozen()
    ticks = Bbox.union([box, *filter(None, (ax.xaxis.get_tightbbox(), ax.yaxis.get_tightbbox()))])
    span = min(ticks.width, (room or ticks).width - 2 * _PAD * scale) / scale
    left, below = (box.x0 - ticks.x0) / scale, (box.y0 - ticks.y0) / scale
    heading = ax.set_title(
        style.wrap(title, size, span),
        loc="left",
        y=1,
        fontsize=size,
        fontfamily=style.families([title]),
    )
    heading.set_transform(_shifted(ax, -left, 2 * _PAD))
    parts: list[Artist] = [heading]
    if handles := ax.get_legend_handles_labels()[0] if handles is None else handles:
        depth = _LEGEND_SHARE * (room or box).height / scale
        parts.append(_legend(ax, handles, span, depth, _shifted(ax, -left, -below - 1.5 * _PAD)))
    if room and not _has_layout_engine(ax):
        boxes = [part.get_window_extent() for part in parts]
        low, high = min(ticks.y0, *(b.y0 for b in boxes)), max(b.y1 for b in [ticks, *boxes])
        right = max(ticks.x1, box.x1 + _overhang(ax, 1 - (box.x0 - ticks.x0) / box.width))
        _shrink(ax, Bbox([[ticks.x0, low], [right, high]]), room.padded(-_PAD * scale))
    return ax


def _legend(
    ax: Axes, handles: Sequence[Artist], span: float, depth: float, corner: Transform
) -> Legend:
    size = style.small_size()
    key = (_HANDLE + _AFTER_HANDLE) * size
    labels = [style.wrap(str(handle.get_label()), size, span - key) for handle in handles]
    column = key + max(style.width(label, size) for label in labels) + _BETWEEN_COLUMNS * size
    columns = max(1, int((span + _BETWEEN_COLUMNS * size) // column))
    lines = 1 + max(label.count("\n") for label in labels)
    if len(labels) > (most := max(_LEAST_ENTRIES, columns * int(depth / (lines * _LINE * size)))):
        notify(f"the legend has room for {most} of {len(labels):,} lines; select fewer cells")
        handles, labels = handles[:most], labels[:most]
    return ax.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=corner,
        ncols=columns,
        prop={"size": size, "family": style.families(labels)},
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.3,
        handlelength=_HANDLE,
        handletextpad=_AFTER_HANDLE,
        columnspacing=_BETWEEN_COLUMNS,
    )


def _shifted(ax: Axes, right: float, up: float) -> Transform:
    return ax.transAxes + ScaledTranslation(right / 72, up / 72, ax.figure.dpi_scale_trans)


def _has_layout_engine(ax: Axes) -> bool:
    figure = ax.get_figure(root=True)
    return figure is not None and figure.get_layout_engine() is not None


def _room(ax: Axes) -> Bbox | None:
    """A subplot's share of its figure, in pixels: up to the edge, or halfway to its neighbours."""
    if (place := ax.get_subplotspec()) is None:
        return None
    bottoms, tops, lefts, rights = place.get_gridspec().get_grid_positions(ax.figure)  # type: ignore[arg-type]
    xs = [0, *(rights[:-1] + lefts[1:]) / 2, 1]
    ys = [1, *(bottoms[:-1] + tops[1:]) / 2, 0]
    rows, columns = place.rowspan, place.colspan
    share = Bbox([[xs[columns.start], ys[rows.stop]], [xs[columns.stop], ys[rows.start]]])
    return share.transformed(ax.figure.transSubfigure)


def _overhang(ax: Axes, share: float) -> float:
    """How far the last label may stick out to the right once the axes have this share of width."""
    boxes = (label.get_window_extent() for label in ax.get_xticklabels()[-2:])
    middles = ((box.x0 + box.width / 2, box.width / 2) for box in boxes)
    end = ax.bbox.x1
    return max((half - share * (end - x) for x, half in middles if x <= end + 1), default=0)


def _shrink(ax: Axes, used: Bbox, room: Bbox) -> None:
    (low, high), excess = ax.bbox.get_points(), used.get_points() - room.get_points()
    least = _LEAST_SHARE * (high - low)
    low, high = low - excess[0].clip(max=0), high - excess[1].clip(min=0)
    if all(high - low > least):  # or the figure is too small to be mended
        ax.set_position(Bbox([low, high]).transformed(ax.figure.transSubfigure.inverted()))
        ax.set_in_layout(True)  # so that a later tight_layout still moves it


class Panel(NamedTuple):
    """`inches` is the height of the axes alone."""

    draw: Callable[[Axes], object]
    inches: float = 1.75


def journal_style() -> AbstractContextManager[None]:
    return mpl.rc_context(_SETTINGS)


class Stack:
    """Panels one below the other. Make it and save it inside `journal_style`.

    Each panel fits itself to the whole figure, which tells its margins. That takes one
    measurement, where Matplotlib's constrained layout takes two and a trial drawing.
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        self.figure = Figure((COLUMN_INCHES, _DRAFT_INCHES), DPI)
        self._canvas = _Canvas(self.figure)
        whole = self.figure.add_gridspec(left=0, right=1, bottom=0, top=1)[0]
        for panel in panels:
            panel.draw(self.figure.add_subplot(whole))
        boxes = [ax.get_position() for ax in self.figure.axes]
        heights = [
            panel.inches + (1 - box.height) * _DRAFT_INCHES + 0.06
            for panel, box in zip(panels, boxes, strict=True)
        ]
        self._edges = np.ceil(np.cumsum([0, *heights]) * DPI).astype(int)
        total = self._edges[-1] / DPI
        self.figure.set_figheight(total)
        for ax, panel, box, edge in zip(self.figure.axes, panels, boxes, self._edges, strict=False):
            top = total - edge / DPI - (1 - box.y1) * _DRAFT_INCHES
            ax.set_position((box.x0, (top - panel.inches) / total, box.width, panel.inches / total))
        self._image: Image.Image | None = None

    def render(self, kind: str) -> bytes:
        if kind == "png":
            return _png(self._pixels())
        # Journals refuse Type 3 fonts, but Matplotlib embeds only TrueType rightly as Type 42.
        is_truetype = style.are_truetype(text.get_text() for text in self.figure.findobj(Text))
        with mpl.rc_context({"pdf.fonttype": 42 if is_truetype else 3}):
            return render(self.figure, kind, DPI)

    def first_panel_png(self) -> bytes:
        image = self._pixels()
        return _png(image.crop((0, 0, image.width, self._edges[1])))

    def _pixels(self) -> Image.Image:
        if self._image is None:
            self._canvas.draw()  # type: ignore[no-untyped-call]
            pixels = np.asarray(self._canvas.buffer_rgba())  # type: ignore[no-untyped-call]
            self._image = Image.fromarray(pixels).convert("RGB")
        return self._image


class _Canvas(FigureCanvasAgg):
    """Measures each text once. Matplotlib forgets its measurements with each size of figure."""

    def get_renderer(self) -> RendererAgg:
        renderer: RendererAgg = super().get_renderer()  # type: ignore[no-untyped-call]
        if renderer.dpi == DPI:
            renderer.get_text_width_height_descent = _measure  # type: ignore[method-assign]
        return renderer


def _measure(text: str, font: FontProperties, ismath: bool) -> tuple[float, float, float]:
    return _measured(text, font.copy(), ismath)


@lru_cache(maxsize=4096)
def _measured(text: str, font: FontProperties, ismath: bool) -> tuple[float, float, float]:
    renderer: RendererBase = RendererAgg(1, 1, DPI)  # type: ignore[no-untyped-call]
    return renderer.get_text_width_height_descent(text, font, ismath)


def render(figure: Figure, kind: str, dpi: int, *, crop: bool = False) -> bytes:
    content, box = io.BytesIO(), "tight" if crop else None
    figure.savefig(content, format=kind, dpi=dpi, metadata=_NO_DATES[kind], bbox_inches=box)
    return content.getvalue()


def _png(image: Image.Image) -> bytes:
    content = io.BytesIO()
    image.save(content, "png", dpi=(DPI, DPI), compress_level=2)
    return content.getvalue()
