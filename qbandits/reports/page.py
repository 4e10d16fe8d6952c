"""The page's former home, until its users import it from `canvas`."""

from qbandits.reports.canvas import Picture, page, panel_picture

__all__ = ["Picture", "page", "panel_picture"]
