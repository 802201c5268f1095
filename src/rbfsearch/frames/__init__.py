"""The history as a DataFrame, and DataFrames as results. Importing this loads pandas."""

from rbfsearch.frames.history_frame import write_frame
from rbfsearch.frames.reading import read_frame
from rbfsearch.frames.sources import as_table, read_columns

__all__ = ["as_table", "read_columns", "read_frame", "write_frame"]
