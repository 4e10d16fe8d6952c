"""The results of a sweep, in memory or from a folder."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, overload

import numpy as np
from qiskit_aer.noise import NoiseModel

from qbandits._base.checks import Floats, Integers
from qbandits._base.errors import InputError, notify, unknown
from qbandits._base.markup import Table, spaced
from qbandits.bandits.problems import MultiArmedBandit, Problem, Tag
from qbandits.bandits.run import Run, Stage
from qbandits.circuit.oracle import Oracle
from qbandits.engines.registry import ENGINES
from qbandits.experiments.describe import Json
from qbandits.experiments.json_forms import (
    CellFacts,
    padded,
    problem_entry,
    stored_noise,
    stored_oracle,
    stored_problem,
)
from qbandits.experiments.manifest import CellEntry, Manifest
from qbandits.experiments.store import STAGES, Batch, pulls_in, read_batches, read_manifest, unpack
from qbandits.io.files import PathLike
from qbandits.noise.rates import Noise

_LABELS = ("problem", "policy", "noise", "delta", "horizon", "accounting", "engine")
_COLUMNS = (*_LABELS, "runs", "mean_regret", "std_regret", "standard_error", "id")
_SHOWN = ("problem", "policy", "noise", "delta", "horizon", "runs", "mean_regret", "standard_error")
_ROWS_SHOWN = 60
_LONGEST_SUM = 10**7  # longer runs add up their regret in stages or in batches


class CellResult:
    """The runs of one problem, policy, noise model and horizon.

    Attributes:
        id: The digest that names and seeds the cell.
        problem: The problem's label.
        policy: The policy's label.
        noise: The noise model's label.
        delta: The policy's failure probability; None if it has none, or uses its default.
        horizon: The rounds in a run.
        accounting: "calls" or "paper".
        engine: The engine's name.
        tags: The problem's tags.
        indices: The runs' indices, in order.
        rounds: The checkpoints, which end at the horizon.
        curves: `curves[i, j]` is the regret of run `indices[i]` after `rounds[j]` rounds.
    """

    def __init__(
        self, study: Manifest, entry: CellEntry, batches: Sequence[Batch], policies: tuple[str, ...]
    ) -> None:
        self.id = entry.id
        self.problem = entry.problem
        self.policy = entry.policy
        self.noise = entry.noise
        # A user's policy may mean anything by an attribute of that name.
        self.delta: float | None = entry.delta if isinstance(entry.delta, int | float) else None
        self.horizon = entry.horizon
        self.accounting = study.accounting
        self.engine = entry.engine
        problem, noise = study.problems[self.problem], study.noise[self.noise]
        self.tags: dict[str, Tag] = dict(problem.get("tags", {}))
        is_on_ours = entry.is_rival or (study.engine_code is None and self.engine in ENGINES)
        self._facts = CellFacts(
            study=study.name,
            policies=policies,
            is_classical=entry.classical,
            is_rival=entry.is_rival,
            is_noiseless=is_on_ours and not any(noise.values()),
            stops=entry.stops,
            revision=entry.revision,
            problem=problem,
            noise=noise,
            first_instance=partial(_instance_in, batches[0], int(batches[0]["runs"][0])),
        )
        self._batches = batches
        held = np.concatenate([batch["runs"] for batch in batches])
        indices, rows = np.unique(held, return_index=True)
        wanted = indices < entry.runs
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
        """The names of the columns of `pulls` and `arm_means`. None for an infinite action set."""
        if self._facts.is_family and self.arm_means is not None:
            return tuple(f"arm {arm}" for arm in range(self.arm_means.shape[1]))
        return self._facts.arm_names

    @cached_property
    def pulls(self) -> Integers | None:
        """`pulls[i, k]` is the number of rounds that run `indices[i]` spent on arm k.

        None for an infinite action set, and for classical runs that were stored in format 1.
        """
        parts = [pulls_in(batch, self._facts.arms) for batch in self._batches]
        known = [part for part in parts if part is not None]
        return self._by_run(known, 0) if len(known) == len(parts) else None

    @cached_property
    def arm_means(self) -> Floats | None:
        """`arm_means[i, k]` is arm k's mean in run `indices[i]`. None for an infinite action set.

        The rows differ only for a `Family`. If its instances differ in their number of arms, NaN
        ends the shorter rows.
        """
        if self._facts.is_family and self._facts.arms:
            return self._by_run([batch["means"] for batch in self._batches], np.nan)
        means = self._facts.means
        return None if means is None else np.broadcast_to(means, (self.runs, len(means)))

    def _by_run(self, tables: list[np.ndarray], filler: float) -> np.ndarray:
        """The batches' [run, arm] tables as one, in the order of `indices`."""
        return padded([row for table in tables for row in table], filler)[self._rows]

    @property
    def runs(self) -> int:
        """The number of runs."""
        return len(self.indices)

    @property
    def regrets(self) -> Floats:
        """Each run's final regret, in run order."""
        return self.curves[:, -1]

    @property
    def mean_regret(self) -> float:
        """The mean of the runs' final regrets."""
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
        """The standard error of `mean_regret`."""
        return self.std_regret / float(np.sqrt(self.runs))

    def run(self, index: int) -> Run:
        """Return one run.

        Args:
            index: One of `indices`.

        Returns:
            The run, as `simulate` returns it.
        """
        batch, arms = self._batch_with(index), self._facts.arms
        if "means" in batch:
            arms = np.isfinite(batch["means"][batch["runs"] == index]).sum()
        return unpack(batch, index, self.accounting, arms)

    def instance(self, index: int) -> Problem:
        """Return the problem that one run met, from what is stored. No code of a user's is run.

        Args:
            index: One of `indices`.

        Returns:
            The instance that a `Family` drew for this run, or else the cell's one problem.
        """
        problem = stored_problem(self._stored_instance(index), self.problem)
        if not isinstance(problem, Problem):
            raise InputError(f"{self.problem!r} has an action set of your own, which is not stored")
        return problem

    def _stored_instance(self, index: int) -> Json:
        batch = self._batch_with(index)
        return _instance_in(batch, index) if self._facts.is_family else self._facts.problem

    def _batch_with(self, index: int) -> Batch:
        if index not in self.indices:
            raise InputError(f"there is no run {index}; this cell has {self.runs}, from 0")
        return next(batch for batch in self._batches if index in batch["runs"])

    def stages(self) -> np.ndarray:
        """Return every run's stages.

        Returns:
            A structured array with a row per stage, which `pandas.DataFrame` takes.
        """
        table = np.concatenate([batch["stages"] for batch in self._batches], dtype=STAGES)
        table = table[np.isin(table["run"], self.indices)]
        return table[np.unique(table[["run", "stage"]], return_index=True)[1]]

    def summary(self) -> dict[str, Any]:
        """Return the cell's row of the summary.

        Returns:
            Its labels, `runs`, `mean_regret`, `std_regret`, `standard_error` and `id`, and its
            `tags` if it has any.
        """
        tags = {"tags": dict(self.tags)} if self.tags else {}
        return {name: getattr(self, name) for name in _COLUMNS} | tags


