"""The sections of a saved run, which files and pickles share.

The space, the options and the evaluations are the user's, and every later release must read them.
The working state is the strategy's. It is replaced by a fresh one unless its `Digest` matches.
"""

from __future__ import annotations

import dataclasses
import hashlib
import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from rbfsearch.common.literals import Json, as_key
from rbfsearch.common.validation import read_count
from rbfsearch.history import Evaluation, History, Proposal
from rbfsearch.history.reports import Report, record
from rbfsearch.storage.codec import ParamsCodec
from rbfsearch.storage.state import decode_tree, encode_float, encode_tree
from rbfsearch.strategy import Options, Strategy
from rbfsearch.strategy.options import ConvertParams

FORMAT = "rbfsearch"
VERSION = 2
# The errors that decoding raises when the data has the wrong shape.
WRONG_SHAPE = (TypeError, ValueError, LookupError, AttributeError, ArithmeticError, RecursionError)

logger = logging.getLogger("rbfsearch")


@dataclasses.dataclass(frozen=True)
class RunParts:
    """What an optimizer is made of. The strategy holds the history and the options.

    `lock` guards all the parts against other threads. `files` has, for each file that the optimizer
    has read or written, the checksum of its content at that time, by `files.identity` of its path.
    """

    codec: ParamsCodec
    strategy: Strategy
    rng: np.random.Generator
    lock: AbstractContextManager[Any]
    files: dict[str, str]


class Digest:
    """A hash of a working state together with the options and results that it was derived from.

    If a file was edited, or is loaded with other options, the digest differs and the state is not
    used. Each result is hashed once, so that a checkpoint can renew the digest in constant time.
    """

    def __init__(self, run: RunParts) -> None:
        self._history, space = run.strategy.history, run.codec.space
        saved = run.strategy.options.encode(run.codec.encode)
        options = {name: saved[name] for name in saved if name in Options.state_depends_on()}
        # The layout of this list is fixed, because saved files hold digests of it.
        facts = [
            [options.pop(name) for name in ("strategy", "n_initial", "noisy")],
            [self._history.signs.tolist(), space.sizes.tolist(), space.unordered.tolist()],
            [list(variable.when or ()) for variable in space.variables.values()],
            *options.values(),
            *space.features.described.tolist(),
        ]
        self._facts = as_key(facts).encode()
        self._start()

    def _start(self) -> None:
        self._hash, self._rows, self._edits = hashlib.sha256(self._facts), 0, self._history.n_edits

    def of(self, state: Any) -> str:
        """Return the digest of an encoded state together with the history as it is now."""
        history = self._history
        if self._edits != history.n_edits:
            self._start()
        for told, point in zip(
            history.modeled[self._rows :], history.points[self._rows :], strict=True
        ):
            facts = (told.values, told.constraints, told.state, told.step)
            cost = b"" if told.cost is None else told.cost.hex().encode()
            self._hash.update(point.tobytes() + as_key(facts).encode() + cost)
            self._rows += 1
        combined = self._hash.copy()
        combined.update(as_key(state).encode())
        return combined.hexdigest()


def assemble(run: RunParts, space: Any, encode: ConvertParams, status: Json) -> Json:
    """Return a whole document. Files and pickles differ in `space` and in how they `encode`."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "space": space,
        "options": run.strategy.options.encode(encode),
        "constraint_names": status["constraint_names"],
        "evaluations": encode_evaluations(run.strategy.history.evaluations, encode),
    } | status


def encode_status(run: RunParts, encode: ConvertParams, digest: Digest) -> Json:
    """Return the sections that change as a run goes on, other than its evaluations."""
    strategy, history = run.strategy, run.strategy.history
    state = encode_tree(strategy.state)
    return {
        "constraint_names": encode_tree(history.constraint_names),
        "pending": [{"params": encode(p.params), "step": p.step} for p in history.pending],
        "starts_asked": strategy.n_started,
        "generator": encode_generator(run.rng),
        "working_state": {
            "revision": strategy.revision,
            "digest": digest.of(state),
            "state": state,
        },
    }


def encode_evaluations(evaluations: Iterable[Evaluation], encode: ConvertParams) -> list[Json]:
    """Return an entry for each evaluation."""
    entries = []
    for evaluation in evaluations:
        entry: Json = {
            "params": encode(evaluation.params),
            "values": [encode_float(value) for value in evaluation.values],
            "state": evaluation.state,
            "step": evaluation.step,
        }
        if evaluation.constraints:
            entry["constraints"] = [
                encode_float(constraint) for constraint in evaluation.constraints
            ]
        if evaluation.asked is not None:
            entry["asked"] = encode(evaluation.asked)
        if evaluation.cost is not None:
            entry["cost"] = evaluation.cost
        entries.append(entry)
    return entries


def encode_generator(rng: np.random.Generator) -> Json:
    """Return a generator's state, in hexadecimal, since many JSON tools round large integers."""
    state = rng.bit_generator.state
    return {**state, "state": {name: hex(word) for name, word in state["state"].items()}}


