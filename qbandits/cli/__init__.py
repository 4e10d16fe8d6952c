"""The command line. Each command has a file, which holds its flags too."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qbandits._base.errors import InputError, QBanditsWarning, WorkerError
from qbandits.cli.parser import build_parser, command_module

_BAD_INPUT, _FAILED, _INTERRUPTED = 2, 1, 130
_RESUMING = ("run", "break-even", "best-arm", "resume", "merge")


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not fail a finished run
    again = "; the same command resumes" if options.command in _RESUMING else ""
    try:
        with warnings.catch_warnings(), _fewer_collections():
            _print_notices_plainly()
            command_module(options.command).main(options)
        sys.stdout.flush()
    except InputError as error:
        return _fail(f"error: {error}{_where(error)}", _BAD_INPUT)
    except BrokenPipeError:  # the reader has gone, as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (
        PermissionError,
        NotADirectoryError,
        IsADirectoryError,
        FileExistsError,
        FileNotFoundError,
    ) as error:
        cause = f"cannot use {error.filename}: {error.strerror}" if error.filename else error
        return _fail(f"error: {cause}{_where(error)}", _BAD_INPUT)
    except (OSError, WorkerError, MemoryError) as error:
        return _fail(f"failed: {str(error) or 'out of memory'}{_where(error) or again}", _FAILED)
    except KeyboardInterrupt:
        return _fail(f"stopped{again}", _INTERRUPTED)
    return 0


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """Importing Qiskit and Matplotlib makes many objects and no garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _where(error: BaseException) -> str:
    """The run that raised it, if one did."""
    return "".join(f" ({note})" for note in getattr(error, "__notes__", ()))


def _fail(message: str, status: int) -> int:
    print(f"qbandits: {message}", file=sys.stderr)
    return status


def _print_notices_plainly() -> None:
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if not issubclass(category, QBanditsWarning):
            show_other(message, category, *rest, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"qbandits: warning: {message}", file=sys.stderr)

    warnings.simplefilter("always", QBanditsWarning)
    warnings.showwarning = show
