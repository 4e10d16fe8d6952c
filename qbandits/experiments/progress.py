"""Showing how far a sweep has got: in a notebook, on a terminal, or in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from qbandits._base.errors import InputError, format_duration

Report = Callable[[int, int], None]
_SECONDS_BETWEEN_LINES = 5
_SECONDS_BETWEEN_DRAWINGS = 0.2
_SECONDS_OF_SILENCE = 30


def reporter(progress: Report | bool | None) -> AbstractContextManager[Report]:
    if callable(progress):
        return nullcontext(progress)
    if progress not in (None, False, True):
        raise InputError(f"progress is True, or a function of (done, total), not {progress!r}")
    if not progress:
        return nullcontext(lambda done, total: None)
    if _is_notebook():
        return _ticking(_notebook_bar(), _SECONDS_BETWEEN_DRAWINGS)
    return _terminal_bar() if sys.stderr.isatty() else _ticking(_log_line, _SECONDS_BETWEEN_LINES)


def _is_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _terminal_bar() -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    counts = progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    columns = *progress.Progress.get_default_columns(), *counts
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("runs", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _log_line(done: int, total: int, text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _notebook_bar() -> Callable[[int, int, str], None]:
    """Plain HTML, so it needs no widgets and stays in a saved notebook."""
    from IPython.display import DisplayHandle

    handle, is_shown = DisplayHandle(), False

    def draw(done: int, total: int, text: str) -> None:
        nonlocal is_shown
        bar = f'<progress value="{done}" max="{total}"></progress> {text}'
        show = handle.update if is_shown else handle.display
        show({"text/html": bar, "text/plain": text}, raw=True)
        is_shown = True

    return draw


@contextmanager
def _ticking(draw: Callable[[int, int, str], None], pause: float) -> Iterator[Report]:
    """Draws at most every `pause` seconds, and now and then even while one long run goes on."""
    start, drawn = time.monotonic(), -float("inf")
    # The opening report; the first batch, which pays for starting up; and the latest.
    marks: list[tuple[float, int, int]] = []
    stop = threading.Event()

    def show() -> None:
        nonlocal drawn
        drawn, (_, done, total), (warm, first, _) = time.monotonic(), marks[-1], marks[:2][-1]
        text, spent = f"{done:,} of {total:,} runs done", drawn - start
        if done < total and spent > _SECONDS_BETWEEN_LINES:
            text += f" after {format_duration(spent)}"
            if done > first and drawn - warm > _SECONDS_BETWEEN_LINES:
                left = (drawn - warm) * (total - done) / (done - first)
                text += f"; at this pace, {format_duration(left)} left"
        draw(done, total, text)

    def report(done: int, total: int) -> None:
        marks[2:] = [(time.monotonic(), done, total)]
        if done == total or time.monotonic() - drawn > pause:
            show()

    def break_silence() -> None:
        while not stop.wait(_SECONDS_OF_SILENCE):
            if marks and time.monotonic() - drawn > _SECONDS_OF_SILENCE / 2:
                show()

    threading.Thread(target=break_silence, daemon=True).start()
    try:
        yield report
    finally:
        stop.set()
