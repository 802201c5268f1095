"""A periodic variable has no ends."""

import math
import re

import numpy as np
import pytest

from rbfsearch import RBFOptimizer, Real, minimize

ANGLE = Real(0, 360, periodic=True)


def off_by(angle, target):
    return abs((angle - target + 180) % 360 - 180)


@pytest.mark.parametrize("strategy", ["auto", "msrsm", "gutmann"])
@pytest.mark.parametrize("target", [0.0, 358.0])
def test_an_optimum_at_the_seam_is_found(strategy, target):
    def response(p):
        twist = math.radians(p["a"] - target)
        return -math.cos(twist) + (p["x"] - 0.4 - 0.3 * math.sin(twist)) ** 2

    space = {"a": ANGLE, "x": Real(0, 1)}
    result = minimize(response, space, budget=45, strategy=strategy, seed=0)
    assert off_by(result.x["a"], target) < (0.05 if strategy == "auto" else 2)
    assert all(0 <= params["a"] < 360 for params in result.optimizer.told)


def test_results_on_one_side_of_the_seam_inform_the_other():
    errors = []
    for variable in (ANGLE, Real(0, 360)):
        optimizer = RBFOptimizer({"a": variable})
        for angle in range(0, 280, 25):
            optimizer.tell({"a": angle}, math.sin(math.radians(2 * angle + 40)))
        errors.append(abs(optimizer.predict({"a": 355}) - math.sin(math.radians(30))))
    assert errors[0] < min(0.03, errors[1] / 5)


def test_told_values_come_round():
    optimizer = RBFOptimizer({"a": Real(-180, 180, periodic=True)})
    for angle in (180, 190.3, -900, np.float64(-180.5)):
        optimizer.tell({"a": angle}, 0)
    assert [params["a"] for params in optimizer.told] == [-180, -169.7, -180, 179.5]
    with pytest.raises(ValueError, match="'a' got nan"):
        optimizer.tell({"a": math.nan}, 0)


def test_a_copy_that_is_rounded_up_to_the_seam_settles_its_point():
    optimizer = RBFOptimizer({"a": ANGLE})
    optimizer.mark_pending({"a": 359.97})
    optimizer.tell({"a": 360.0}, 0)
    assert not optimizer.pending


@pytest.mark.parametrize("strategy", ["auto", "msrsm"])
def test_the_steps_of_a_dial_each_come_once(strategy):
    space = {"a": Real(0, 360, step=15, periodic=True)}
    result = minimize(lambda p: off_by(p["a"], 345), space, budget=40, strategy=strategy, seed=0)
    assert sorted(params["a"] for params in result.optimizer.told) == list(range(0, 360, 15))


def test_it_is_saved_and_tells_spaces_apart(tmp_path):
    RBFOptimizer({"a": ANGLE}).save(tmp_path / "run.json")
    assert RBFOptimizer.load(tmp_path / "run.json").space == {"a": ANGLE}
    with pytest.raises(ValueError, match="periodic"):
        RBFOptimizer.load(tmp_path / "run.json", space={"a": Real(0, 360)})


@pytest.mark.parametrize(
    ("variable", "complaint"),
    [
        (Real(1, 9, log=True, periodic=True), "log=True"),
        (Real(1, 1, periodic=True), "no period"),
        (Real(0, 360, step=7, periodic=True), "goes into 360.0 a whole number of times"),
        (Real(0, 1, periodic="yes"), "give True or False"),
    ],
)
def test_what_cannot_be_periodic_is_refused(variable, complaint):
    with pytest.raises((TypeError, ValueError), match=f"'a'.*{re.escape(complaint)}"):
        RBFOptimizer({"a": variable})
