"""Files from earlier releases, from editors, from elsewhere, and writes that fail."""

import errno
import json
import logging
import math
import os
import pickle
from contextlib import nullcontext
from pathlib import Path

import pytest

from rbfsearch import RBFOptimizer, Real
from rbfsearch.storage import files, parsing
from rbfsearch.storage.parsing import MAX_BYTES

SAMPLE = Path(__file__).with_name("version_1.json")  # never regenerate: it stands for old files
TEXT = SAMPLE.read_text("utf-8")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def edited(path, edit):
    document = json.loads(TEXT)
    edit(document)
    path.write_text(json.dumps(document))
    return path


def assert_whole(optimizer):
    history = optimizer.history()
    states = ["complete", "failed", "infeasible", "complete", "complete", "outside"]
    assert history["state"].tolist() == states
    assert history["value"].fillna(-1).tolist() == [0.5, -1, 0.9, 0.75, 0.25, 2.0]
    assert history["constraint_mémoire"].fillna(9).tolist() == [-1, 9, math.inf, 0, -2, -1]
    assert history["param_layers"].tolist() == ["forêt", None, (8, 4), (8, 4), "forêt", None]
    assert optimizer.best_params == {"rate": 0.1, "layers": (8, 4), "decay": 2.5}
    assert optimizer.pending == [{"rate": 0.02, "layers": "forêt", "depth": 8, "decay": 1.0}]
    assert (optimizer.direction, optimizer.budget) == ("maximize", 40)


def test_version_1_opens_whole_and_carries_on():
    optimizer = RBFOptimizer.load(SAMPLE)
    assert_whole(optimizer)
    for params in optimizer.pending + optimizer.ask(8):
        optimizer.tell(params, params["rate"], constraints={"mémoire": -1})
    assert (optimizer.n_told, optimizer.pending) == (15, [])


@pytest.mark.parametrize(
    "edit",
    [
        lambda document: document.pop("working_state"),
        lambda document: document["options"]["strategy"].update(name="retired"),
        lambda document: document["options"]["strategy"].update(settings={"retired": 1}),
        lambda document: document.update(notes="a section that this release does not know"),
    ],
)
def test_a_file_from_another_algorithm_opens_whole(edit, path):
    optimizer = RBFOptimizer.load(edited(path, edit))
    assert_whole(optimizer)
    assert len(optimizer.ask(3)) == 3


@pytest.mark.parametrize("strategy", ["auto", "msrsm"])
def test_deleting_evaluations_by_hand_drops_the_working_state(strategy, path):
    optimizer = RBFOptimizer({"n": range(1000), "m": range(1000)}, strategy=strategy, seed=0)
    for _ in range(12):
        params = optimizer.ask()
        optimizer.tell(params, params["n"])
    optimizer.save(path)
    document = json.loads(path.read_text())
    del document["evaluations"][2:]
    asked = []
    for variant in (document, document | {"working_state": None}):
        path.write_text(json.dumps(variant))
        asked.append(RBFOptimizer.load(path).ask(3))
    assert asked[0] == asked[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_resaved_on_windows_opens(encoding, path):
    text = json.dumps(json.loads(TEXT), indent="\t", sort_keys=True, ensure_ascii=False)
    path.write_text(f"\n{text}\n\n", encoding, newline="\r\n")
    assert_whole(RBFOptimizer.load(path))


def test_a_file_cut_anywhere_is_called_truncated(path):
    for length in [*range(40), *range(40, len(TEXT.rstrip()), 37)]:
        path.write_text(TEXT[:length])
        with pytest.raises(ValueError, match=r"run\.json.*truncated"):
            RBFOptimizer.load(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x,value\n1,2\n", "not a JSON file saved by rbfsearch"),
        (b'{"name": "rbfsearch"}', "not a JSON file saved by rbfsearch"),
        (b"[1, 2]", "not a JSON file saved by rbfsearch"),
        (pickle.dumps({"format": "rbfsearch"}), "not a JSON file saved by rbfsearch"),
        (TEXT.replace('"version": 1', '"version": 3').encode(), "newer release.*upgrade"),
        (TEXT.replace("\\u00e9", "é").encode("cp1252"), "save it as UTF-8"),
        (b'{"format": "rbfsearch", "space": ' + b"[" * 10**6, "damaged"),
    ],
    ids=["csv", "other json", "list", "pickle", "newer", "code page", "nested"],
)
def test_a_file_that_is_not_ours_to_read_says_why(content, cause, path):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        RBFOptimizer.load(path)


