"""Panels laid out in a figure as wide as a journal's column, as files or on an HTML page."""

import base64
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation, Transform

from qbandits._base.errors import notify
from qbandits._base.markup import Table
from qbandits._base.writing import write_atomically
from qbandits._version import __version__
from qbandits.reports import style

FORMATS = ("png", "pdf", "svg")
_PAD = 3.0  # points
_HANDLE = 2.6  # in units of the font's size, as are the next three
_LINE = 1.4
_AFTER_HANDLE = 0.5
_BETWEEN_COLUMNS = 1.2
_LEGEND_SHARE = 0.5
_LEAST_ENTRIES = 8
_COLUMN_INCHES = 3.4
_PAGE_INCHES = 7.0
_DPI = 200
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
_FILE_OPTIONS: dict[str, Any] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def finish(ax: Axes, title: str, handles: Sequence[Artist] | None = None) -> Axes:
    """Return the axes with a title above and a legend below, which start where their labels do.

    A figure that has no layout engine is laid out once, to make room for them.
    """
    size, scale = style.small_size(), ax.figure.dpi / 72
    box, (width, height) = ax.bbox.frozen(), _room(ax) / scale
    left, below = (
        (box.min[side] - (labels or box).min[side]) / scale
        for side, labels in enumerate([ax.yaxis.get_tightbbox(), ax.xaxis.get_tightbbox()])
    )
    span = width - 4 * _PAD
    heading = ax.set_title(
        style.wrap(title, size, span),
        loc="left",
        y=1,
        fontsize=size,
        fontfamily=style.families([title]),
    )
    heading.set_transform(_shifted(ax, -left, 2 * _PAD))
    if handles := ax.get_legend_handles_labels()[0] if handles is None else handles:
        _legend(ax, handles, span, _LEGEND_SHARE * height, _shifted(ax, -left, -below - 1.5 * _PAD))
    figure = ax.get_figure(root=True)
    if figure and figure.get_layout_engine() is None and ax.get_subplotspec():
        ConstrainedLayoutEngine().execute(figure)
    return ax


