"""qbandits list"""

import inspect
from argparse import Namespace
from pathlib import Path

from qbandits.cli import output


def main(options: Namespace) -> None:
    from qbandits._base.markup import Table
    from qbandits.engines.registry import ENGINES
    from qbandits.estimators.registry import ESTIMATORS
    from qbandits.experiments.files import ExperimentTable
    from qbandits.io.files import EXPERIMENTS, NOISE_MODELS, ORACLES, TABLES
    from qbandits.io.tomlfile import read_toml
    from qbandits.noise.files import NoiseTable
    from qbandits.policies.registry import POLICIES

    groups = {
        "experiments": {
            n: read_toml(p, ExperimentTable).description for n, p in EXPERIMENTS.files().items()
        },
        "noise_models": {
            n: read_toml(p, NoiseTable).description for n, p in NOISE_MODELS.files().items()
        },
        "oracles": {name: _first_comment(path) for name, path in ORACLES.files().items()},
        "tables": {name: _header(path) for name, path in TABLES.files().items()},
        "policies": {name: _summary(policy) for name, policy in POLICIES.items()},
        "estimators": {name: _summary(estimator) for name, estimator in ESTIMATORS.items()},
        "engines": {name: _summary(engine) for name, engine in ENGINES.items()},
    }
    if options.json:
        output.print_json(groups)
    else:
        output.print_tables(
            Table(title.replace("_", " ").capitalize(), (), list(entries.items()))
            for title, entries in groups.items()
        )


def _first_comment(path: Path) -> str:
    from qbandits.io.files import read_text

    return read_text(path).partition("//")[2].partition("\n")[0].strip().removesuffix(".")


def _header(path: Path) -> str:
    return "Arms, as " + path.read_text(encoding="utf-8").partition("\n")[0]


def _summary(item: object) -> str:
    return (inspect.getdoc(item) or "").partition("\n")[0].replace("`", "").removesuffix(".")
