"""The policies that have a name. A new one needs its own file and one line of the table."""

from typing import NamedTuple

from qbandits.policies import adaptive, bayes, best_arm, paper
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
    linear: bool = False  # needs actions


TABLE = (
    Entry("qucb", paper.QUCB),
    Entry("qucb2", paper.QUCB2),
    Entry("qlinucb", paper.QLinUCB, linear=True),
    Entry("qlinucb2", paper.QLinUCB2, linear=True),
    Entry("qucb-adaptive", adaptive.AdaptiveQUCB),
    Entry("qlinucb-adaptive", adaptive.AdaptiveQLinUCB, linear=True),
    Entry("qbayes", bayes.QBayes),
    Entry("qlinbayes", bayes.QLinBayes, linear=True),
    Entry("qelim", best_arm.QElimination),
    Entry("qtoptwo", best_arm.QTopTwo),
    Entry("ucb", UCB),
    Entry("klucb", KLUCB),
    Entry("thompson", ThompsonSampling),
    Entry("adaucb", AdaUCB),
    Entry("bayes", bayes.Bayes),
    Entry("robust-ucb", RobustUCB),
    Entry("linucb", LinUCB, linear=True),
    Entry("lints", LinearThompsonSampling, linear=True),
    Entry("lints-weighted", WeightedLinearThompsonSampling, linear=True),
    Entry("linbayes", bayes.LinBayes, linear=True),
    Entry("elimination", best_arm.Elimination),
    Entry("toptwo", best_arm.TopTwo),
    Entry("uniform", Uniform),
)

POLICIES = {entry.name: entry.policy for entry in TABLE}
LINEAR_POLICIES = tuple(entry.policy for entry in TABLE if entry.linear)
