"""The history as a DataFrame, and tables as results or candidates. Importing this loads pandas.

`read_frame` serves `tell_history`, in four steps:

1. For a file, `sheets` splits its bytes into rows, `files` finds the header row, and `notation`
   reads numbers with decimal commas, grouped digits or percent signs.
2. `columns` says which column holds what, and those columns are copied into a `Table`.
3. `finished_rows` leaves out blanks, notes, `summaries` and rows whose `states` are unfinished.
4. `reading` turns the remaining `cells` into values, and the rows into reports for the history.
   `repeats` warns of rows that were told before.

`sources` converts other libraries' frames and reads the candidates of ``among``, and
`history_frame` writes the frame of `history`. `overlap` reads a table of ``related``.
"""

from rbfsearch.frames.history_frame import write_frame
from rbfsearch.frames.overlap import read_overlap
from rbfsearch.frames.reading import read_frame
from rbfsearch.frames.sources import as_table, read_columns

__all__ = ["as_table", "read_columns", "read_frame", "read_overlap", "write_frame"]
