"""What a pickled optimizer holds: the saved document, with the user's objects left as objects."""

from __future__ import annotations

from contextlib import nullcontext
from functools import partial
from typing import Any

from rbfsearch.common.literals import Json
from rbfsearch.space.bounds import holds_for_vector
from rbfsearch.storage import document
from rbfsearch.storage.document import VERSION, Digest, RunParts
from rbfsearch.storage.edited_choices import EditedSpace
from rbfsearch.strategy import PRESETS, Options


def pack(run: RunParts) -> Json:
    """Return plain data that names no internal class."""
    status = document.encode_status(run, dict, Digest(run))
    packed = document.assemble(run, dict(run.codec.space.variables), dict, status)
    settings, rule = run.strategy.options.strategy, run.strategy.options.feasible
    if type(settings) not in PRESETS.values():  # The user's own subclass is kept as an object.
        packed["options"]["strategy"] = settings
    # Given bounds, `minimize` wraps the user's rule in an internal function, which is left out.
    if isinstance(rule, partial) and rule.func is holds_for_vector:
        packed["vector_rule"] = rule.args[0]
    else:
        packed["rule"] = rule
    return packed | {"first_forms": run.codec.originals, "files": dict(run.files)}


class PackedRun:
    """The data that `pack` returned, while it is being unpickled.

    Attributes
    ----------
    variables : dict
        The space to make that optimizer with.
    """

    def __init__(self, packed: Json) -> None:
        if packed["version"] > VERSION:
            raise ValueError(
                f"the optimizer was pickled by a newer release, in format version "
                f"{packed['version']}, and this release reads up to version {VERSION}; "
                "upgrade rbfsearch"
            )
        self._packed = packed
        self._space = EditedSpace(packed["space"], packed["first_forms"])
        self.variables = self._space.unedited

    def arguments(self) -> dict[str, Any]:
        """Return the optimizer's keyword arguments."""
        packed = self._packed
        rule = packed.get("rule")
        if "vector_rule" in packed:
            rule = partial(holds_for_vector, packed["vector_rule"])
        return Options.decode(packed["options"], self._space.unedit_params) | {"feasible": rule}

    def restore(self, run: RunParts) -> None:
        """Fill a fresh optimizer."""
        packed = self._packed
        run.files.update(packed.get("files", {}))
        self._space.put_back(run.codec)
        document.restore(run, packed, dict, lambda section: nullcontext(packed[section]))
