"""Checks of single values. Each returns the value in its plain Python type."""

import math
import re
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qbandits._base import limits
from qbandits._base.errors import InputError, error_context, notify, unknown

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def exact(value: float) -> str:
    """As few digits as tell `value` from any other number, and so from a limit that it is near."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(float(value))


def number(name: str, value: Any) -> float:
    if isinstance(value, bool | str | bytes) or (_holds_mask(value) and np.ma.is_masked(value)):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r:.60}") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {result}")
    return result


def within(name: str, value: Any, low: float, high: float) -> float:
    result = number(name, value)
    if not low <= result <= high:
        raise InputError(f"{name} must lie in [{exact(low)}, {exact(high)}], not {exact(result)}")
    return result


def positive(name: str, value: Any) -> float:
    if number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}")
    return within(name, value, 1 / limits.LARGEST_MAGNITUDE, limits.LARGEST_MAGNITUDE)


def failure_probability(value: Any) -> float:
    if not 0 < number("delta", value) < 1:
        raise InputError(f"delta must lie strictly between 0 and 1, not {exact(value)}")
    return within("delta", value, limits.SMALLEST_DELTA, 1)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if not number(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    if value < low:
        raise InputError(f"{name} must be at least {low}, not {int(value)}")
    if value > high:
        shown = f"{int(value):,}" if value < 1000 * high else f"{value:g}"
        raise InputError(f"{name} is {shown}, past the limit of {high:,}")
    return int(value)


def horizon(value: Any) -> int:
    return whole("the horizon", value, 1, limits.HORIZON)


def runs(value: Any) -> int:
    return whole("runs", value, 1, limits.RUNS)


def seed(value: Any) -> int:
    return whole("seed", value, 0, 2**128 - 1)


def one_of(kind: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise unknown(kind, str(value), choices)
    return value


def instance_with(method: str, kind: str, value: Any, example: str) -> None:
    """That `value` is an object with `method`, and not its class or its name."""
    if isinstance(value, type) or not callable(getattr(value, method, None)):
        raise InputError(f"{value!r} is not {kind}: expected an object such as {example}")


def array(name: str, values: Any, dimensions: int) -> Floats:
    """A read-only copy of `values`, which must be finite, rectangular and not empty."""
    shape = "a list of numbers" if dimensions == 1 else "rows of numbers, all of one length"
    try:
        given = np.ma.asarray(values) if _holds_mask(values) else np.asarray(values)
        if given.dtype.kind == "c" and not given.imag.any():
            given = given.real
        result = np.array(given, dtype=float) if given.dtype.kind not in "cmM" else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {shape}") from None
    if _holds_mask(given) and np.ma.is_masked(given):
        raise InputError(f"{name} must have no masked entries; fill them, or leave them out")
    if given.dtype.kind in "UO":
        with error_context(name):
            no_bit_strings(given.ravel().tolist())
    if result.ndim != dimensions or result.size == 0:
        raise InputError(f"{name} must be {shape}, and not empty")
    if not (np.abs(result) <= limits.LARGEST_MAGNITUDE).all():
        raise InputError(f"{name} must be finite, and at most {limits.LARGEST_MAGNITUDE:g} in size")
    result.setflags(write=False)
    return result


def _holds_mask(values: Any) -> bool:
    if "numpy.ma" not in sys.modules:  # then there is no masked array, and it is slow to load
        return False
    parts = values if isinstance(values, list | tuple) else [values]
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, parts)))


def no_bit_strings(cells: list[Any]) -> None:
    """Refuse outcomes such as "011", which would pass for decimal numbers."""
    distinct = dict.fromkeys(map(str, cells))
    if not all(re.fullmatch(r"[01][01 ]*", cell) for cell in distinct):
        return
    mend = "write each as its value, or as 0b101 in a table"
    if padded := [cell for cell in distinct if re.match(r"0.", cell)]:
        raise InputError(f"{padded[0]} looks like a bit string, not a decimal number; {mend}")
    if odd := [cell for cell in distinct if cell.count("1") > 1 and len(distinct) > 1]:
        notify(f"{odd[0]} is read as a decimal number; if the rewards are bit strings, {mend}")


def reward_range(value: Any) -> tuple[float, float]:
    ends = array("reward_range", value, 1)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"reward_range must be two numbers, low then high, not {ends.tolist()}")
    return float(ends[0]), float(ends[1])


def distribution(values: Any, probabilities: Any) -> tuple[Floats, Floats]:
    """A finite distribution. A sum off 1 by rounding alone is rescaled; any other is refused."""
    points, weights = array("values", values, 1), array("probabilities", probabilities, 1)
    if len(points) != len(weights):
        raise InputError(f"there are {len(points)} values but {len(weights)} probabilities")
    whole("the number of outcomes", len(points), 1, limits.OUTCOMES)
    if weights.min() < 0:
        raise InputError(f"a probability must lie in [0, 1], not {weights.min():g}")
    total = weights.sum()
    if abs(total - 1) > 1e-6 + 1e-12 and abs(total - 1) >= _rounding(weights):
        mend = ", or each end in % in a table" if abs(total - 100) < 2.5 else ""
        raise InputError(f"the probabilities sum to {total:.9g}; they must sum to 1{mend}")
    if abs(total - 1) > 1e-3 + 1e-12:
        notify(f"probabilities that sum to {total:.9g} are taken as rounded, and rescaled to 1")
    return points, weights / total


def _rounding(weights: Floats) -> float:
    """How far from 1 rounding can have moved the sum, if two or more decimal places are given."""
    places = next((n for n in range(13) if np.abs(weights - weights.round(n)).max() < 1e-15), 0)
    return min(len(weights) * 0.5 / 10.0**places, 0.025) - 1e-12 if places >= 2 else 0.0
