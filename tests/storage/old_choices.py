"""Spaces whose choices release 0.1.0 read in another way, and the samples that it saved of them.

Run with that release installed, this file writes the samples.
"""

import datetime as dt
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from rbfsearch import Categorical, RBFOptimizer, Real

CHECKPOINT = Path(__file__).with_name("version_1_choices.json")
PICKLE = CHECKPOINT.with_suffix(".pickle")


def space():
    days = np.array(["2024-03-01", "2024-01-01"], "M8[D]")
    ticks = np.array([30, 1], "M8[ns]")
    return {
        "days": days,
        "ticks": ticks,
        "seconds": Categorical(np.array([30, 1], "m8[s]"), ordered=True),
        "gaps": np.array([30, "NaT"], "m8[ns]"),
        "listed": [np.timedelta64(30, "ns"), np.timedelta64(1, "ns")],
        "index": pd.DatetimeIndex(ticks),
        "series": pd.Series(days),
        "nullable": pd.array([3, None], "Int64"),
        "records": np.array([(3, 0.5), (1, 0.25)], "i4,f8"),
        "dated": Categorical(np.array([(3, days[0]), (1, days[1])], "i4,M8[D]")),
        "repeated": [dt.date(2024, 1, day) for day in (1, 2, 1)],
        "on_date": Real(0, 1, when={"days": [dt.date(2024, 1, 1)]}),
        "on_tick": Real(0, 1, when={"ticks": ticks[:1]}),
        "on_count": Real(0, 1, when={"ticks": [1]}),
    }


if __name__ == "__main__":
    optimizer = RBFOptimizer(space(), seed=0)
    for value in range(4):
        optimizer.tell(optimizer.ask(), value)
    optimizer.ask()
    optimizer.save(CHECKPOINT)
    PICKLE.write_bytes(pickle.dumps(optimizer))
