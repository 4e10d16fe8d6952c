"""The oracles, noise models and experiments that come with the package."""

import os
from pathlib import Path
from typing import NamedTuple

from qbandits.inputs.errors import InputError, unknown
from qbandits.inputs.text import PathLike

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries the top-level data folders inside the package; a checkout has them beside it.
_DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent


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
NOISE_MODELS = Shelf("noise preset", _DATA / "noise_models", ".toml")
EXPERIMENTS = Shelf("experiment", _PACKAGE / "experiments" / "shipped", ".toml")