def _legend(
    ax: Axes, handles: Sequence[Artist], span: float, depth: float, corner: Transform
) -> None:
    """Add a legend of as many columns as fit in `span` points, and about `depth` points deep."""
    size = style.small_size()
    key = (_HANDLE + _AFTER_HANDLE) * size
    labels = [style.wrap(str(handle.get_label()), size, span - key) for handle in handles]
    column = key + max(style.width(label, size) for label in labels) + _BETWEEN_COLUMNS * size
    columns = max(1, int((span + _BETWEEN_COLUMNS * size) // column))
    lines = 1 + max(label.count("\n") for label in labels)
    if len(labels) > (most := max(_LEAST_ENTRIES, columns * int(depth / (lines * _LINE * size)))):
        notify(f"the legend has room for {most} of {len(labels):,} lines; select fewer cells")
        handles, labels = handles[:most], labels[:most]
    ax.legend(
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


def _room(ax: Axes) -> np.ndarray:
    """Return the width and height, in pixels, of a subplot's share of its figure."""
    if (place := ax.get_subplotspec()) is None:
        return np.asarray(ax.bbox.size)
    grid, size = place.get_gridspec(), ax.figure.bbox.size
    spans = (grid.get_width_ratios(), place.colspan), (grid.get_height_ratios(), place.rowspan)
    shares = [np.take(ratios, span).sum() / np.sum(ratios) for ratios, span in spans]
    return np.multiply(size, shares)


class Panel(NamedTuple):
    """What draws one pair of axes. `inches` is their height, without title, labels or legend."""

    draw: Callable[[Axes], object]
    inches: float = 1.75


def lay_out(panels: Sequence[Panel], *, across: bool = False) -> Figure:
    """Return a figure of the panels: down a journal's column, or `across` its page."""
    width = _PAGE_INCHES if across and len(panels) > 1 else _COLUMN_INCHES
    engine, whole = ConstrainedLayoutEngine(hspace=0.04), {"left": 0, "right": 1}
    figure = Figure((width, _DRAFT_INCHES * len(panels)), _DPI, layout=engine)
    FigureCanvasAgg(figure)
    if across:
        grid = figure.add_gridspec(1, len(panels), wspace=0, **whole)
        axes = [figure.add_subplot(grid[place]) for place in range(len(panels))]
    else:  # each in a subfigure, so that one's long labels do not narrow the others
        grid = figure.add_gridspec(len(panels))
        parts = [figure.add_subfigure(grid[place]) for place in range(len(panels))]
        axes = [part.subplots(gridspec_kw=whole) for part in parts]
    heights = []
    for panel, ax in zip(panels, axes, strict=True):
        panel.draw(ax)
        margins = (ax.get_tightbbox() or ax.bbox).height - ax.bbox.height
        heights.append(panel.inches + margins / _DPI + 4 * _PAD / 72)
    if not across:
        grid.set_height_ratios(heights)
    figure.set_figheight(max(heights) if across else sum(heights))
    engine.execute(figure)
    figure.set_layout_engine(None)  # or every file would be laid out and drawn twice
    return figure


def rendered(
    panels: Sequence[Panel], formats: Sequence[str], *, across: bool = False
) -> dict[str, bytes]:
    """Return the content of a picture's file in each format."""
    with mpl.rc_context(_SETTINGS):
        figure = lay_out(panels, across=across)
        # Journals refuse Type 3 fonts, but Matplotlib embeds only TrueType rightly as Type 42.
        is_truetype = style.are_truetype(text.get_text() for text in figure.findobj(Text))
        mpl.rcParams["pdf.fonttype"] = 42 if is_truetype else 3
        return {kind: render(figure, kind, _DPI) for kind in formats}


def save_picture(
    folder: Path,
    name: str,
    panels: Sequence[Panel],
    formats: Sequence[str] = ("png", "pdf"),
    *,
    across: bool = False,
) -> dict[Path, bytes]:
    """Write a picture in each format, and return each file's content by its path.

    With a PNG, any PDF or SVG of that name is drawn again too, so that none is older than it.
    """
    paths = {kind: folder / f"{name}.{kind}" for kind in FORMATS}
    kinds = [k for k in FORMATS if k in formats or ("png" in formats and paths[k].exists())]
    files = {paths[kind]: data for kind, data in rendered(panels, kinds, across=across).items()}
    for path, content in files.items():
        write_atomically(path, content)
    return files


def render(figure: Figure, kind: str, dpi: int, *, crop: bool = False) -> bytes:
    """Return a figure as a file's content, without a date."""
    content, box = io.BytesIO(), "tight" if crop else None
    figure.savefig(content, format=kind, dpi=dpi, bbox_inches=box, **_FILE_OPTIONS[kind])
    return content.getvalue()


class Picture(NamedTuple):
    """Panels stand side by side, at one width. Any other image keeps its own size."""

    title: str
    pngs: Sequence[bytes] = ()
    text: str = ""
    left_out: str = ""
    is_panels: bool = False


def page(
    title: str, tables: Sequence[Table], pictures: Sequence[Picture] = (), verdict: str = ""
) -> str:
    """Return a page of the verdict and the first picture, the tables, and the other pictures."""
    from jinja2 import Environment, PackageLoader

    lead = next((picture for picture in pictures if picture.pngs), None)
    others = [picture for picture in pictures if picture is not lead]
    environment = Environment(loader=PackageLoader("qbandits.reports", "."), autoescape=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(
        title=title, verdict=verdict, lead=lead, tables=tables, pictures=others, version=__version__
    )


def panel_picture(title: str, panel: Panel) -> Picture:
    """Return one panel as a picture for a page."""
    with style.each_notice_once():
        return Picture(title, [rendered([panel], ["png"])["png"]], is_panels=True)
