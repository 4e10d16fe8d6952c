"""Cell IDs, seeded runs and distributions are what release 2 gave."""

import json

import pytest
import qiskit
import release_2
from support import ROOT

RECORDED = json.loads((ROOT / "tests/data/release-2.json").read_text("utf-8"))
# These decide differently, so their cells must be new ones.
REVISED = {"qbayes", "qucb,estimator=bayes", "qlinbayes", "linbayes"}
# These draw differently from the same distribution, as their slow twins' tests show.
FASTER = {"adaucb"}


@pytest.mark.parametrize("name", RECORDED["runs"])
def test_a_cell_keeps_its_id_and_its_seeded_run_unless_it_is_revised(name):
    expected, found = RECORDED["runs"][name], release_2.seeded_run(name)
    assert (found["id"] == expected["id"]) == (name not in REVISED)
    if name not in REVISED | FASTER:
        assert found == expected | {"regret": pytest.approx(expected["regret"], rel=1e-9)}


@pytest.mark.parametrize("noise", RECORDED["distributions"])
def test_no_distribution_moves(noise):
    if noise.startswith("fake_") and not qiskit.__version__.startswith("2.6."):
        pytest.skip("other versions of Qiskit route otherwise than the one that was recorded")
    found = release_2.distributions(noise)
    for program, expected in RECORDED["distributions"][noise].items():
        assert found[program] == pytest.approx(expected, abs=1e-9), program
