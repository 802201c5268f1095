"""Whatever numbers are told, in any mode, the answers stay right and nothing warns."""

import math
import random
import sys

import numpy as np
import pytest

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

LARGEST = sys.float_info.max
EXTREMES = [
    *(0.0, -0.0, 1.0, 1.0 + 2e-16, 5e-324, 1e-300, -1e-300, 1e150),
    *(1e308, -1e308, LARGEST, -LARGEST, math.inf, -math.inf, math.nan),
]
VARIABLES = [
    Real(0, 1),
    Real(-1e150, 1e150),
    Real(1e-300, 1e300, log=True),
    Real(0, 1, step=0.25),
    Real(2, 2),
    Integer(0, 1),
    Integer(1, 10**12, log=True),
    Categorical(["a", "b", None]),
    Categorical([1, 10, None], ordered=True),
]


def random_space(rng):
    space = {f"v{index}": rng.choice(VARIABLES) for index in range(rng.randint(1, 4))}
    if rng.random() < 0.4:
        space |= {"on": Categorical([False, True]), "level": Real(0, 1, when={"on": [True]})}
    return space


def random_source(rng):
    """Draws numbers: a few extremes again and again, among ordinary ones of some size."""
    extremes, share = rng.sample(EXTREMES, rng.choice([1, 2, 3, 8])), rng.choice([0.1, 0.5, 1])
    size = rng.choice([1, 1, 1e-300, 1e307])
    return lambda: rng.choice(extremes) if rng.random() < share else size * rng.gauss()


def check_answers(optimizer, told, signs, noisy):
    losses = np.array([values for _, values, _ in told]) * signs
    feasible = [
        row
        for row, (_, _, levels) in enumerate(told)
        if (losses[row] < math.inf).all() and all(level <= 0 for level in levels)
    ]
    front = [
        row
        for row in feasible
        if not any((o <= losses[row]).all() and (o < losses[row]).any() for o in losses[feasible])
    ]
    found = optimizer.pareto_front().index.tolist()
    if noisy:  # The estimates decide which feasible rows are on the front.
        assert set(found) <= set(feasible)
        assert bool(found) == bool(feasible)
    else:
        assert found == front
    if np.isfinite(losses).all(axis=1).any():
        assert np.isfinite(optimizer.predict([params for params, _, _ in told])).all()
    if len(signs) > 1:
        return
    if not feasible:
        with pytest.raises(ValueError, match=r"no (feasible|successful) evaluation"):
            _ = optimizer.best_params
    elif noisy:
        assert optimizer.best_params in [told[row][0] for row in found]
        assert not math.isnan(optimizer.best_value)
    else:
        assert optimizer.best_params == told[front[0]][0]
        assert optimizer.best_value == told[front[0]][1][0]


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [False, True], ids=["exact", "noisy"])
@pytest.mark.parametrize("n_constraints", [0, 2])
@pytest.mark.parametrize(("n_objectives", "seed"), [(1, 0), (1, 1), (3, 2)])
def test_extreme_values(n_objectives, n_constraints, noisy, seed, tmp_path):
    rng = random.Random(f"{n_objectives} {n_constraints} {noisy} {seed}")
    signs = rng.choices([1, -1], k=n_objectives)
    direction = ["minimize" if sign > 0 else "maximize" for sign in signs]
    several = n_objectives > 1
    optimizer = RBFOptimizer(
        random_space(rng), direction=direction if several else direction[0], noisy=noisy, seed=seed
    )
    sources, told = [random_source(rng) for _ in range(n_objectives + n_constraints)], []
    while len(told) < 20 and not optimizer.exhausted:
        for params in optimizer.ask(rng.randint(1, 3)):
            assert noisy or params not in [earlier for earlier, _, _ in told]
            numbers = [draw() for draw in sources]
            values, levels = numbers[:n_objectives], numbers[n_objectives:]
            optimizer.tell(params, values if several else values[0], constraints=levels)
            told.append((params, values, levels))
        if rng.random() < 0.3:
            check_answers(optimizer, told, signs, noisy)
    check_answers(optimizer, told, signs, noisy)

    optimizer.save(tmp_path / "run.json")
    resumed = RBFOptimizer.load(tmp_path / "run.json")
    assert resumed.history().equals(optimizer.history())
    assert optimizer.exhausted or resumed.ask() == optimizer.ask()
