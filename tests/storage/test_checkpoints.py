"""A checkpoint is a journal while its run lasts, has one writer, and ends as one document."""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbfsearch import MSRSM, Categorical, RBFOptimizer, Real, minimize
from rbfsearch.storage import writing
from rbfsearch.storage.patches import apply_patch, differences

SAMPLE = Path(__file__).with_name("version_2.json")  # never regenerate: it stands for old files
SPACE = {"x": Real(-1, 2), "kind": Categorical([True, 1, (1, 2)])}

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs forks, links and signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def loss(params):
    return None if params["x"] > 1.6 else (params["x"] - 0.3) ** 2 + (params["kind"] is True)


def live_contents(path, budget, fun=loss, **options):
    """Return the file as it was after each result, and the run's result."""
    contents = []
    options["callback"] = lambda result: contents.append(path.read_bytes())
    return contents, minimize(fun, SPACE, budget=budget, seed=0, checkpoint=path, **options)


def saved(optimizer, folder):
    optimizer.save(folder / "saved")
    return (folder / "saved").read_text()


@pytest.mark.parametrize(
    ("options", "n_threads"),
    [({}, 1), ({"strategy": MSRSM(refinement_frequency=1)}, 1), ({"n_initial": 9}, 3)],
)
def test_a_live_checkpoint_holds_all_that_save_would(options, n_threads, path, tmp_path):
    contents = [b""]

    def compare(result):
        assert saved(RBFOptimizer.load(path), tmp_path) == saved(result.optimizer, tmp_path)
        contents.append(path.read_bytes())
        assert contents[-1].startswith(contents[-2])

    with ThreadPoolExecutor(n_threads) as threads:
        options |= {"executor": threads, "callback": compare}
        result = minimize(loss, SPACE, budget=20, seed=0, checkpoint=path, **options)
    assert path.read_text() == saved(result.optimizer, tmp_path)
    assert len(json.loads(path.read_text())["evaluations"]) == len(contents) - 1 == 20


def test_a_record_is_as_short_after_many_results_and_with_a_long_design(path):
    def record_size(n_told, n_initial):
        optimizer = RBFOptimizer(SPACE)
        for index in range(n_told):
            optimizer.tell({"x": index / n_told, "kind": 1}, index)
        optimizer.save(path)
        contents, _ = live_contents(path, n_told + 2, n_initial=n_told + n_initial)
        return len(contents[1]) - len(contents[0])

    assert record_size(1000, 200) < 1.2 * record_size(10, 20)


@pytest.mark.slow
def test_a_cut_at_any_byte_of_the_records_loses_only_the_torn_one(path):
    contents, _ = live_contents(path, 2)
    path.write_bytes(contents[1])
    for length in range(len(contents[1]), len(contents[0]) - 9, -1):
        os.truncate(path, length)
        whole = sum(length >= len(content.rstrip()) for content in contents)
        assert RBFOptimizer.load(path).n_told == whole


@pytest.mark.parametrize("tail", [b'[{"op": "add", "pa', b"\0" * 4096, b"\xff\xfe\n"])
def test_a_run_resumes_exactly_from_a_torn_tail(tail, path, caplog):
    contents, unbroken = live_contents(path, 12)
    path.write_bytes(contents[7] + tail)
    with caplog.at_level(logging.INFO, "rbfsearch"):
        later, resumed = live_contents(path, 12)
    assert (len(later), len(caplog.messages)) == (4, 1)
    assert "incomplete" in caplog.text
    assert resumed.optimizer.history().equals(unbroken.optimizer.history())
    path.write_bytes(later[0])
    assert RBFOptimizer.load(path).n_told == 9


def test_damage_before_the_last_record_is_not_taken_for_a_torn_tail(path):
    contents, _ = live_contents(path, 3)
    path.write_bytes(contents[0] + contents[2][len(contents[0]) + 5 :])
    line = contents[0].count(b"\n") + 1
    with pytest.raises(ValueError, match=f"damaged in the record on line {line};"):
        RBFOptimizer.load(path)


def test_a_run_killed_after_its_last_result_is_tidied_by_the_next(path):
    contents, _ = live_contents(path, 2)
    finished = path.read_bytes()
    path.write_bytes(contents[-1])
    minimize(pytest.fail, SPACE, budget=2, checkpoint=path)
    assert path.read_bytes() == finished


