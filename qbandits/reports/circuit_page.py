"""A circuit's report as one page."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qbandits._base.errors import InputError
from qbandits.circuit.program import Program
from qbandits.reports import circuit_views, style
from qbandits.reports.canvas import Panel, finish, render
from qbandits.reports.circuit_tables import circuit_tables
from qbandits.reports.page import Picture, page, panel_picture
from qbandits.reports.style import plain

_MOST_BINS = 1024


def circuit_page(program: Program, report: dict[str, Any]) -> str:
    pictures = []
    if report["distribution"]:
        panel = Panel(lambda ax: _plot_distribution(report, ax))
        pictures.append(panel_picture("Outcome distribution", panel))
    for name in circuit_views.drawing_names(program):
        title = "The circuit in blocks" if name == circuit_views.OVERVIEW else f"The {name}"
        try:
            text = circuit_views.as_text(program, name)
        except InputError as error:
            pictures.append(Picture(title, left_out=str(error)))
        else:
            png = render(circuit_views.as_figure(program, name), "png", 75, crop=True)
            pictures.append(Picture(title, [png], text))
    subject = report["oracle"] or f"mean {report['mean']:.6g}"
    tables = circuit_tables(report)
    return page(f"Circuit report: {subject}", tables, pictures, _circuit_verdict(report))


def _circuit_verdict(report: dict[str, Any]) -> str:
    noise = "Without noise" if report["noise"] == "none" else f"Under noise {report['noise']}"
    calls = report["oracle_calls"]
    circuit = f"this circuit of {calls:,} oracle call{'s' * (calls != 1)}"
    if accuracy := report["accuracy"]:
        return (
            f"{noise}, the median of {accuracy['shots']:,} shots of {circuit} comes within "
            f"{accuracy['epsilon']:.3g} of the mean with probability "
            f"{_chance(accuracy['median_within_epsilon'])}."
        )
    if report["total_variation"] is not None:
        return (
            f"{noise}, the outcomes of {circuit} are at a total variation distance of "
            f"{report['total_variation']:.4f} from the ideal ones."
        )
    return f"{noise}, {circuit} on {report['qubits']} qubits was counted but not simulated."


def _chance(chance: float) -> str:
    return "above 0.999" if chance > 0.999 else "below 0.001" if chance < 0.001 else f"{chance:.3f}"


def _plot_distribution(report: dict[str, Any], ax: Axes) -> None:
    size = len(report["distribution"])
    bins = min(size, _MOST_BINS)
    noisy, ideal = (
        np.reshape(report[key], (bins, -1)).sum(axis=1)
        for key in ("distribution", "ideal_distribution")
    )
    edges = np.linspace(0, size, bins + 1) - 0.5
    style.axes_or_new(ax).stairs(ideal, edges, fill=True, color="#B5DAF0", label="ideal")
    label = f"noise: {plain(report['noise'])}"
    ax.stairs(noisy, edges, color=style.COLOURS[1], linewidth=0.9, label=label)
    style.linear_axis(ax, "x", edges[0], edges[-1])
    ax.locator_params("x", integer=True)
    style.log_axis(ax, "y", [1e-3 / bins, 1.5], margin=0)
    ax.set_xlabel("outcome y")
    ax.set_ylabel("probability" if bins == size else f"probability per {size // bins} outcomes")
    finish(ax, f"total variation distance {report['total_variation']:.4f}")
