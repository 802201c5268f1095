"""Whatever a choice is, and whatever the objective does to it, a run that was saved loads."""

import copy
import datetime as dt
import json
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from sklearn.svm import SVC

from rbfsearch import Categorical, RBFOptimizer, Real, minimize


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def told_each(choices):
    optimizer = RBFOptimizer({"choice": Categorical(choices), "x": Real(0, 1)}, seed=0)
    for value, choice in enumerate(choices):
        optimizer.tell({"choice": choice, "x": 0.5}, value)
    return optimizer


@pytest.mark.parametrize(
    "choices",
    [
        [dt.date(2024, 2, 29), dt.datetime(2024, 2, 29), dt.time(1, 2, 3, 4), dt.timedelta(-1, 2)],
        [np.datetime64("2024-02"), np.datetime64(5, "ns"), np.timedelta64(5, "10ms"), 5],
        [b"\xff\0", b"", "", (b"a", {dt.date.min: [b"b"]})],
        [10**400, -(2**3000), [2**3000]],
        ["\ud83d", "\ud83d\ude00", "\U0001f600", "\N{REPLACEMENT CHARACTER}", "a\nb\u2028"],
    ],
    ids=["dates", "numpy times", "bytes", "huge", "text"],
)
def test_plain_choices_come_back_without_the_space(choices, path):
    optimizer = told_each(choices)
    optimizer.save(path)
    loaded = RBFOptimizer.load(path)
    assert repr([params["choice"] for params in loaded.told]) == repr(choices)
    assert loaded.ask(2) == optimizer.ask(2)


class Unprintable:
    def __repr__(self):
        raise RuntimeError


def assorted():
    scalars = [np.float32(0.1), np.int8(3), np.True_, np.str_("s"), np.longdouble(1) / 3, 1j]
    others = [Decimal("0.7"), Fraction(2, 7), Path("a"), {"b", "a"}, np.eye(2), Unprintable()]
    return [*scalars, *others, dt.datetime(2024, 1, 1, tzinfo=dt.UTC), [object()], [object()]]


def test_any_choice_comes_back_from_the_given_space(path):
    told_each(assorted()).save(path)
    choices = assorted()
    loaded = RBFOptimizer.load(path, space={"choice": Categorical(choices), "x": Real(0, 1)})
    assert [id(params["choice"]) for params in loaded.told] == list(map(id, choices))


def test_a_subclass_of_a_variable_loads_as_its_parent(path):
    class Share(Real):
        pass

    RBFOptimizer({"x": Share(0, 1)}).save(path)
    assert RBFOptimizer.load(path).space == {"x": Real(0, 1)}


def layers():
    choices = [{"units": units, "steps": [[units]]} for units in (8, 16, 32)]
    return {"cfg": Categorical(choices), "x": Real(0, 1, when={"cfg": copy.deepcopy(choices[:2])})}


EDITS = {
    "new key": lambda cfg: cfg.setdefault("activation", "relu"),
    "deep": lambda cfg: cfg["steps"][0].append(1),
    "object": lambda cfg: cfg.update(model=SVC()),
    "circle": lambda cfg: cfg.update(parent=cfg),
    "all alike": dict.clear,
    "into another": lambda cfg: cfg.update(units=8, steps=[[8]]),
}


def run(space, edit, budget, **options):
    ranks = {id(choice): rank for rank, choice in enumerate(space["cfg"].choices)}

    def fun(params):
        edit(params["cfg"])
        return ranks[id(params["cfg"])] + params.get("x", 1)

    optimizer = minimize(fun, space, budget=budget, seed=0, **options).optimizer
    return optimizer, [(ranks[id(params["cfg"])], params.get("x")) for params in optimizer.told]


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_objective_that_edits_its_choices_is_resumed_exactly(edit, path):
    for count in (2, 5, 7):
        optimizer, told = run(layers(), edit, 7, checkpoint=path, callback=stop_at(count))
    assert told == run(layers(), lambda cfg: None, 7)[1]
    first = layers()["cfg"].choices
    assert [p["cfg"] for p in RBFOptimizer.load(path).told] == [first[rank] for rank, _ in told]

    again = pickle.loads(pickle.dumps(optimizer))
    ranks = {id(choice): rank for rank, choice in enumerate(again.space["cfg"].choices)}
    assert [(ranks[id(params["cfg"])], params.get("x")) for params in again.told] == told
    assert [p.get("x") for p in again.ask(2)] == [p.get("x") for p in optimizer.ask(2)]
    again.save(path)
    assert RBFOptimizer.load(path, space=layers()).n_told == 7


@pytest.mark.parametrize("edit", ["new key", "deep", "object"])
def test_a_checkpoint_takes_its_space_as_written_or_as_the_objective_left_it(edit, path):
    def space():
        return {"cfg": layers()["cfg"], "x": Real(0, 1)}

    def failing(cfg):
        EDITS[edit](cfg)
        raise OSError

    same = space()
    with pytest.raises(OSError):  # noqa: PT011
        run(same, failing, 8, checkpoint=path)
    for count, given in ((2, same), (5, same), (8, space())):
        _, told = run(given, EDITS[edit], 8, checkpoint=path, callback=stop_at(count))
    assert told == run(space(), EDITS[edit], 8)[1]


def stop_at(count):
    return lambda result: result.nfev == count


@pytest.mark.parametrize(
    ("written", "units"), [([["units", 16], ["act", "relu"]], 16), ([["units", 9]], None)]
)
def test_version_1_wrote_edited_choices_and_opens_where_they_can_be_told(written, units, path):
    told_each([{"units": 8}, {"units": 16}]).save(path)
    document = json.loads(path.read_text()) | {"version": 1}
    document["evaluations"][1]["params"]["choice"] = {"dict": written}
    path.write_text(json.dumps(document))
    if units is None:
        with pytest.raises(ValueError, match="damaged in the section 'evaluations'"):
            RBFOptimizer.load(path)
    else:
        assert RBFOptimizer.load(path).told[1]["choice"] == {"units": units}


def test_version_1_named_dates_and_bytes_and_opens_with_its_space(path):
    choices = [b"a", np.datetime64("2024-02-29")]
    told_each(choices).save(path)
    text = path.read_text().replace('"version": 2', '"version": 1')
    for now, then in (
        ('{"bytes": "61"}', "b'a'"),
        ('{"datetime64": [19782, "D", 1]}', repr(choices[1])),
    ):
        assert now in text
        text = text.replace(now, json.dumps({"object": then, "index": 0}))
    path.write_text(text)
    loaded = RBFOptimizer.load(path, space={"choice": Categorical(choices), "x": Real(0, 1)})
    assert [params["choice"] for params in loaded.told] == choices