def test_an_error_in_the_middle_of_an_ask_leaves_one_document_that_resumes_exactly(path):
    told = []

    def rule(params):
        if len(told) == 6 and told.pop():
            raise KeyboardInterrupt
        return True

    options = {"budget": 10, "seed": 0, "feasible": rule}
    with pytest.raises(KeyboardInterrupt):
        minimize(loss, SPACE, checkpoint=path, callback=told.append, **options)
    assert len(json.loads(path.read_text())["evaluations"]) == 6
    resumed, unbroken = (minimize(loss, SPACE, checkpoint=c, **options) for c in (path, None))
    assert resumed.optimizer.history().equals(unbroken.optimizer.history())


def test_a_long_journal_is_compacted(path, monkeypatch):
    monkeypatch.setattr(writing, "MIN_COMPACTED_BYTES", 0)
    monkeypatch.setattr(writing, "MAX_GROWTH", 2)
    contents, _ = live_contents(path, 10)
    assert 0 < sum(content.endswith(b"\n}\n") for content in contents) < 5
    for count, content in enumerate(contents, 1):
        path.write_bytes(content)
        assert RBFOptimizer.load(path).n_told == count


@pytest.mark.parametrize("meddle", [Path.unlink, lambda path: path.write_text("{")])
def test_a_checkpoint_that_is_removed_or_overwritten_is_written_anew(meddle, path):
    contents, _ = live_contents(path, 3, fun=lambda params: [meddle(path), 1][1])
    assert [len(json.loads(content)["evaluations"]) for content in contents] == [1, 2, 3]


def test_results_that_a_callback_tells_are_recorded_too(path):
    def callback(result):
        result.optimizer.tell({"x": result.nfev / 9, "kind": 1}, -result.nfev)

    result = minimize(loss, SPACE, budget=4, checkpoint=path, callback=callback)
    assert (RBFOptimizer.load(path).n_told, result.fun) == (4, -3)


