"""The options of a run: how each one is checked, and how it is saved."""

# ruff: noqa: RUF009  (`_option` returns a dataclass field)

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, Self

from rbfsearch.common.literals import Json, decode_value, encode_or_label
from rbfsearch.common.validation import (
    read_cost_budget,
    read_count,
    read_flag,
    read_function,
    read_signs,
    refusal,
)
from rbfsearch.domain import Rule
from rbfsearch.history.related import RelatedRun
from rbfsearch.space import Linear, Params, Space
from rbfsearch.strategy.paper.settings import MSRSM, Gutmann
from rbfsearch.strategy.settings import Auto, Settings
from rbfsearch.strategy.starts import SavedStarts, read_starts

PRESETS: dict[str, type[Settings]] = {"auto": Auto, "msrsm": MSRSM, "gutmann": Gutmann}
# No run gets to the end of such a design, and a larger size would overflow an index.
MAX_DESIGN_SIZE = 10**15

# Encodes or decodes the params of one point. Files hold them as JSON data, and pickles as they are.
ConvertParams = Callable[[dict[str, Any]], dict[str, Any]]


def _option(
    default: Any,
    check: Callable[[Any, Space], Any],
    *,
    encode: Callable[[Any], Any] = lambda value: value,
    decode: Callable[[Any], Any] = lambda data: data,
    map_params: Callable[[Any, ConvertParams], Any] = lambda value, _: value,
    required: bool = False,
    keeps_state: bool = False,
) -> Any:
    """Declare a field of `Options`.

    Parameters
    ----------
    default : object
        What `check` returns for the keyword's default.
    check : callable
        ``check(value, space)`` returns the value to keep, or raises an error that names the option.
        It must accept what it returns, because a loaded run is checked again.
    encode, decode : callable, optional
        Turn the kept value into JSON data, and that data into a value that `check` accepts.
    map_params : callable, optional
        ``map_params(value, convert)`` returns a value with each of its params converted. Those are
        saved in the same way as told params, whose choices may be any objects.
    required : bool
        Whether every saved run has this option. Other options are saved only if they differ from
        their default. A new option cannot be required, because older files lack it.
    keeps_state : bool
        Whether the strategy's saved working state stays valid if `load` changes this option.
    """
    how = {"check": check, "encode": encode, "decode": decode, "map_params": map_params}
    return field(default=default, metadata=how | {"required": required, "keeps_state": keeps_state})


def _read_direction(direction: Any, _: Space) -> str | list[str]:
    read_signs(direction)
    return direction if isinstance(direction, str) else list(direction)


def _read_n_initial(n_initial: Any, _: Space) -> int | None:
    size = read_count("n_initial", n_initial, 0, optional=True)
    return None if size is None else min(int(size), MAX_DESIGN_SIZE)


def _read_strategy(strategy: Any, _: Space) -> Settings:
    """Return the settings that a name or a settings object stands for."""
    if isinstance(strategy, Settings):
        return strategy
    if not isinstance(strategy, str) or strategy not in PRESETS:
        raise refusal("strategy", strategy, f"one of {list(PRESETS)}, MSRSM(...) or Gutmann(...)")
    return PRESETS[strategy]()


def _encode_strategy(settings: Settings) -> Json:
    """Keep only the settings that the user changed, so that later defaults apply to the rest."""
    names = {preset: name for name, preset in PRESETS.items()}
    name = next((names[kind] for kind in type(settings).__mro__ if kind in names), None)
    changed = {
        setting.name: encode_or_label(value)
        for setting in fields(settings)
        if (value := getattr(settings, setting.name)) != setting.default
    }
    return {"name": name, "settings": changed}


def _decode_strategy(data: Json | Settings) -> Settings:
    """Use the default for a strategy or a setting that this release does not have."""
    if isinstance(data, Settings):  # A pickle holds the user's own subclass as an object.
        return data
    preset = PRESETS.get(data["name"], Auto)
    known = {setting.name for setting in fields(preset)}
    settings = {
        name: decode_value(item) for name, item in data["settings"].items() if name in known
    }
    with suppress(TypeError, ValueError):
        return preset(**settings)
    return preset()


