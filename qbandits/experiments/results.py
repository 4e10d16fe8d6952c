"""The results of a sweep, in memory or from a folder."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, overload

import numpy as np
from qiskit_aer.noise import NoiseModel

from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError, notify, unknown
from qbandits._base.markup import html_table
from qbandits._base.writing import write_atomically
from qbandits.bandits.run import Run, Stage
from qbandits.circuit import grover
from qbandits.circuit.oracle import Oracle
from qbandits.experiments.describe import Json
from qbandits.experiments.json_forms import stored_noise, stored_oracle
from qbandits.experiments.manifest import read_manifest
from qbandits.experiments.store import STAGES, SUMMARY, Batch, pulls_in, read_batches, unpack
from qbandits.io.files import PathLike
from qbandits.noise.rates import Noise

_LABELS = ("problem", "policy", "noise", "delta", "horizon", "accounting", "engine")
_COLUMNS = (*_LABELS, "runs", "mean_regret", "std_regret", "standard_error", "id")
_SHOWN = ("problem", "policy", "noise", "delta", "horizon", "runs", "mean_regret", "standard_error")
_ROWS_SHOWN = 60
_LONGEST_SUM = 10**7  # longer runs add up their regret in stages or in batches


@dataclass(frozen=True, eq=False)
class CellFacts:
    """`problem` and `noise` are as the manifest stores them, and the rest follows from those."""

    is_classical: bool
    problem: Json
    noise: Json

    @cached_property
    def means(self) -> tuple[float, ...] | None:
        """None for an infinite action set, and for arms that each run draws anew."""
        if "means" in self.problem:
            return tuple(self.problem["means"])
        if isinstance(actions := self.problem.get("actions"), list):
            return tuple((np.array(actions) @ self.problem["theta"]).tolist())
        return None

    @property
    def arms(self) -> int | None:
        """None for an infinite action set."""
        return self.problem.get("random_arms") if self.means is None else len(self.means)

    @property
    def arm_names(self) -> tuple[str, ...] | None:
        if self.arms is None:
            return None
        names = self.problem.get("arm_names") or [""] * self.arms
        return tuple(name or f"arm {arm}" for arm, name in enumerate(names))

    @property
    def gap(self) -> float | None:
        """The least gap above zero of a multi-armed problem with fixed arms."""
        return self.problem.get("gap")

    @property
    def oracle_qubits(self) -> int:
        """Of the widest arm."""
        return max(oracle.num_qubits for oracle in self._shapes)

    @property
    def cx_per_iterate(self) -> int:
        """In one Grover iterate of the dearest arm, before any routing."""
        return max(grover.iterate(oracle).counts["cx"] for oracle in self._shapes)

    @cached_property
    def _shapes(self) -> list[Oracle]:
        """One oracle of each kind that differs in more than its angles."""
        if "arms" in self.problem:
            kinds = {
                repr([arm["width"], arm["values"], [gate[:2] for gate in arm["gates"]]]): index
                for index, arm in enumerate(self.problem["arms"])
            }
            return [stored_oracle(self.problem, index, ()) for index in kinds.values()]
        if "random_arms" in self.problem:
            return [Oracle.bernoulli(0.5)]
        origin = () if self.arms else (0.0,) * len(self.problem["theta"])
        return [stored_oracle(self.problem, 0, origin)]


class CellResult:
    """The runs of one problem, policy, noise model and horizon.

    `curves[i, j]` is the regret of run `indices[i]` after `rounds[j]` rounds.
    """

    def __init__(self, manifest: Json, entry: Json, batches: Sequence[Batch]) -> None:
        self.id: str = entry["id"]
        self.problem: str = entry["problem"]
        self.policy: str = entry["policy"]
        self.noise: str = entry["noise"]
        self.delta: float | None = entry["delta"]
        self.horizon: int = entry["horizon"]
        self.accounting: str = manifest["accounting"]
        self.engine: str = manifest["engine"]
        problem, noise = manifest["problems"][self.problem], manifest["noise"][self.noise]
        self._facts = CellFacts(entry["classical"], problem, noise)
        self._batches = batches
        held = np.concatenate([batch["runs"] for batch in batches])
        indices, rows = np.unique(held, return_index=True)
        wanted = indices < entry["runs"]
        self.indices = indices[wanted]
        self.rounds = batches[0]["rounds"]
        self._rows = rows[wanted]
        self.curves: Floats = np.concatenate([batch["curves"] for batch in batches])[self._rows]

    def __repr__(self) -> str:
        return (
            f"CellResult({self.problem!r}, {self.policy!r}, noise={self.noise!r}, "
            f"horizon={self.horizon}, runs={self.runs}, mean_regret={self.mean_regret:.6g})"
        )

    def _repr_html_(self) -> str:
        return _html("CellResult", [self])

    @property
    def arm_names(self) -> tuple[str, ...] | None:
        """None for an infinite action set."""
        return self._facts.arm_names

    @cached_property
    def pulls(self) -> Integers | None:
        """`pulls[i, k]` is the number of rounds that run `indices[i]` spent on arm k.

        None for an infinite action set, and for classical runs that were stored in format 1.
        """
        parts = [pulls_in(batch, self._facts.arms) for batch in self._batches]
        known = [part for part in parts if part is not None]
        return np.concatenate(known)[self._rows] if len(known) == len(parts) else None

    @cached_property
    def arm_means(self) -> Floats | None:
        """`arm_means[i, k]` is arm k's mean in run `indices[i]`. None for an infinite action set.

        The rows differ only for `RandomArms`.
        """
        if "random_arms" in self._facts.problem:
            drawn: Floats = np.concatenate([batch["means"] for batch in self._batches])[self._rows]
            return drawn
        means = self._facts.means
        return None if means is None else np.broadcast_to(means, (self.runs, len(means)))

    @property
    def runs(self) -> int:
        return len(self.indices)

    @property
    def regrets(self) -> Floats:
        """Each run's final regret, in run order."""
        return self.curves[:, -1]

    @property
    def mean_regret(self) -> float:
        return float(self.regrets.mean())

    @property
    def std_regret(self) -> float:
        """The sample standard deviation over runs; 0 for a single run."""
        # The same gaps, added in another order, differ by rounding alone. That is no spread.
        rounding = min(self.horizon, _LONGEST_SUM) * np.finfo(float).eps * self.regrets.max()
        if np.ptp(self.regrets) <= rounding:
            return 0.0
        return float((self.regrets - self.regrets[0]).std(ddof=1))

    @property
    def standard_error(self) -> float:
        return self.std_regret / float(np.sqrt(self.runs))

    def run(self, index: int) -> Run:
        if index not in self.indices:
            raise InputError(f"there is no run {index}; this cell has {self.runs}, from 0")
        batch = next(batch for batch in self._batches if index in batch["runs"])
        return unpack(batch, index, self.accounting, self._facts.arms)

    def stages(self) -> np.ndarray:
        """Every run's stages as one structured array, which `pandas.DataFrame` takes."""
        table = np.concatenate([batch["stages"] for batch in self._batches], dtype=STAGES)
        table = table[np.isin(table["run"], self.indices)]
        return table[np.unique(table[["run", "stage"]], return_index=True)[1]]

    def summary(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS}


