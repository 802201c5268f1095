"""The sampling solver (paper, section 4.2.3)."""

from __future__ import annotations

import numpy as np

from rbfsearch.arrays import Floats
from rbfsearch.search.box import Box
from rbfsearch.search.criteria import Criterion

# Points scored at once, which bounds memory.
CHUNK = 500


def best_of_sample(criterion: Criterion, box: Box, size: int, keep: int = 8) -> Floats:
    """Return the best `keep` of `size` uniformly random points, best first."""
    points, scores = np.empty((0, box.space.dimension)), np.empty(0)
    for start in range(0, size, CHUNK):
        drawn = box.sample(min(CHUNK, size - start))
        points, scores = np.vstack([points, drawn]), np.concatenate([scores, criterion(drawn)])
        rows = box.best(points, scores, keep)
        points, scores = points[rows], scores[rows]
    return points
