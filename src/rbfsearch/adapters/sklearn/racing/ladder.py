"""The sizes of the samples that a race goes through when there are many rows."""

from collections.abc import Callable

import numpy as np

from rbfsearch.adapters.sklearn.clock import Clock

_GROWTH = 4
# The smallest sample is for timing, and for exploring if there is no time for more.
_SMALLEST, _SMALLEST_UNTIMED = 2_000, 10_000
# Shares of the time: a fit that calls for samples, and the range of one fit to the first of them.
_SLOW_FIT, _SAMPLED_FIT = 1 / 12, (1 / 60, 1 / 20)


def sample_sizes(rows: int, clock: Clock, probe: Callable[[int], float | None]) -> list[int]:
    """Return them, smallest first, for folds of so many training rows.

    `probe` returns the seconds of a fit to a sample of some size, or None if it failed.
    """
    larger = [rows // _GROWTH**power for power in range(12, 0, -1)]
    if not clock.limited:
        return [size for size in larger[-2:] if size >= _SMALLEST_UNTIMED]
    first = _first_size(rows, clock, probe) if rows >= _GROWTH * _SMALLEST else None
    return [first, *(size for size in larger if size >= 2 * first)] if first else []


def _first_size(rows: int, clock: Clock, probe: Callable[[int], float | None]) -> int | None:
    """Time ever larger samples, until it is clear what there is time for."""
    size, target = _SMALLEST, 0.0
    while (seconds := probe(size)) is not None:
        # One size cannot tell whether time grows as the square.
        exponent = clock.exponent if target else 2.0
        if seconds * (rows / size) ** exponent < _SLOW_FIT * clock.timeout:
            return None
        # Where fixed costs count, more rows are nearly free.
        target = target or float(np.clip(2 * seconds, *np.multiply(_SAMPLED_FIT, clock.timeout)))
        if 1.6 * seconds > target or size == rows // 2:
            affordable = size * (target / seconds) ** (1 / clock.exponent)
            return int(np.clip(affordable, _SMALLEST, size))
        is_safe = seconds * _GROWTH**exponent < 2 * _SLOW_FIT * clock.timeout
        size = min(size * (_GROWTH if is_safe else 2), rows // 2)
    return None
