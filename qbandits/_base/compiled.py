"""Decorators for Numba kernels. Compiled code is kept on disk, so only the first use waits."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

from qbandits._base.checks import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _sources_digest() -> str:
    """Return a digest of all the package's sources, since a kernel inlines other files' code."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Numba's cache files, with a checksum: damaged machine code would crash, or compute wrongly.

    The checksum covers the key and the sources too, so that no index can lead to other code.
    """

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps(data)
        super().save(key, (_checksum(key, content), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        return pickle.loads(content) if checksum == _checksum(key, content) else None


def _checksum(key: Any, content: bytes) -> bytes:
    return hashlib.sha256(f"{_sources_digest()} {key}".encode() + content).digest()


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that, if it cannot be read or written, costs only the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, _sources_digest()
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                self.flush()  # a damaged index would also stop the new code being kept
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def compiled(function: Function) -> Function:
    """Return the function as a kernel, which is compiled at its first call."""
    kernel = numba.njit(error_model="numpy")(function)
    with suppress(Exception):  # nowhere to keep a cache, or a Numba that keeps it otherwise
        kernel._cache = _Cache(function)  # noqa: SLF001 - what `cache=True` sets
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@inlined
def argmax(scores: Floats) -> int:
    best = 0
    for arm in range(1, len(scores)):
        if scores[arm] > scores[best]:
            best = arm
    return best