@pytest.mark.parametrize("name", ["run.json", "n" * 255, "é" * 127, "\N{ALEMBIC}" * 85], ids=len)
def test_any_name_serves_and_nothing_is_left_beside_it(name, tmp_path):
    minimize(loss, SPACE, budget=2, checkpoint=tmp_path / name).optimizer.save(tmp_path / name)
    with pytest.raises(ZeroDivisionError):
        minimize(lambda params: 1 / 0, SPACE, budget=3, checkpoint=tmp_path / name)
    with pytest.raises(ValueError, match="different space"):
        minimize(loss, {"y": Real(0, 1)}, budget=3, checkpoint=tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@posix_only
def test_a_second_writer_is_refused_but_the_run_may_save_itself(path, tmp_path):
    (link := tmp_path / "link").symlink_to(path)

    def intrude(result):
        if result.nfev == 1:
            before = path.read_bytes()
            with ThreadPoolExecutor(2) as threads:
                run = threads.submit(minimize, pytest.fail, SPACE, budget=9, checkpoint=link)
                save = threads.submit(RBFOptimizer.load(path).save, path)
            for attempt in (run, save):
                with pytest.raises(BlockingIOError, match="another run is writing"):
                    attempt.result()
            assert path.read_bytes() == before
            result.optimizer.save(link)
        assert RBFOptimizer.load(path).n_told == result.nfev

    assert minimize(loss, SPACE, budget=3, checkpoint=path, callback=intrude).nfev == 3


FORKS_AND_HANGS = """
import os, sys
from rbfsearch import minimize

calls = []

def fun(x):
    calls.append(x)
    if len(calls) == 2 and os.fork() == 0:
        sys.exit()  # through every `finally` of the run
    if len(calls) == 3:
        os.wait()
        if os.fork():
            print("under way", flush=True)
        sys.stdin.read()
        os._exit(0)
    return x[0]

minimize(fun, [(0, 1)], budget=9, checkpoint="run.json")
"""


@pytest.mark.slow
@posix_only
def test_a_lock_ends_with_its_process_whatever_its_forks_do(path, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", FORKS_AND_HANGS], cwd=tmp_path, **pipes) as first:
        assert first.stdout.readline() == "under way\n"
        with pytest.raises(BlockingIOError, match=r"another run.*run\.json"):
            minimize(pytest.fail, [(0, 1)], budget=4, checkpoint=path)
        first.send_signal(signal.SIGKILL)
        first.wait()
        values = minimize(lambda x: 7, [(0, 1)], budget=4, checkpoint=path).optimizer.history()
    assert (values["value"] == 7).tolist() == [False, False, True, True]
    assert list(tmp_path.iterdir()) == [path]


def test_version_2_opens_whole_and_resumes(path):
    optimizer = RBFOptimizer.load(SAMPLE)
    history = optimizer.history()
    assert history["state"].tolist() == ["failed", "complete", "infeasible", "complete"]
    assert history["value"].fillna(-1).tolist() == [-1, 2, 3, 4]
    assert history["constraint_heat"].fillna(9).tolist() == [9, -1, 1, -1]
    assert (optimizer.best_value, len(optimizer.pending)) == (2, 1)
    shutil.copy(SAMPLE, path)
    result = minimize(lambda params: (1, {"heat": 0}), optimizer.space, budget=7, checkpoint=path)
    assert result.optimizer.told[:5] == optimizer.told + optimizer.pending


JSON = st.recursive(
    st.sampled_from([None, True, 1, 1.0, 0.0, -0.0, "1"]),
    lambda inner: (
        st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(["a", "~1/", "-"]), inner)
    ),
    max_leaves=8,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(JSON, max_size=6), JSON, JSON, st.integers(0, 6), st.integers(0, 2))
def test_a_patch_turns_the_old_into_the_new(items, before, after, start, removed):
    old = {"list": items, "a/~": before}
    new = {"list": [*items[:start], after, *items[start + removed :]], "a/~": after}
    patched, patch = json.loads(json.dumps([old, list(differences(old, new))]))
    apply_patch(patched, patch)
    assert json.dumps(patched) == json.dumps(new)


@pytest.mark.parametrize("n_threads", [None, 4])
def test_a_point_is_in_the_file_before_its_evaluation_starts(n_threads, path):
    together, seen = threading.Barrier(n_threads or 1, timeout=60), []

    def fun(params):
        seen.append(params in RBFOptimizer.load(path).pending)
        return together.wait()

    with ThreadPoolExecutor(n_threads) as threads:
        minimize(fun, SPACE, budget=8, checkpoint=path, executor=n_threads and threads)
    assert seen == [True] * 8


@pytest.mark.slow
def test_a_point_is_in_the_file_before_a_process_evaluates_it(path):
    def fun(params):
        return float(params in RBFOptimizer.load(path).pending)

    history = minimize(fun, SPACE, budget=4, checkpoint=path, n_jobs=2).optimizer.history()
    assert history["value"].tolist() == [1] * 4


def test_a_read_only_file_is_read_and_never_written(path):
    optimizer = minimize(loss, SPACE, budget=2, checkpoint=path).optimizer
    path.chmod(0o444)
    before = path.read_bytes()
    assert minimize(pytest.fail, SPACE, budget=2, checkpoint=path).nfev == 2
    with pytest.raises(PermissionError, match=r"read-only.*run\.json"):
        minimize(pytest.fail, SPACE, budget=3, checkpoint=path)
    optimizer.ask()
    with pytest.raises(PermissionError, match=r"read-only.*run\.json"):
        optimizer.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_checkpoint_that_becomes_read_only_ends_the_run_with_its_result(path):
    with pytest.raises(PermissionError, match="read-only") as caught:
        minimize(lambda params: path.chmod(0o444) or 7, SPACE, budget=3, checkpoint=path)
    assert (caught.value.optimizer.best_value, RBFOptimizer.load(path).n_told) == (7, 0)


ANOTHER_USER = """
import os, sys, tempfile
from rbfsearch import RBFOptimizer, Real, minimize

SPACE = {"x": Real(0, 1)}

def try_as_another_user(*actions):
    for action in actions:
        if os.fork() == 0:
            if os.getuid() == 0:
                os.setuid(65534)
            try:
                action()
                print("written", flush=True)
            except OSError as error:
                print(type(error).__name__, flush=True)
            os._exit(0)
        os.wait()

def save():
    RBFOptimizer(SPACE).save("run")

def resume():
    minimize(lambda params: 1, SPACE, budget=2, checkpoint="run")

def intrude(result):
    os.chmod(".run.lock", mode)
    try_as_another_user(save, resume)
    print(RBFOptimizer.load("run").n_told, flush=True)

mode = int(sys.argv[1])
os.umask(0o022)
with tempfile.TemporaryDirectory() as folder:
    os.chmod(folder, 0o777)
    os.chdir(folder)
    minimize(lambda params: 1, SPACE, budget=1, checkpoint="run", callback=intrude)
    os.close(os.open(".run.lock", os.O_CREAT, mode))  # as a kill leaves it
    try_as_another_user(save)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks, and changes the user")
@pytest.mark.parametrize(("mode", "after_a_kill"), [(0o444, "written"), (0, "BlockingIOError")])
def test_a_lock_file_that_cannot_be_written_still_locks(mode, after_a_kill):
    command = [sys.executable, "-c", ANOTHER_USER, str(mode)]
    printed = subprocess.check_output(command, text=True).split()
    assert printed == ["BlockingIOError", "BlockingIOError", "1", after_a_kill]
