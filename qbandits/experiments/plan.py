"""An experiment as the cells to run, identified by what they are at this moment."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, Literal

from qbandits._base import checks
from qbandits.bandits.families import users_draw
from qbandits.engines.protocol import Engine
from qbandits.engines.registry import ENGINES
from qbandits.engines.sampler.engine import is_on_hardware
from qbandits.experiments.describe import Json, describe, digest
from qbandits.experiments.experiment import Experiment, Identified, Named, Pair, axes_of, named
from qbandits.experiments.fingerprint import Fingerprint
from qbandits.experiments.json_forms import describe_noise
from qbandits.experiments.user_code import ENGINE_LIMITS, is_ours
from qbandits.noise.model import as_error_model

# Why a cell is in a study: as a combination of its axes, as a noiseless rival, or as both.
Role = Literal["policy", "rival"]


@dataclass(frozen=True, eq=False)
class EngineChoice:
    """One of our engines, or a user's function that makes one, and the limits to call it with.

    A function that makes engines on hardware may hold the day's calibration in any form. So it is
    `known_by` their class alone, and the cell's noise has the device and the settings.
    """

    name: str
    make: Callable[[Any], Engine]
    limits: dict[str, float] = field(default_factory=dict)
    known_by: type | None = None

    @property
    def is_ours(self) -> bool:
        return is_ours(self.make) and self.make is ENGINES.get(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return EngineChoice, (self.name, self.make, self.limits)

    @cached_property
    def maker(self) -> Identified:
        return Identified(self.make, self.known_by)


DEFAULT_ENGINE = EngineChoice("aer-blocks", ENGINES["aer-blocks"])


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the sweep. Its ID depends on what it runs, never on labels or neighbours.

    `base_id` leaves out revisions, so it is the same in every release.
    """

    base_id: str
    problem: Named
    policy_name: str
    policy: Identified
    noise: Named
    horizon: int
    runs: int
    engine: EngineChoice
    roles: tuple[Role, ...]
    takes_deltas: bool

    @property
    def id(self) -> str:
        """The digest that names the cell's files and seeds its runs."""
        revisions = self.policy.revisions
        return digest([self.base_id, revisions]) if revisions else self.base_id

    @property
    def delta(self) -> Any:
        return describe(getattr(self.policy.value, "delta", None))

    def identified(self, accounting: str) -> "Cell":
        """Return the cell with the `base_id` of what it runs."""
        what = self.problem.digest, self.policy.description, self.noise.digest, self.horizon
        return replace(self, base_id=digest([*what, accounting, self.engine.maker.description]))


@dataclass(frozen=True, eq=False)
class Plan:
    """The cells to run, and what they share. `given_engine` is as the experiment gave it."""

    name: str
    seed: int
    accounting: str
    engine: EngineChoice
    given_engine: Callable[[Any], Engine]
    cells: tuple[Cell, ...]
    deltas: list[float | None]
    sigma: float | None
    max_shots: float | None = None

    @cached_property
    def draws(self) -> dict[str, Identified]:
        """The function of each family of a user's, by the family's label."""
        problems = {cell.problem.name: cell.problem.value for cell in self.cells}
        return {name: Identified(d) for name, each in problems.items() if (d := users_draw(each))}

    def code(self) -> list[Identified]:
        """The engine, the policies and the families' functions, each once."""
        policies = (cell.policy for cell in self.cells)
        return [*dict.fromkeys([self.engine.maker, *policies, *self.draws.values()])]

    def fingerprints(self) -> list[tuple[Any, Fingerprint]]:
        """The user's own code, each piece with its fingerprint."""
        return [(each.subject, each.fingerprint) for each in self.code() if each.fingerprint]


def plan_of(experiment: Experiment) -> Plan:
    """The experiment's cells. Made anew for each sweep, since globals may have been edited."""
    axes = axes_of(experiment)
    engine, noises = choose_engine(axes.make_engine, axes.noises)
    settings = experiment.name, experiment.seed, experiment.accounting
    defaults = axes.deltas, experiment.sigma, experiment.max_shots
    plan = Plan(*settings, engine, axes.make_engine, (), *defaults)
    policies = {id(pair.policy): pair.policy for pair in axes.pairs + axes.rivals}
    identified = {key: Identified(policy) for key, policy in policies.items()}

    def cells(pairs: list[Pair], noises: list[Named], on: EngineChoice, role: Role) -> list[Cell]:
        found = []
        for pair, noise, horizon in product(pairs, noises, axes.horizons):
            what = pair.problem, pair.label, identified[id(pair.policy)], noise, horizon
            cell = Cell("", *what, experiment.runs, on, (role,), pair.takes_deltas)
            found.append(cell.identified(plan.accounting))
        return found

    swept = cells(axes.pairs, noises, engine, "policy")
    return with_cells(
        plan, swept + cells(axes.rivals, [_no_noise(noises)], DEFAULT_ENGINE, "rival")
    )