def restore(
    run: RunParts,
    document: Json,
    decode: ConvertParams,
    reading: Callable[[str], AbstractContextManager[Any]],
) -> None:
    """Fill a fresh optimizer from a document.

    ``with reading(name)`` gives the section of that name, and may turn an error in the block into
    one that names the section. The ``feasible`` rule is not called: if the run had one, a result
    that was saved as infeasible stays so.
    """
    strategy, history = run.strategy, run.strategy.history
    with reading("constraint_names") as names:
        history.constraint_names = decode_tree(names, tuple[str, ...] | None)
        if names and len(set(names)) < len(names):
            raise ValueError(f"{names} has a name twice")
    if history.constraint_names:
        strategy.check_constraints()
    with reading("evaluations") as entries:
        had_rule = bool(document["options"]["feasible"])
        told = [_decode_report(history, e, decode, had_rule) for e in _listed(entries)]
        record(
            history,
            told,
            rule=None,
            noisy=strategy.options.noisy,
            check_constraints=strategy.check_constraints,
        )
    with reading("pending") as entries:
        for entry in _listed(entries):
            params, point = history.space.accept(decode(entry["params"]))
            history.add_pending(Proposal(params, point, str(entry["step"])))
    if "starts_asked" in document:
        with reading("starts_asked") as count:
            strategy.n_started = read_count("starts_asked", count, 0)
    with reading("generator") as data:
        words = {name: int(text, 16) for name, text in data["state"].items()}
        if words["inc"] % 2 == 0:  # Such a generator might give the same number for ever.
            raise ValueError("the increment of PCG64 is even")
        run.rng.bit_generator.state = {**data, "state": words}
    if not _restore_state(run, document.get("working_state")):
        logger.info(
            "The saved working state does not fit this release, these options or these results. "
            "The strategy starts afresh from all %d results.",
            len(history.evaluations),
        )


def _listed(entries: Any) -> list[Json]:
    if not isinstance(entries, list):
        raise TypeError("it is not a list")
    return entries


def _decode_report(history: History, entry: Json, decode: ConvertParams, had_rule: bool) -> Report:
    values = decode_tree(entry["values"], tuple[float, ...])
    if len(values) != len(history.signs):
        raise ValueError(f"{entry} does not have one value for each direction")
    constraints = decode_tree(entry.get("constraints", []), tuple[float, ...])
    return Report(
        decode(entry["params"]),
        values,
        dict(zip(history.constraint_names or (), constraints, strict=True))
        if constraints
        else None,
        step=str(entry["step"]),
        outside=entry["state"] == "outside",
        saved_asked=history.space.accept(decode(entry["asked"]))[0] if "asked" in entry else None,
        allowed=not (had_rule and entry["state"] == "infeasible"),
        cost=entry.get("cost"),
        unmeasured=entry["state"] == "incomplete",
    )


def _restore_state(run: RunParts, saved: Any) -> bool:
    strategy = run.strategy
    with suppress(*WRONG_SHAPE):
        fits = saved["revision"] == strategy.revision
        if fits and saved["digest"] == Digest(run).of(saved["state"]):
            strategy.state = decode_tree(saved["state"], type(strategy.state))
            return True
    return False
