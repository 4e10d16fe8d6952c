"""Finding a user's file or a shipped one, and reading it in whichever encoding it was saved."""

import codecs
import os
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from qbandits._base import limits
from qbandits._base.errors import InputError, format_bytes, notify, unknown

PathLike = str | os.PathLike[str]
_PIECE = 2**16

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the top-level data folders inside the package; a checkout has them beside it.
_DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = b"".join(islice(iter(lambda: file.read(_PIECE), b""), limit // _PIECE + 1))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {os.fspath(path)}: {reason}") from None
    if len(content) > limit:
        table, other = format_bytes(limits.TABLE_BYTES), format_bytes(limits.FILE_BYTES)
        raise InputError(
            f"{os.fspath(path)} is past the limit of {table} for a table, or else {other}"
        )
    return content


def read_text(path: PathLike) -> str:
    return decode(read_bytes(path), os.fspath(path))


def decode(content: bytes, source: str) -> str:
    """Text with plain newlines and spaces, and without byte-order marks."""
    encoding = _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{source} is not valid {encoding} text; save it as UTF-8") from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\xa0", " ").replace("\u202f", " ")
    text = text.removesuffix("\x1a")  # the end-of-file mark of old Windows tools
    if "```" in text:  # a code fence that was copied along
        text = re.sub(r"^```\w* *$", "", text, flags=re.M)
    if any(chr(code) in text for code in range(9)):
        raise InputError(f"{source} is not a text file; save it as plain text in UTF-8")
    if not text.strip():
        raise InputError(f"{source} is empty")
    if encoding in ("cp1252", "latin-1"):
        notify(f"{source} is not UTF-8; its code page is taken as Western, which may garble names")
    return text


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:_PIECE:2].count(0), content[1:_PIECE:2].count(0)
    if max(even, odd) > min(len(content), _PIECE) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        # Five bytes mean nothing in Windows-1252. Latin-1 takes any, and keeps names distinct.
        return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
    return "utf-8"


class Shelf(NamedTuple):
    kind: str
    folder: Path
    suffix: str

    def files(self) -> dict[str, Path]:
        return {path.stem: path for path in sorted(self.folder.glob(f"*{self.suffix}"))}

    def find(self, name: PathLike, base: Path = Path()) -> Path:
        """The shipped file called `name`, or else the user's, relative to `base`."""
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"expected the name or path of the {self.kind}, not {name!r:.60}")
        files = self.files()
        if isinstance(name, str) and name.strip().lower() in files:
            return files[name.strip().lower()]
        path = locate(name, base)
        if (
            Path(name).name == name
            and not name.lower().endswith(self.suffix)
            and not path.is_file()
        ):
            raise unknown(f"{self.kind} or file", name, files)
        return path


def locate(name: PathLike, base: Path) -> Path:
    """A path relative to `base`. One written with Windows' backslashes works anywhere."""
    path = base / Path(name).expanduser()
    return path if path.exists() else Path(str(path).replace("\\", "/"))


ORACLES = Shelf("oracle", _DATA / "circuits", ".qasm")
TABLES = Shelf("table", _DATA / "data", ".csv")
NOISE_MODELS = Shelf("noise preset", _DATA / "noise_models", ".toml")
EXPERIMENTS = Shelf("experiment", _PACKAGE / "experiments" / "shipped", ".toml")