def _no_noise(noises: list[Named]) -> Named:
    """The rivals' noise: the experiment's own noiseless entry, if it has one."""
    none = "none", as_error_model("none"), describe_noise(as_error_model("none"))
    last = named([*((noise.name, noise.value, noise.description) for noise in noises), none])[-1]
    return next((noise for noise in noises if noise.digest == last.digest), last)


def with_cells(plan: Plan, cells: Iterable[Cell]) -> Plan:
    """The plan with these cells, by problem. A cell that is given twice has the roles of both."""
    problems: dict[str, dict[tuple[str, ...], Cell]] = {}
    for cell in cells:
        known = problems.setdefault(cell.problem.name, {})
        first = known.setdefault(key := (cell.base_id, cell.policy_name, cell.noise.name), cell)
        known[key] = replace(first, roles=tuple(sorted({*first.roles, *cell.roles})))
    return replace(plan, cells=tuple(c for known in problems.values() for c in known.values()))


def choose_engine(
    make: Callable[[Any], Engine], noises: list[Named]
) -> tuple[EngineChoice, list[Named]]:
    """A function is known by the engines that it makes, so a limit is no part of an identity."""
    names: dict[object, str] = {kind: name for name, kind in ENGINES.items()}
    if isinstance(make, type) and make in names:
        return EngineChoice(names[make], make), noises
    engines: list[Any] = [make(noise.value.source) for noise in noises]
    for engine in engines:
        checks.instance_with("sample", "an engine", engine, "AerBlockEngine(noise)")
    kind, limits = type(engines[0]), [_limits(engine) for engine in engines]
    if (
        is_ours(kind)
        and kind in names
        and all(
            type(engine) is kind and own == limits[0] and _runs_under(engine, noise)
            for engine, own, noise in zip(engines, limits, noises, strict=True)
        )
    ):
        return EngineChoice(names[kind], kind, limits[0]), noises
    bare, given = _without_limits(make) if _inherits_limits(kind) else (make, {})
    known_by = kind if all(map(is_on_hardware, engines)) else None
    choice = EngineChoice(getattr(bare, "__name__", "custom"), bare, given, known_by)
    return choice, named(map(_with_own_noise, engines, noises))


def _inherits_limits(kind: type) -> bool:
    return any(is_ours(base) and base in ENGINES.values() for base in kind.__mro__)


def _without_limits(make: Callable[..., Engine]) -> tuple[Callable[..., Engine], dict[str, float]]:
    if not isinstance(make, partial):
        return make, {}
    limits = {name: value for name, value in make.keywords.items() if name in ENGINE_LIMITS}
    rest = {name: value for name, value in make.keywords.items() if name not in limits}
    return partial(make.func, *make.args, **rest) if make.args or rest else make.func, limits


def _limits(engine: Engine) -> dict[str, float]:
    return {name: getattr(engine, name) for name in ENGINE_LIMITS if hasattr(engine, name)}


def _runs_under(engine: Any, noise: Named) -> bool:
    own = as_error_model(getattr(engine, "noise", None))
    return digest(describe_noise(own)) == noise.digest


def _with_own_noise(engine: Engine, noise: Named) -> tuple[str, Any, Json]:
    """A sampler brings its own noise, and its results must not pass for noiseless ones."""
    own, identity = getattr(engine, "own_noise", None), getattr(engine, "identity", None)
    if own is None or identity is None:
        return noise.name, noise.value, noise.description
    on_hardware = is_on_hardware(engine)
    stated = None if on_hardware and noise.value.calibration else noise.description
    mark = "hardware" if on_hardware else True
    description = {"noise_model_digest": digest([stated, identity]), "of_engine": mark}
    return own if noise.name == "none" else noise.name, noise.value, description
