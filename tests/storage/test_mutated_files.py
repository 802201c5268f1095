"""A file that was changed at random either loads and carries on, or is refused with the cause.

For a longer search, set RBFSEARCH_EXAMPLES to the number of examples per test.
"""

import json
import os
from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rbfsearch import MSRSM, Categorical, Integer, RBFOptimizer, Real, SpaceExhausted, minimize

HERE = Path(__file__).parent
SPACE = {
    "x": Real(-1, 2),
    "kind": Categorical(["tree", b"\xff", {"units": (8, 4)}]),
    "depth": Integer(1, 64, log=True, when={"kind": ["tree"]}),
    "size": range(1, 99),
}
N_FILES = 5
ODD_VALUES = [
    *(None, True, False, 0, 1, -1, 2, 3, 10**9, 10**400, 0.5, 1e308, -1e308, 5e-324),
    *("", "nan", "inf", "0x0", "tree", "outside", "maximize", "msrsm", "local", "/pending", "/"),
    *([], [[]], [0, 0], ["a", "a"], {}, {"float": "nan"}, {"object": "f", "index": 0}),
    *({"range": [0, 10**30, 1]}, {"int": "f" * 5000}, {"datetime64": [1, "x", 1]}),
]

seeded = settings(
    max_examples=int(os.environ.get("RBFSEARCH_EXAMPLES", "100")),
    derandomize=True,
    database=None,
    deadline=timedelta(seconds=20),  # to catch a hang, not to measure
    suppress_health_check=[HealthCheck.too_slow],
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("mutated") / "run.json"


@pytest.fixture(scope="module")
def files(path):
    """Both versions, and today's documents and journals, whose working states are in use."""
    contents = [(HERE / f"version_{version}.json").read_bytes() for version in (1, 2)]

    def fun(params):
        return params["x"] ** 2 + params["size"] / 99

    def keep_journal(result):
        if result.nfev == 14:
            contents.append(path.read_bytes())

    for strategy in ("auto", MSRSM(refinement_frequency=1)):
        path.unlink(missing_ok=True)
        options = {"strategy": strategy, "seed": 0, "checkpoint": path}
        minimize(fun, SPACE, budget=12, **options)
        optimizer = minimize(fun, SPACE, budget=14, callback=keep_journal, **options).optimizer
    optimizer.ask()
    optimizer.save(path)
    contents.append(path.read_bytes())
    assert len(contents) == N_FILES
    return contents


def assert_loads_or_says_why(path, content, space=None):
    path.write_bytes(content)
    try:
        optimizer = RBFOptimizer.load(path, space=space)
    except ValueError as error:
        refusal = str(error)
    else:
        assert len(optimizer.history()) == optimizer.n_told
        try:
            optimizer.ask()
        except SpaceExhausted:
            assert optimizer.exhausted
        optimizer.save(path)
        assert RBFOptimizer.load(path).n_told == optimizer.n_told
        return
    assert refusal.startswith(f"cannot load {str(path)!r}: ") or "does not support" in refusal
    assert len(refusal) < 2000


def places(node):
    """Yield each container in JSON data with each of its keys."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


@pytest.mark.slow
@seeded
@given(st.integers(0, N_FILES - 1), st.randoms(use_true_random=True))
def test_changed_bytes(files, path, which, random):
    content = bytearray(files[which])
    for _ in range(random.randint(1, 2)):
        start, source = (random.randrange(len(content)) for _ in range(2))
        length = random.choice([0, 1, 1, 1, 8, 200])
        content[start : start + length] = random.choice(
            [b"", random.randbytes(1), b"%d" % random.randrange(10), content[source : source + 9]]
        )
    assert_loads_or_says_why(path, content)


@pytest.mark.slow
@seeded
@given(st.integers(0, N_FILES - 1), st.randoms(use_true_random=True))
def test_changed_structure(files, path, which, random):
    text = files[which].decode()
    document, end = json.JSONDecoder().raw_decode(text)
    records = [json.loads(line) for line in text[end:].split("\n")[1:-1]]
    for _ in range(random.randint(1, 2)):
        # By section first, or nearly every change would fall among the evaluations.
        section = random.choice([*document.values(), *records, records, document])
        if spots := list(places(section)):
            container, key = random.choice(spots)
            donor, donor_key = random.choice(spots)
            new = random.choice([*ODD_VALUES, *[donor[donor_key]] * 9])
            container[key] = json.loads(json.dumps(new))
            if random.random() < 0.2:
                del container[key]
    lines = "".join(f"{json.dumps(part)}\n" for part in (document, *records))
    space = SPACE if which > 1 and random.random() < 0.3 else None
    assert_loads_or_says_why(path, lines.encode(), space)
