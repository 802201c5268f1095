"""Read the earlier runs that ``related=`` lists, which are called sources.

sources   Takes the results out of a source of any kind, in the source's own terms.
overlap   Keeps the part of those results that has a place in a space.

The outcome is a `RelatedRun`, which is plain data and itself a source. It is saved among the run's
options, and `strategy.auto.related` searches with it.
"""

from rbfsearch.history.related import NoSharedVariable, RelatedRun, best_first
from rbfsearch.related.overlap import read_related
from rbfsearch.related.sources import naming, read_results, snapshots

__all__ = [
    "NoSharedVariable",
    "RelatedRun",
    "best_first",
    "naming",
    "read_related",
    "read_results",
    "snapshots",
]
