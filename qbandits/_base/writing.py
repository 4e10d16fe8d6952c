"""Writing a file so that it is either whole or absent."""

import os
import uuid
from pathlib import Path

TEMPORARY_PATTERN = ".*.partial"


def write_atomically(path: Path, content: bytes) -> None:
    """Put `content` at `path`, in place of whatever is there.

    A link or a pipe is replaced, not written through: a folder may come from someone else.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(TEMPORARY_PATTERN.replace("*", uuid.uuid4().hex))
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_named_file(path: Path, content: bytes) -> None:
    """Write a file that the user named, which may be a link, a pipe or a device on purpose."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)
    else:
        write_atomically(path.resolve() if path.is_symlink() else path, content)
