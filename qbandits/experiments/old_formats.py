"""All that is known of formats 1 and 2, which releases 0.1 and 0.2 wrote."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.quantum_info import Kraus, Statevector
from qiskit_aer.noise import QuantumError

from qbandits._base.checks import Integers
from qbandits._base.errors import notify
from qbandits.circuit.gates import Block, Gate
from qbandits.experiments.describe import NOISE_TYPES, Describer, Json, describe, digest
from qbandits.experiments.json_forms import error_terms, matrices_from, without_errors
from qbandits.experiments.manifest import Manifest, identity
from qbandits.experiments.plan import Cell, Plan, with_cells


def upgraded(manifest: Json) -> Json:
    """Return a manifest of any format with the entries of the current one."""
    if manifest["format_version"] == 1:
        manifest = _from_format_1(manifest)
    return _from_format_2(manifest) if manifest["format_version"] <= 2 else manifest


def _from_format_1(manifest: Json) -> Json:
    cells = [cell | {"runs": manifest["runs"], "code": None} for cell in manifest["cells"]]
    for cell in cells:
        if not isinstance(cell["policy_settings"], dict):  # a named tuple, without its class
            cell["policy_settings"] = {"items": cell["policy_settings"]}
    # An option that a policy's label does not show came from the sweep.
    swept = {c["policy"] for c in cells if c["delta"] is not None and "delta=" not in c["policy"]}
    deltas = [c["delta"] for c in cells if c["policy"] in swept]
    sigmas = (c["policy_settings"].get("sigma") for c in cells if "sigma=" not in c["policy"])
    return manifest | {
        "engine_limits": {},
        "engine_code": None,
        "deltas": [*dict.fromkeys(d for d in deltas if isinstance(d, float | None))] or [None],
        "sigma": next((sigma for sigma in sigmas if isinstance(sigma, int | float)), None),
        "cells": cells,
        "problems": {name: entry | {"format": 1} for name, entry in manifest["problems"].items()},
        "code": {},
        "files": {},
        "sweeps": [identity(manifest["seed"], (cell["id"] for cell in cells))],
    }


def _from_format_2(manifest: Json) -> Json:
    def cell_entry(cell: Json) -> Json:
        return {
            "base_id": cell["id"],
            "roles": ["policy"],
            "engine": manifest["engine"],
            "stops": False,
            "takes_deltas": cell["delta"] in manifest["deltas"] and "delta=" not in cell["policy"],
            "revisions": {},
            "release": manifest["versions"][0]["qbandits"],
        } | cell

    def problem_entry(entry: Json) -> Json:
        return {"tags": {"arms": entry["random_arms"]} if "random_arms" in entry else {}} | entry

    def noise_entry(entry: Json) -> Json:
        return entry | ({"errors": [*map(_in_terms, entry["errors"])]} if "errors" in entry else {})

    # A description marks a user's class or function with "@".
    shipped = {c["code"] for c in manifest["cells"] if "@" not in str(c["policy_settings"])}
    return manifest | {
        "cells": [cell_entry(cell) for cell in manifest["cells"]],
        "problems": {name: problem_entry(entry) for name, entry in manifest["problems"].items()},
        "noise": {name: noise_entry(entry) for name, entry in manifest["noise"].items()},
        "code": {key: e | {"is_users": key not in shipped} for key, e in manifest["code"].items()},
        "crashed": [],
    }


def _in_terms(error: Json) -> Json:
    """Format 1 stored an error of an Aer model as Kraus operators."""
    if "kraus" not in error:
        return error
    terms = error_terms(QuantumError(Kraus(matrices_from(error["kraus"]))))
    return {"gate": error["gate"], "qubits": error["qubits"], "terms": terms}


class _Format1Describer(Describer):
    """Format 1 knew neither Qiskit's objects nor a named tuple's class, and sorted no set."""

    def _known(self, value: Any) -> Any:
        return super()._known(value) if isinstance(value, NOISE_TYPES) else None

    def _is_container_with_class(self, value: Any) -> bool:
        return False

    def _text(self, value: object) -> str:
        return str(value)


def format_1_id(plan: Plan, cell: Cell, stored: Manifest) -> str | None:
    """Return the ID that format 1 gave `cell`, if the study has it under that ID."""
    if not any("format" in problem for problem in stored.problems.values()):
        return None
    problem = {key: value for key, value in cell.problem.description.items() if key != "code"}
    policy, engine = map(_Format1Describer().describe, (cell.policy.value, plan.given_engine))
    what = digest(problem), policy, digest(describe(cell.noise.value)), cell.horizon
    entry = stored.by_base_id.get(digest([*what, plan.accounting, engine]))
    if entry is None or entry.code is not None or cell.roles == ("rival",):
        return None
    if "code" in cell.problem.description or cell.noise.description.keys() & {"code", "of_engine"}:
        notify(
            f"cannot tell whether {cell.problem.name!r} under {cell.noise.name!r} has changed: "
            "format 1 did not record its code or its backend; the stored runs are reused"
        )
    return entry.base_id


def with_former_hardware(plan: Plan, stored: Manifest) -> Plan:
    """Return the plan as release 0.2 knew it, if that began this study on hardware.

    It knew a device by that day's calibration, and the engine by all the code that makes it.
    """
    if not stored.versions[0]["qbandits"].startswith("0.2."):
        return plan
    entries = {name: without_errors(entry) for name, entry in stored.noise.items()}
    former = {name: entry for name, entry in entries.items() if entry.get("of_engine") is True}
    if plan.engine.known_by is None or not former:
        return plan
    notify(
        "release 0.2 knew this study's device by its calibration, so now only its name and the "
        "engine's code are checked; if the qubits or options have changed, use another folder"
    )
    engine = replace(plan.engine, known_by=None)

    def as_stored(cell: Cell) -> Cell:
        noise = cell.noise
        if entry := former.get(noise.name):
            noise = noise._replace(description=entry, digest=digest(entry))
        return replace(cell, noise=noise, engine=engine).identified(plan.accounting)

    cells = (as_stored(cell) if cell.engine is plan.engine else cell for cell in plan.cells)
    return with_cells(replace(plan, engine=engine), cells)


def former_entry(problem: Json, stored: Iterable[Json]) -> Json | None:
    """Return the stored problem that an earlier release made of the same circuits, if any.

    Format 1 kept idle qubits, and chose gates by their angles. Format 2 knew a matrix or a state
    by the gates that one processor made of it.
    """
    arms = problem.get("arms", ())
    has_source = any("source" in arm for arm in arms)
    for entry in stored:
        old = entry.get("arms", ()) if has_source or "format" in entry else ()
        if 0 < len(arms) == len(old) and problem.get("features") == entry.get("features"):
            is_same = _is_same_arm if "format" in entry else _is_same_but_for_source
            if all(map(is_same, old, arms)):
                return entry
    return None


def differ_in_source(first: Json, second: Json) -> bool:
    """Return whether one problem is the other as format 2 stored it, by its unitaries' gates."""
    pairs = [] if "format" in first | second else [(first, second), (second, first)]
    return any(former_entry(new, [old]) for old, new in pairs)