def _instance_in(batch: Batch, index: int) -> Json:
    """The stored problem of one run of a family."""
    row = batch["runs"].tolist().index(index)
    if "instances" in batch:
        return dict(json.loads(batch["instances"][row]))
    return problem_entry(MultiArmedBandit(batch["means"][row].tolist()))


def facts_of(cell: CellResult) -> CellFacts:
    return cell._facts  # noqa: SLF001 (this module's own class)


def oracle_of(cell: CellResult, run: int, stage: Stage) -> Oracle:
    """The oracle that a stage of run `run` used."""
    return stored_oracle(cell._stored_instance(run), stage.arm, stage.action)  # noqa: SLF001


def noise_of(cell: CellResult) -> Noise | NoiseModel | None:
    return stored_noise(facts_of(cell).noise, cell.noise)


class Results(Sequence[CellResult]):
    """A sequence of cells, in the experiment's order.

    Args:
        cells: The `CellResult` objects.
        folder: Where they are stored, if they are.
    """

    def __init__(self, cells: Iterable[CellResult], folder: Path | None = None) -> None:
        self._cells = tuple(cells)
        self.folder = folder
        self._whole: Results | None = None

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
        """Return the cells that have the given labels.

        Args:
            **labels: Values of problem, policy, noise, delta, horizon, accounting or engine.

        Returns:
            The cells that match them all. It is an `InputError` if none does.
        """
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
        """Return a row per cell.

        Returns:
            Each cell's `summary()`, in a list that `pandas.DataFrame` takes.
        """
        return [cell.summary() for cell in self]

    def to_pandas(self) -> Any:
        """Return the summary as a data frame. This needs pandas.

        Returns:
            A `pandas.DataFrame` with a row per cell, and a further column for each tag.
        """
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        rows = [cell.summary() | _tag_columns(cell) for cell in self]
        return pd.DataFrame(rows, columns=None if rows else list(_COLUMNS))


