"""How the package refuses input and gives notice."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class WorkerError(RuntimeError):
    """A worker or a scheduler was lost. Finished runs are stored."""


class QBanditsWarning(UserWarning):
    """Something that a user should know before trusting a result or waiting for it."""


_collected: ContextVar[dict[str, None] | None] = ContextVar("notices", default=None)


def notify(message: str) -> None:
    if (notices := _collected.get()) is None:
        warnings.warn(message, QBanditsWarning, stacklevel=3)
    else:
        notices[message] = None


@contextmanager
def collect_notices() -> Iterator[dict[str, None]]:
    """Gather this thread's notices, once each. `warnings.catch_warnings` is not thread-safe."""
    notices: dict[str, None] = {}
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Put the flag, file or line that is being read in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    return InputError(f"unknown {kind} {name!r}; choose from {', '.join(known) or 'none'}")


def format_bytes(size: float) -> str:
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"