def _encode_limits(limits: tuple[Linear, ...]) -> list[Json]:
    return [
        {"weights": dict(limit.weights)}
        | {side: x for side, x in (("low", limit.low), ("high", limit.high)) if math.isfinite(x)}
        for limit in limits
    ]


@dataclass(frozen=True)
class Options:
    """The checked keywords of `RBFOptimizer`, which documents them, except for ``seed``.

    To add an option, give ``RBFOptimizer.__init__`` the keyword, describe it in that class's
    docstring, and declare a field of the same name at the end of this class with `_option`. Then
    `save`, `load`, pickles, checkpoints and `minimize` carry it, and the optimizer and the
    strategies read it as ``options.<name>``. Give it a value in tests/storage/test_options.py.
    """

    direction: str | list[str] = _option(
        "minimize", _read_direction, required=True, keeps_state=True
    )
    budget: int | None = _option(
        None,
        lambda value, _: read_count("budget", value, 1, optional=True),
        required=True,
        keeps_state=True,
    )
    n_initial: int | None = _option(None, _read_n_initial, required=True)
    noisy: bool = _option(False, lambda value, _: read_flag("noisy", value), required=True)
    # A file cannot hold a function, so it records only whether there was one.
    feasible: Rule | None = _option(
        None,
        lambda value, _: read_function(
            "feasible", value, "a function from params to True or False"
        ),
        encode=lambda rule: rule is not None,
        decode=lambda _: None,
        required=True,
        keeps_state=True,
    )
    strategy: Settings = _option(
        Auto(), _read_strategy, encode=_encode_strategy, decode=_decode_strategy, required=True
    )
    cost_budget: float | None = _option(
        None, lambda value, _: read_cost_budget(value), keeps_state=True
    )
    # The space is built from the limits, and has checked them already.
    linear: tuple[Linear, ...] = _option(
        (),
        lambda _, space: tuple(space.limits),
        encode=_encode_limits,
        decode=lambda data: [Linear(**limit) for limit in data],
    )
    initial_params: tuple[Params, ...] = _option(
        (),
        read_starts,
        decode=SavedStarts,
        map_params=lambda starts, convert: list(map(convert, starts)),
        keeps_state=True,
    )
    # The optimizer has already read the sources, which takes the layers above this one.
    related: tuple[RelatedRun, ...] = _option(
        (),
        lambda runs, _: tuple(runs),
        map_params=lambda runs, convert: [
            run | {"params": list(map(convert, run["params"]))} for run in runs
        ],
    )

    @classmethod
    def check(cls, keywords: Mapping[str, Any], space: Space) -> Self:
        """Check the keywords that are options, and ignore any others."""
        given = (option for option in fields(cls) if option.name in keywords)
        return cls(**{o.name: o.metadata["check"](keywords[o.name], space) for o in given})

    def encode(self, encode_params: ConvertParams) -> Json:
        """Return the options as they are saved."""
        data = {}
        for option in fields(self):
            value, how = getattr(self, option.name), option.metadata
            if how["required"] or value != option.default:
                data[option.name] = how["encode"](how["map_params"](value, encode_params))
        return data

    @classmethod
    def decode(cls, data: Json, decode_params: ConvertParams) -> dict[str, Any]:
        """Turn what `encode` returned into keywords, which are still to be checked."""
        keywords = {}
        for option in fields(cls):
            if option.metadata["required"] or option.name in data:
                item, how = data[option.name], option.metadata
                keywords[option.name] = how["decode"](how["map_params"](item, decode_params))
        return keywords

    @classmethod
    def state_depends_on(cls) -> set[str]:
        """Return the names of the options whose change makes a saved working state invalid."""
        return {option.name for option in fields(cls) if not option.metadata["keeps_state"]}
