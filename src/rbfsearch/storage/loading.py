"""Check a saved run against the user's arguments, and fill an optimizer from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rbfsearch.common.literals import Json, NotPlain
from rbfsearch.common.validation import read_cost, read_signs
from rbfsearch.history import EXTERNAL_STEP, advice
from rbfsearch.space import Space
from rbfsearch.storage import document, files
from rbfsearch.storage.codec import EncodedChoices, ParamsCodec
from rbfsearch.storage.compat.old_choices import matching_variable, merge_equal_objects, undo_edits
from rbfsearch.storage.description import (
    describe_space,
    first_difference,
    rebuild_variable,
    recall_originals,
)
from rbfsearch.storage.document import VERSION, WRONG_SHAPE, RunParts
from rbfsearch.storage.edited_choices import EditedSpace
from rbfsearch.storage.parsing import parse_document, read_content
from rbfsearch.strategy import Options

# Characters kept at each end of a long message.
MAX_QUOTED = 400


class SavedRun:
    """A file that is being loaded.

    The caller makes an optimizer from `variables` and `arguments`, and has `restore` fill it.

    Attributes
    ----------
    variables : dict
        The saved space, or the one that the user gave if it is the same.
    """

    def __init__(self, path: Path, space: Mapping[str, Any] | None) -> None:
        self._path = path
        try:
            content = read_content(path)
            self._document = parse_document(content)
        except ValueError as cause:
            raise self._refusal(str(cause)) from None
        self._version, self._checksum = self._document["version"], files.checksum(content)
        with self._reading("space") as description:
            saved = {entry["name"]: entry for entry in description}
        self._space = self._rebuild(saved) if space is None else self._match(saved, space)
        self.variables = self._space.unedited
        with self._reading("options") as options:
            keywords = Options.decode(options, ParamsCodec(Space(self.variables)).decode)
            self._limited_space = Space(self.variables, keywords.get("linear"))
            self._options = Options.check(keywords, self._limited_space)
            self._had_rule = bool(options["feasible"])

    def _refusal(self, cause: str) -> ValueError:
        if len(cause) > 2 * MAX_QUOTED:  # A long cause quotes the file, and ends with the remedy.
            cause = f"{cause[:MAX_QUOTED]} ... {cause[-MAX_QUOTED:]}"
        return ValueError(f"cannot load {str(self._path)!r}: {cause}")

    @contextmanager
    def _reading(self, section: str) -> Iterator[Any]:
        """Yield a section, and report any error in the block as damage to that section."""
        if section not in self._document:
            raise self._refusal(f"it is damaged: the section {section!r} is missing")
        try:
            yield self._document[section]
        except NotPlain as label:
            raise self._refusal(
                f"its space has {label}, which JSON cannot hold; give load that space as space="
            ) from None
        except WRONG_SHAPE as error:
            raise self._refusal(f"it is damaged in the section {section!r}: {error!r}") from error

    def _rebuild(self, saved: Mapping[str, Json]) -> EditedSpace:
        with self._reading("space"):
            space = Space({name: rebuild_variable(entry) for name, entry in saved.items()})
        return EditedSpace(space.variables, {})

    def _match(self, saved: Mapping[str, Json], given: Mapping[str, Any]) -> EditedSpace:
        """Return the given space in the saved order, or raise an error if it is another space."""
        codec = ParamsCodec(Space(given), self._version)
        if self._version == 1 or self._difference(saved, codec):
            codec = self._with_old_choices(saved, given, codec.space)
        originals: EncodedChoices = {}
        if difference := self._difference(saved, codec):
            with self._reading("space"):
                originals = recall_originals(saved, codec.originals)
            codec.set_originals(originals)
            if self._difference(saved, codec):
                raise self._refusal(
                    f"it is from a different space: {difference}; use another file, and carry "
                    "old results over with tell_history"
                )
        with self._reading("space"):
            return EditedSpace({name: codec.space.variables[name] for name in saved}, originals)

    def _with_old_choices(
        self, saved: Mapping[str, Json], given: Mapping[str, Any], space: Space
    ) -> ParamsCodec:
        """Convert the given choices as release 0.1.0 did, where that matches the saved ones."""
        with self._reading("space"):
            variables = {
                name: matching_variable(saved.get(name), given[name], variable, self._version)
                for name, variable in space.variables.items()
            }
        codec = ParamsCodec(Space(variables), self._version)
        if self._version == 1:
            params = self._saved_params()
            with self._reading("space") as description:
                merge_equal_objects(description, params, codec.originals)
        return codec

    def _difference(self, saved: Mapping[str, Json], codec: ParamsCodec) -> str | None:
        given = {entry["name"]: entry for entry in describe_space(codec)}
        with self._reading("space"):
            return first_difference(saved, given)

    def arguments(self, **given: Any) -> dict[str, Any]:
        """Return the optimizer's keyword arguments: those given, and otherwise those saved."""
        direction = self._options.direction
        if self._had_rule and given.get("feasible") is None:
            raise self._refusal("the run had a rule, which no file can hold; give it as feasible=")
        if not np.array_equal(read_signs(given.get("direction", direction)), read_signs(direction)):
            raise self._refusal(
                f"its direction is {direction!r}, not {given['direction']!r}; give the "
                "same one, or use another file"
            )
        return vars(self._options) | given

    def total_cost(self) -> float:
        """Return the sum of the told costs."""
        with self._reading("evaluations") as entries:
            return sum(read_cost(entry.get("cost")) or 0.0 for entry in entries)

    def restore(self, run: RunParts) -> list[str]:
        """Fill a fresh optimizer, and return a warning if pending points were cancelled."""
        run.files[files.identity(self._path)] = self._checksum
        codec = run.codec
        self._space.put_back(codec)
        if self._version < VERSION:
            codec = ParamsCodec(codec.space, self._version)
            for params in self._saved_params():
                with self._reading("evaluations"):
                    undo_edits(params, codec.originals)
        options = run.strategy.options
        has_new_limits = options.linear != self._options.linear
        if has_new_limits and self._had_rule:
            self._judge_by_rule(codec, options)
        document.restore(run, self._document, codec.decode, self._reading)
        starts, saved_starts = options.initial_params, self._options.initial_params
        n_started = run.strategy.n_started
        if [*map(codec.encode, starts[:n_started])] != [
            *map(codec.encode, saved_starts[:n_started])
        ]:
            run.strategy.n_started = 0  # The user has given other starts.
        has_first_rule = options.feasible is not None and not self._had_rule
        return cancel_forbidden(run, marked_too=has_new_limits or has_first_rule)

    def _judge_by_rule(self, codec: ParamsCodec, options: Options) -> None:
        """Call the rule for the results that broke the saved limits and meet the new ones.

        A file says that a result is infeasible, but not why, and `document.restore` assumes that
        the rule refused it. For these results the old limits may have been the only reason.
        """
        old, new = self._limited_space, codec.space
        with self._reading("evaluations") as entries:
            infeasible = (entry for entry in entries if entry["state"] == "infeasible")
            told = ((entry, new.accept(codec.decode(entry["params"]))[0]) for entry in infeasible)
            freed = [(e, p) for e, p in told if new.meets_limits(p) and not old.meets_limits(p)]
        for entry, params in freed:
            if options.feasible is None or options.feasible(params):
                entry["state"] = "complete"  # Its measured constraints are still checked.

    def _saved_params(self) -> list[Json]:
        """Return all the params in the file that are within the space, not copies of them."""
        found = []
        for section in ("evaluations", "pending"):
            with self._reading(section) as entries:
                for entry in entries:
                    if entry.get("state") != "outside":
                        found += [entry["params"], entry.get("asked", {})]
                if not all(isinstance(params, dict) for params in found):
                    raise TypeError("some params are not an object")
        return found


def cancel_forbidden(run: RunParts, *, marked_too: bool) -> list[str]:
    """Cancel the pending points that break the rule or the limits, and return any warning.

    A point from `mark_pending` may have broken them all along, and an unbroken run would keep it.
    So unless `marked_too`, nothing is cancelled if only marked points are forbidden. An asked point
    that is forbidden shows that the rule has changed, and then all of them are cancelled.
    """
    history, rule = run.strategy.history, run.strategy.options.feasible
    forbidden = [
        point
        for point in history.pending
        if not history.space.meets_limits(point.params) or (rule and not rule(dict(point.params)))
    ]
    if not any(marked_too or proposal.step != EXTERNAL_STEP for proposal in forbidden):
        return []
    for proposal in forbidden:
        history.pop_pending(proposal.params, proposal.point)
    return [advice.about_cancelled([proposal.params for proposal in forbidden])]
