"""What the boosters that bin their data share.

A booster compares its penalties with sums of second derivatives of the loss. Those sums are
proportional to the sample weights, so the ranges of the penalties are too.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

from rbfsearch.space import Integer, Params, Real
from rbfsearch.tuning.estimators.families.family import Entries, Portfolio, leaf_rows, log_range
from rbfsearch.tuning.estimators.meta_features import MetaFeatures
from rbfsearch.tuning.memory import SPARE_BYTES
from rbfsearch.tuning.notices import warn

RATES, ROUNDS = log_range(0.02, 0.25), Integer(40, 800, log=True)
# The size of one feature's histogram in one node: 256 bins of two sums and a count.
_HISTOGRAM_BYTES = 256 * 20


class BoosterSettings(NamedTuple):
    """A booster's settings, in terms that every library has some of."""

    rate: float
    rounds: int
    leaves: int
    depth: int
    leaf_rows: int
    leaf_weight: float
    row_share: float
    column_share: float
    penalty: float
    node_share: float = 1.0
    random_splits: bool = False


# Chosen greedily by held-out error on 25 tables, on which what matters most is how noisy the
# target is. The sequences are for clean targets, for noisy ones, and for many redundant features.
_PORTFOLIO = [
    [
        BoosterSettings(0.08, 250, 18, 5, 4, 0.1, 0.85, 0.8, 0.4),
        BoosterSettings(0.05, 500, 48, 8, 8, 3, 0.8, 1, 1, 0.6),
    ],
    [
        BoosterSettings(0.05, 120, 9, 4, 10, 0.3, 0.75, 0.6, 1),
        BoosterSettings(0.04, 90, 5, 3, 20, 3, 0.7, 0.5, 3),
    ],
    [BoosterSettings(0.08, 160, 24, 8, 3, 0.2, 0.75, 0.55, 1, 0.6, random_splits=True)],
]
# With this many features or fewer, the first candidates sample no columns.
_FEW_FEATURES = 6
# Below this `MetaFeatures.rows`, which is half of the data, the target is presumed to be noisy.
_FEW_ROWS = 1_000


def portfolio(data: MetaFeatures, names: Mapping[str, str], **others: Any) -> Portfolio:
    """Return the first candidates, given a library's names for the fields of `BoosterSettings`."""

    def translated(settings: BoosterSettings) -> Params:
        weighted = settings._replace(
            column_share=settings.column_share if (data.features or 10) > _FEW_FEATURES else 1.0,
            leaf_weight=settings.leaf_weight * data.weight,
            penalty=settings.penalty * data.weight,
        )
        return {name: getattr(weighted, key) for key, name in names.items()} | others

    clean, noisy, redundant = (list(map(translated, sequence)) for sequence in _PORTFOLIO)
    # Of two candidates that tie, the earlier stays the best. Ties are common on few rows, where the
    # settings for a noisy target are the safer ones.
    return [noisy, clean, redundant] if data.rows < _FEW_ROWS else [clean, noisy, redundant]


def most_nodes(data: MetaFeatures, untuned: int) -> int:
    """Return how many nodes may hold histograms, which on wide data are most of a fit's memory."""
    return int(1.25 * untuned + SPARE_BYTES / (_HISTOGRAM_BYTES * (data.features or 1)))


def leaves(data: MetaFeatures, params: Params) -> Integer:
    """The range of the most leaves in a tree, which a limit on its depth cuts short."""
    most, depth = max(31, min(data.rows // 25, 255, most_nodes(data, 31))), params.get("max_depth")
    if isinstance(depth, Integral) and 0 < int(depth) < most.bit_length():
        most = 2 ** int(depth)
    return Integer(min(4, most), most, log=True)


def fewest_rows(data: MetaFeatures) -> Integer:
    """The range of the fewest rows in a leaf."""
    return Integer(2, leaf_rows(data, at_least=25, share=0.02).high, log=True)


def column_shares(data: MetaFeatures, most: float = 1.0, when: Any = None) -> Real:
    """The range of a tree's share of the columns, which leaves a few of them to interact."""
    return Real(round(min(max(3 / (data.features or 10), 0.3), 0.9), 2), most, when=when)


def penalties(data: MetaFeatures) -> Real:
    """The range of the L2 penalty on the leaves."""
    return log_range(0.03 * data.weight, 20 * data.weight)


def check_weights(data: MetaFeatures, floor: float, library: str) -> None:
    """Warn if rows are too light for a library whose splits must weigh at least `floor`."""
    if data.weight < min(floor, 1):
        warn(
            f"The sample and class weights average {data.weight:.2g}, but {library} makes no "
            f"split that weighs less than {floor:g}, which the default space cannot make up for. "
            "Divide the weights by their mean."
        )


def without_synonyms(space: Entries, params: Params, synonyms: Mapping[str, str]) -> Entries:
    """Leave out of a space the parameters that the user has set under another name."""
    return {
        name: entry
        for name, entry in space.items()
        if all(params.get(other) is None for other in synonyms.get(name, "").split())
    }
