"""The policies that have a name. A new one needs its own file and one line of the table."""

from typing import NamedTuple

from qbandits.policies import adaptive, bayes, paper
from qbandits.policies.bayes import LinBayes, QLinBayes
from qbandits.policies.classical import (
    KLUCB,
    UCB,
    AdaUCB,
    LinearThompsonSampling,
    LinUCB,
    RobustUCB,
    ThompsonSampling,
    Uniform,
    WeightedLinearThompsonSampling,
)


class Entry(NamedTuple):
    name: str
    policy: type
    classical: bool = False  # takes direct samples only, and so counts as a baseline
    linear: bool = False  # needs actions


TABLE = (
    Entry("qucb", paper.QUCB),
    Entry("qucb2", paper.QUCB2),
    Entry("qlinucb", paper.QLinUCB, linear=True),
    Entry("qlinucb2", paper.QLinUCB2, linear=True),
    Entry("qucb-adaptive", adaptive.AdaptiveQUCB),
    Entry("qlinucb-adaptive", adaptive.AdaptiveQLinUCB, linear=True),
    Entry("qbayes", bayes.QBayes),
    Entry("qlinbayes", QLinBayes, linear=True),
    Entry("ucb", UCB, classical=True),
    Entry("klucb", KLUCB, classical=True),
    Entry("thompson", ThompsonSampling, classical=True),
    Entry("adaucb", AdaUCB, classical=True),
    Entry("bayes", bayes.Bayes, classical=True),
    Entry("robust-ucb", RobustUCB, classical=True),
    Entry("linucb", LinUCB, classical=True, linear=True),
    Entry("lints", LinearThompsonSampling, classical=True, linear=True),
    Entry("lints-weighted", WeightedLinearThompsonSampling, classical=True, linear=True),
    Entry("linbayes", LinBayes, classical=True, linear=True),
    Entry("uniform", Uniform, classical=True),
)

POLICIES = {entry.name: entry.policy for entry in TABLE}
QUANTUM_POLICIES = {entry.name: entry.policy for entry in TABLE if not entry.classical}
CLASSICAL_POLICIES = {entry.name: entry.policy for entry in TABLE if entry.classical}
LINEAR_POLICIES = tuple(entry.policy for entry in TABLE if entry.linear)


def is_classical(policy: object) -> bool:
    """By the nearest named class, so a twin may extend its quantum policy, or the reverse."""
    named = {entry.policy: entry.classical for entry in TABLE}
    return next((named[kind] for kind in type(policy).__mro__ if kind in named), False)
