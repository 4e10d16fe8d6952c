"""The cache of compiled code, on a small package that is laid out as this one is."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, write

KERNELS = """
from qbandits._base.compiled import compiled
from qbandits.constants import FACTOR

@compiled
def scaled(x):
    return FACTOR * x

print(scaled(2), scaled(0.5), "compiled" if scaled.stats.cache_misses else "loaded")
"""


@pytest.fixture(autouse=True)
def _package():
    Path("qbandits/_base").mkdir(parents=True)
    shutil.copy(ROOT / "qbandits/_base/compiled.py", "qbandits/_base")
    write("qbandits/__init__.py", "")
    write("qbandits/_base/checks.py", "Floats = object")
    write("qbandits/constants.py", "FACTOR = 3")
    write("qbandits/kernels.py", KERNELS)


def run():
    variables = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-m", "qbandits.kernels"]
    done = subprocess.run(command, capture_output=True, text=True, env=variables)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_compiled_code_is_kept_until_any_source_changes():
    assert [run(), run()] == ["6 1.5 compiled", "6 1.5 loaded"]
    write("qbandits/constants.py", "FACTOR = 5")
    assert run() == "10 2.5 compiled"


def test_a_damaged_cache_costs_only_time():
    run()
    first, second = sorted(Path("cache").rglob("*.nbc"))
    content = bytearray(first.read_bytes())
    second.write_bytes(content)  # whole, but the code for another type
    content[len(content) // 4] ^= 0xFF
    first.write_bytes(content)
    assert run() == "6 1.5 compiled"
    (index,) = Path("cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert [run(), run()] == ["6 1.5 compiled", "6 1.5 loaded"]
    index.unlink()
    index.mkdir()  # neither readable nor replaceable, even by the superuser
    assert run() == "6 1.5 compiled"
