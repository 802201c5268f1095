"""Subsamples of the folds, on which a race starts when there are many rows, and their sizes."""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Indices
from rbfsearch.tuning.data import Fold
from rbfsearch.tuning.evaluation.jobs import Job
from rbfsearch.tuning.scheduling.budget import TimeBudget

# Each size is this many times the one before, as in successive halving.
_GROWTH = 4
# The smallest size with a time limit, where it also serves for timing, and without one.
_SMALLEST, _SMALLEST_UNTIMED = 2_000, 10_000
# Subsamples are used if one fit to a whole fold would take more than this share of the time,
# so that five folds would break the limit. On five tables of 20,000 to 60,000 rows, this ties with
# 1/3 and beats 1/12.
_SLOW_FIT = 1 / 5
# A second size is timed unless a fit to the smallest takes more than this share of the time.
_SLOWEST_TIMING = 1 / 12
# One fit to the first subsample should take a share of the time within this range.
_FIRST_FIT = (1 / 60, 1 / 20)
# Scores on fewer test rows than this are too noisy, however small the training sample.
_SMALLEST_TEST_SAMPLE = 8_000
# A subsample has this many rows of each class, or all that there are.
_FEWEST_PER_CLASS = 10
# Only this many folds are subsampled. With so many test rows in each, further ones add little.
_MOST_FOLDS = 3

# Yields the batch that times one fit, and returns its seconds, or None if the fit failed.
TimedFit = Generator[list[Job], None, float | None]


def subsample(folds: list[Fold], size: int, y: Any, classes: Any) -> list[Fold]:
    """Return the last folds, each with about `size` of its training rows, stratified by class."""
    labels = None if classes is None else np.searchsorted(classes, np.ravel(y))
    rng, subsamples = np.random.default_rng(size), []
    for index, fold in enumerate(folds[-_MOST_FOLDS:]):
        test = train = _sample(fold.train, size, labels, rng)
        if not fold.out_of_bag:
            test = _sample(fold.test, max(size, _SMALLEST_TEST_SAMPLE), labels, rng)
        subsamples.append(Fold(index, train, test, size, fold.out_of_bag))
    return subsamples


def _sample(rows: Any, size: int, labels: Indices | None, rng: np.random.Generator) -> Any:
    """Return some of the rows at random, in their order."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if len(rows) <= size:
        return rows
    order = rng.permutation(len(rows))
    if labels is None:
        return rows[np.sort(order[:size])]
    classes = labels[rows[order]]
    groups = np.split(order[np.argsort(classes, kind="stable")], np.bincount(classes).cumsum())
    share = size / len(rows)
    kept = [group[: max(math.ceil(share * len(group)), _FEWEST_PER_CLASS)] for group in groups]
    return rows[np.sort(np.concatenate(kept))]


def choose_sizes(
    rows: int, budget: TimeBudget, time_fit: Callable[[int], TimedFit]
) -> Generator[list[Job], None, list[int]]:
    """Return the sizes, smallest first, for folds of so many training rows. There may be none.

    Under a time limit, `time_fit` first times ever larger subsamples, and yields their batches.
    """
    sizes = [rows // _GROWTH**power for power in range(12, 0, -1)]
    if not budget.is_limited:
        return [size for size in sizes[-2:] if size >= _SMALLEST_UNTIMED]
    if rows < _GROWTH * _SMALLEST:
        return []
    size, timings, timeout = _SMALLEST, {}, budget.timeout
    while (seconds := (yield from time_fit(size))) is not None:
        timings[size] = seconds
        if _extrapolate(timings, rows) < _SLOW_FIT * timeout:
            break
        # `target` is the time that a fit to the first rung should take. It is twice the time on the
        # smallest subsample, most of which is fixed costs, within the range `_FIRST_FIT`.
        target = float(np.clip(2 * timings[_SMALLEST], *np.multiply(_FIRST_FIT, timeout)))
        # One timing cannot tell fixed costs from the rest, so a second is made if it is affordable.
        limit = target / 1.6 if len(timings) > 1 else _SLOWEST_TIMING * timeout
        if seconds > limit or size == rows // 2:
            affordable = size * (target / seconds) ** (1 / budget.runtime.exponent)
            first = int(np.clip(affordable, _SMALLEST, size))
            return [first, *(each for each in sizes if each >= 2 * first)]
        is_safe = _extrapolate(timings, _GROWTH * size) < 2 * _SLOW_FIT * timeout
        size = min(size * (_GROWTH if is_safe else 2), rows // 2)
    return []


def _extrapolate(timings: dict[int, float], rows: int) -> float:
    """Return the seconds of a fit to so many rows, from the seconds at some smaller sizes.

    With one timing, the time may grow as the square of the rows. With more, it follows the last
    two, by a power law or by a line, whichever gives more. The line allows for fixed costs. The
    power is at least 1/2, since two timings can be alike by chance.
    """
    *earlier, (size, seconds) = timings.items()
    if not earlier:
        return seconds * (rows / size) ** 2
    smaller, shorter = earlier[-1]
    power = max(math.log(seconds / shorter) / math.log(size / smaller), 0.5)
    slope = (seconds - shorter) / (size - smaller)
    return float(max(seconds * (rows / size) ** power, seconds + slope * (rows - size)))
