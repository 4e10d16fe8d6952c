"""Reports as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

from jinja2 import Environment, PackageLoader

from qbandits._base.markup import Table
from qbandits._version import __version__
from qbandits.reports.canvas import Panel, rendered
from qbandits.reports.style import each_notice_once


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
    lead = next((picture for picture in pictures if picture.pngs), None)
    others = [picture for picture in pictures if picture is not lead]
    environment = Environment(loader=PackageLoader("qbandits.reports", "."), autoescape=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(
        title=title, verdict=verdict, lead=lead, tables=tables, pictures=others, version=__version__
    )


def panel_picture(title: str, panel: Panel) -> Picture:
    """Return one panel as a picture for a page."""
    with each_notice_once():
        return Picture(title, [rendered([panel], ["png"])["png"]], is_panels=True)