def test_an_oversized_foreign_file_is_not_read(path):
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="too large"):
        RBFOptimizer.load(path)


def test_a_file_of_ours_is_never_too_large(path, monkeypatch):
    monkeypatch.setattr(parsing, "MAX_BYTES", 1500)
    monkeypatch.setattr(parsing, "CHUNK_BYTES", 100)
    RBFOptimizer.load(SAMPLE).save(path)
    assert path.stat().st_size > 1500
    assert_whole(RBFOptimizer.load(path))


def test_a_sparse_file_that_begins_as_ours_is_not_read_to_its_end(path):
    with path.open("wb") as file:
        file.write(TEXT.encode())
        file.truncate(4 * MAX_BYTES)
    with pytest.raises(ValueError, match="zero bytes"):
        RBFOptimizer.load(path)


def test_a_dropped_working_state_is_logged(path, caplog):
    caplog.set_level(logging.INFO, "rbfsearch")
    RBFOptimizer.load(SAMPLE).save(path)
    assert "starts afresh from all 6 results" in caplog.text
    RBFOptimizer.load(path, budget=99)
    assert len(caplog.records) == 1


@pytest.mark.parametrize("rule", [lambda params: 1 / 0, lambda params: params["x"] > 0.5])
def test_results_keep_their_state_under_a_rule_that_has_changed(rule, path):
    optimizer = RBFOptimizer({"x": Real(0, 1)}, feasible=lambda params: params["x"] < 0.5)
    for x in (0, 1):
        optimizer.tell({"x": x}, -x)
    optimizer.save(path)
    assert RBFOptimizer.load(path, feasible=rule).history().equals(optimizer.history())


@pytest.mark.parametrize("section", ["space", "options", "evaluations", "pending", "generator"])
@pytest.mark.parametrize("wreck", [None, 3, [{}], {"state": "text"}])
def test_a_damaged_section_is_named(section, wreck, path):
    with pytest.raises(ValueError, match=f"damaged in the section '{section}'"):
        RBFOptimizer.load(edited(path, lambda document: document.update({section: wreck})))


@pytest.mark.parametrize(
    "change", [{"values": [1, 2]}, {"values": ["high"]}, {"constraints": []}, {"params": {}}]
)
def test_a_damaged_evaluation_is_not_guessed_at(change, path):
    with pytest.raises(ValueError, match="damaged in the section 'evaluations'"):
        RBFOptimizer.load(edited(path, lambda document: document["evaluations"][0].update(change)))


def test_a_file_can_name_only_distributions(path):
    with pytest.raises(ValueError, match="damaged in the section 'space'"):
        RBFOptimizer.load(edited(path, lambda document: document["space"][3].update(family="sem")))


def test_a_full_disk_leaves_the_old_file(path):
    resource = pytest.importorskip("resource")
    path.write_text("old")
    optimizer = RBFOptimizer.load(SAMPLE)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match=r"run\.json") as caught:
            optimizer.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


@pytest.mark.parametrize(("refusals", "saves"), [(3, True), (math.inf, False)])
def test_a_file_that_is_open_elsewhere_is_waited_for_as_on_windows(
    path, monkeypatch, refusals, saves
):
    attempts, replace = [], Path.replace

    def refusing(draft, target):
        attempts.append(target)
        if len(attempts) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, target)

    path.write_text("old")
    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(files, "WAIT_SECONDS", 60 if saves else 0.1)
    with nullcontext() if saves else pytest.raises(PermissionError, match=r"run\.json"):
        RBFOptimizer.load(SAMPLE).save(path)
    assert (path.read_text() != "old", list(path.parent.iterdir())) == (saves, [path])


def test_the_new_file_is_on_disk_before_it_replaces_the_old(path, monkeypatch):
    path.write_text("old")
    at_flush = []
    monkeypatch.setattr(os, "fsync", lambda fd: at_flush.append((os.fstat(fd), path.read_text())))
    RBFOptimizer.load(SAMPLE).save(path)
    flushed, visible = at_flush[0]
    assert (flushed.st_size, visible) == (path.stat().st_size, "old")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")
def test_saving_keeps_links_and_permissions(path):
    path.touch(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    RBFOptimizer.load(SAMPLE).save(link)
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o600)
    assert_whole(RBFOptimizer.load(path))
