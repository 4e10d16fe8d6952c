"""TOML files, checked against a pydantic model."""

import re
import tomllib
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from qbandits._base.errors import InputError, error_context, unknown
from qbandits.io.files import PathLike, read_text

_STRING_OR_COMMENT = re.compile(
    r'""".*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|\'[^\'\n]*\'|#[^\n]*', re.S
)
_SCALAR_WITH_COMMA = re.compile(
    r"^[ \t]*[\w-]+[ \t]*=[ \t]*[+-]?(\d+),(\d+)(?:[eE][+-]?\d+)?[ \t]*$", re.M
)
_FLAT_LIST = re.compile(r"\[[\d\s.,;eE+-]*\]")


class TomlTable(BaseModel):
    """A table of a TOML file, which refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", strict=True)


TableT = TypeVar("TableT", bound=TomlTable)


def read_toml(path: PathLike, model: type[TableT]) -> TableT:
    """The file's content as a `model`. Keys may be in any case, and have - for _."""
    text = read_text(path)
    with error_context(path):
        return parse_toml(text, model)


def parse_toml(text: str, model: type[TableT]) -> TableT:
    try:
        return model.model_validate(_lower_keys(tomllib.loads(_mend_decimal_commas(text))))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("lists or tables are nested too deeply") from None
    except ValidationError as error:
        raise _explain(error, model) from None


def _mend_decimal_commas(text: str) -> str:
    """Turn decimal commas into points where TOML could not mean anything else by them."""
    code = _STRING_OR_COMMENT.sub(lambda match: re.sub(r"[^\n]", " ", match[0]), text)
    mended = list(text)

    def ambiguous(match: re.Match[str], mend: str) -> InputError:
        line = code.count("\n", 0, match.start()) + 1
        return InputError(
            f"line {line}: the commas in {match[0].strip():.60} are ambiguous; {mend}"
        )

    for match in _SCALAR_WITH_COMMA.finditer(code):
        if match[1] != "0" and len(match[2]) == 3:
            raise ambiguous(match, "write a decimal point, and no thousands mark")
        mended[match.end(1)] = "."
    for match in _FLAT_LIST.finditer(code):
        items = match[0]
        if ";" in items:
            if re.search(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)|,\s", items):
                raise ambiguous(match, "write decimal points, with commas between the numbers")
            mended[match.start() : match.end()] = items.replace(",", ".").replace(";", ",")
        elif "." not in items and re.search(r"\d,\d", items) and re.search(r",\s+[\d+-]", items):
            raise ambiguous(match, "write decimal points, or put a space after every comma")
    return "".join(mended)


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value.strip() if isinstance(value, str) else value
    lowered = {}
    for key, item in value.items():
        plain = key.strip().lower().replace("-", "_")
        if plain in lowered:
            raise InputError(f"the key {plain!r} is given twice")
        lowered[plain] = item if plain == "tags" else _lower_keys(item)  # tags are the user's words
    return lowered


def _explain(error: ValidationError, model: type[TomlTable]) -> InputError:
    # A misspelt key also shows up as a missing one; the misspelling is the useful report.
    first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    tables, place = [_keys(model)], ""
    for part in first["loc"]:
        if isinstance(part, int):
            place += f"[{part + 1}]"
        elif part in tables[-1]:
            place += f".{part}"
            tables.append(_keys(tables[-1][part]))
        elif first["type"] == "extra_forbidden" and part == first["loc"][-1]:
            problem = unknown("key", part, tables[-1])
            if any(part in outer for outer in tables):
                problem = InputError(
                    f"move {part!r} above this table, and above any like it; "
                    "TOML gives each key to the nearest [header] before it"
                )
            elif inner := [key for key, kind in tables[-1].items() if part in _keys(kind)]:
                header = ".".join([*re.findall(r"\.(\w+)", place), inner[0]])
                problem = InputError(f"move {part!r} below a line [[{header}]]")
            return InputError(f"{place[1:]}: {problem}") if place else problem
    if first["type"] == "missing":
        return InputError(f"{place[1:]} is missing")
    return InputError(f"{place[1:]}: {first['msg'].lower()}, not {first['input']!r:.60}")


def _keys(annotation: Any) -> dict[str, Any]:
    """The keys and types of the table that a type holds, if it holds one."""
    if isinstance(annotation, type) and issubclass(annotation, TomlTable):
        return {f.alias or key: f.annotation for key, f in annotation.model_fields.items()}
    return next(filter(None, map(_keys, get_args(annotation))), {})