def _is_same_but_for_source(old: Json, new: Json) -> bool:
    if "source" in old or "source" not in new:
        return digest(old) == digest(new)
    before, now = ([gate[:2] for gate in arm["gates"]] for arm in (old, new))
    return before == now and _is_same_arm(old, new)


def _is_same_arm(first: Json, second: Json) -> bool:
    """Whether two arms prepare the same state with as many CX, and read the same rewards."""

    def outline(arm: Json) -> list[object]:
        return [arm["values"], arm["reward_range"], sum(gate[0] == "cx" for gate in arm["gates"])]

    if digest(outline(first)) != digest(outline(second)):
        return False
    (ours, read), (theirs, also_read) = _prepared(first), _prepared(second)
    return read == also_read and ours.dim == theirs.dim and bool(ours.equiv(theirs, 0, 1e-9))


def _prepared(arm: Json) -> tuple[Statevector, list[int]]:
    """The state of the qubits in use, and those that hold the reward."""
    acting = [gate for gate in arm["gates"] if gate[0] != "barrier"]
    used = sorted({*arm["value_qubits"], *(qubit for gate in acting for qubit in gate[1])})
    gates = (Gate(name, tuple(map(used.index, at)), tuple(angles)) for name, at, angles in acting)
    state = Statevector(Block("preparation", len(used), tuple(gates)).circuit())
    return state, [used.index(qubit) for qubit in arm["value_qubits"]]


def pulls_from_stages(batch: Mapping[str, np.ndarray], arms: int) -> Integers | None:
    """Return the rounds as [run, arm], which format 1 lacks. None unless stages fill each run."""
    stages, pulls = batch["stages"], np.zeros((len(batch["runs"]), arms), dtype=np.int64)
    np.add.at(pulls, (batch["runs"].searchsorted(stages["run"]), stages["arm"]), stages["rounds"])
    return pulls if (pulls.sum(axis=1) == batch["rounds"][-1]).all() else None


def is_counted_now(notice: str) -> bool:
    """Return whether an old batch's notice is one that a sweep now gives with a count of runs."""
    return "too short for even one stage" in notice
