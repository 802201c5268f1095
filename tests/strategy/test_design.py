import numpy as np
import pytest

from rbfsearch import Real
from rbfsearch.domain import Domain
from rbfsearch.history import Evaluation, History, Proposal
from rbfsearch.space import Space
from rbfsearch.strategy.design import shortfall

CUBE = dict.fromkeys("xyz", Real(0, 1))
SPREAD = np.random.default_rng(0).random((20, 3))
LINE = np.outer(np.linspace(0, 1, 20), np.ones(3))


def domain_with(space, points):
    history = History(Space(space), np.ones(1))
    for params in map(history.space.decode, points):
        history.add(Evaluation(params, (0.0,), (), "complete", "external"))
    return Domain(history)


@pytest.mark.parametrize(
    ("known", "missing"),
    [(SPREAD[:0], 5), (SPREAD[:3], 2), (SPREAD[:5], 0), (LINE[:10], 2), (LINE, 0)],
    ids=["none", "few", "enough", "collinear", "collinear but long"],
)
def test_what_known_points_lack_to_be_a_design_of_five(known, missing):
    assert shortfall(domain_with(CUBE, known), np.arange(len(known)), 5) == missing


def test_pending_points_count():
    domain = domain_with(CUBE, SPREAD[:2])
    domain.history.add_pending(Proposal(domain.space.decode(SPREAD[2]), SPREAD[2], "initial"))
    assert shortfall(domain, np.arange(2), 5) == 2


def test_directions_that_do_not_exist_are_not_missing():
    domain = domain_with({"kind": list("abc")}, np.array([[0], [0.5], [1], [0]]))
    assert shortfall(domain, np.arange(4), 4) == 0