def part_of(whole: Results, part: Results) -> Results:
    """Return `part`, which `whole_study` then leads back from."""
    part._whole = whole  # noqa: SLF001 (this module's own class)
    return part


def whole_study(results: Results) -> Results:
    """Return all that the folder holds, for the results of a sweep that named only a part."""
    return results._whole or results  # noqa: SLF001


def _tag_columns(cell: CellResult) -> dict[str, Tag]:
    """The tags by column. One that is named as a column of the summary gets "tag_" in front."""
    taken = {*_COLUMNS, "tags"}
    return {f"tag_{name}" if name in taken else name: tag for name, tag in cell.tags.items()}


def _html(title: str, cells: Sequence[CellResult]) -> str:
    if len(cells) > _ROWS_SHOWN:
        title += f": the first {_ROWS_SHOWN} of {len(cells):,} cells"
    rows = ([getattr(cell, name) for name in _SHOWN] for cell in cells[:_ROWS_SHOWN])
    return Table(title, spaced(_SHOWN), list(rows)).html()


def gather(study: Manifest, batches: Mapping[str, Sequence[Batch]], folder: Path | None) -> Results:
    """Return the study's cells that have any runs."""
    entries = study.labelled_cells()
    policies = tuple(dict.fromkeys(entry.policy for entry in entries))
    cells = (
        CellResult(study, entry, batches[entry.id], policies)
        for entry in entries
        if batches.get(entry.id)
    )
    return Results((cell for cell in cells if cell.runs), folder)


def load_results(folder: PathLike) -> Results:
    """Return the results that a folder holds. This changes nothing, and runs no stored code.

    Args:
        folder: A study's folder. An unfinished one gives the runs that it has, with a warning.

    Returns:
        The cells that have any runs.
    """
    path = Path(folder)
    study = read_manifest(path)
    results = gather(study, read_batches(path), path)
    if not results:
        raise InputError(
            f"{path} holds no finished run yet; resume it, or run the experiment again"
        )
    announce_missing(results, study)
    return results


def announce_missing(results: Results, study: Manifest) -> None:
    held = {cell.id: cell.runs for cell in results}
    have = sum(held.get(cell_id, 0) for cell_id in study.wanted_runs)
    if have < (wanted := sum(study.wanted_runs.values())):
        notify(f"{results.folder} is unfinished: it holds {have:,} of {wanted:,} runs")


def summary_csv(results: Results) -> bytes:
    rows = [cell.summary() | _tag_columns(cell) for cell in results]
    columns = [*dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row if key != "tags")])]
    table = Table("", columns, [[row.get(key) for key in columns] for row in rows])
    return table.csv("\r\n").encode(errors="backslashreplace")