def facts_of(cell: CellResult) -> CellFacts:
    return cell._facts  # noqa: SLF001 (this module's own class)


def oracle_of(cell: CellResult, run: int, stage: Stage) -> Oracle:
    """The oracle that a stage of run `run` used."""
    problem = facts_of(cell).problem
    if "random_arms" in problem and cell.arm_means is not None:
        mean = cell.arm_means[cell.indices.searchsorted(run), stage.arm]
        return Oracle.bernoulli(mean, name=f"arm {stage.arm}")
    return stored_oracle(problem, stage.arm, stage.action)


def noise_of(cell: CellResult) -> Noise | NoiseModel | None:
    return stored_noise(facts_of(cell).noise, cell.noise)


class Results(Sequence[CellResult]):
    """A sweep's cells, in the experiment's order. `folder` is where they are stored."""

    def __init__(self, cells: Iterable[CellResult], folder: Path | None = None) -> None:
        self._cells = tuple(cells)
        self.folder = folder

    @overload
    def __getitem__(self, index: int) -> CellResult: ...
    @overload
    def __getitem__(self, index: slice) -> "Results": ...
    def __getitem__(self, index: int | slice) -> "CellResult | Results":
        if isinstance(index, slice):
            return Results(self._cells[index], self.folder)
        return self._cells[index]

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return f"Results(cells={len(self)}, folder={self.folder and str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return _html("Results", self._cells)

    def select(self, **labels: object) -> "Results":
        """The cells with these values of problem, policy, noise, delta or horizon."""
        cells = self._cells
        for key, value in labels.items():
            if key not in _LABELS:
                raise unknown("label", key, _LABELS)
            matching = tuple(cell for cell in cells if getattr(cell, key) == value)
            if not matching:
                raise unknown(key, str(value), {str(getattr(cell, key)) for cell in cells})
            cells = matching
        return Results(cells, self.folder)

    def summary(self) -> list[dict[str, Any]]:
        """A row per cell, which `pandas.DataFrame` takes."""
        return [cell.summary() for cell in self]

    def to_pandas(self) -> Any:
        """The summary as a `pandas.DataFrame`, a row per cell."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pd.DataFrame(self.summary(), columns=list(_COLUMNS))


def _html(title: str, cells: Sequence[CellResult]) -> str:
    if len(cells) > _ROWS_SHOWN:
        title += f": the first {_ROWS_SHOWN} of {len(cells):,} cells"
    rows = ([getattr(cell, name) for name in _SHOWN] for cell in cells[:_ROWS_SHOWN])
    return html_table(title, [name.replace("_", " ") for name in _SHOWN], rows)


def gather(manifest: Json, batches: Mapping[str, Sequence[Batch]], folder: Path | None) -> Results:
    """The cells that have any of the manifest's runs."""
    cells = (
        CellResult(manifest, entry, batches[entry["id"]])
        for entry in manifest["cells"]
        if batches.get(entry["id"])
    )
    return Results((cell for cell in cells if cell.runs), folder)


def load_results(folder: PathLike) -> Results:
    """Open a results folder. An unfinished one gives the runs that it has, with a warning."""
    path = Path(folder)
    manifest = read_manifest(path)
    results = gather(manifest, read_batches(path), path)
    if not results:
        raise InputError(
            f"{path} holds no finished run yet; resume it, or run the experiment again"
        )
    _announce_missing(results, manifest)
    return results


def summarise(manifest: Json, batches: Mapping[str, Sequence[Batch]], folder: Path) -> Results:
    """All that `folder` holds, once its summary is written."""
    results = gather(manifest, batches, folder)
    write_atomically(folder / SUMMARY, summary_csv(results))
    _announce_missing(results, manifest)
    return results


def _announce_missing(results: Results, manifest: Json) -> None:
    have, wanted = sum(cell.runs for cell in results), sum(c["runs"] for c in manifest["cells"])
    if have < wanted:
        notify(f"{results.folder} is unfinished: it holds {have:,} of {wanted:,} runs")


def summary_csv(results: Results) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    writer.writerows([_as_text(value) for value in row.values()] for row in results.summary())
    return text.getvalue().encode(errors="backslashreplace")


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
