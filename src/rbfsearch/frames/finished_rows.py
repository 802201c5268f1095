"""Which rows of a table are finished results, and not blanks, notes or summaries."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rbfsearch.common.arrays import Mask
from rbfsearch.frames.cells import Ambiguous, ChoiceReader, is_blank, parse_literal, show
from rbfsearch.frames.states import STATES, UNFINISHED, parse_state
from rbfsearch.frames.summaries import are_summaries
from rbfsearch.frames.table import Table

# A mistyped number, a formula or a spreadsheet's error code. A row with one is not skipped as a
# note, so that reading the row raises an error.
_MEANT_AS_NUMBER = re.compile(r"\s*[=+-]?[.,]?\d|=|#[A-Z/0]+[!?]")
# A digit that is not part of a name or a unit, as those of "x1" and "cm^-1" are.
_AMOUNT = re.compile(r"(?<![\w^/-])-?\d")


def select_rows(table: Table, choices: Mapping[int, ChoiceReader]) -> tuple[Mask, list[str]]:
    """Return which rows are to be told, and warnings about the others.

    `choices` has a reader for the column of each categorical variable.
    """
    layout = table.layout
    selected = np.ones(len(table.labels), dtype=bool)
    outputs = [*layout.values, *layout.constraints.values()]
    # Only a row in which some output is not plainly a number needs a closer look.
    for column in outputs:
        is_number = (type(cell) in (int, float) and cell == cell for cell in table.columns[column])
        selected &= np.fromiter(is_number, bool, len(selected))
    notes: dict[int, Any] = {}
    essential = [*layout.params.values(), *layout.values]
    for row in np.flatnonzero(~selected).tolist():
        filled = {c: cell for c in essential if not is_blank(cell := table.columns[c][row])}
        if not filled:
            state = None if layout.state is None else table.columns[layout.state][row]
            selected[row] = not is_blank(state)
        elif table.stored and _is_note(filled, choices, layout.headers):  # Only files have notes.
            if not _is_plainly_a_note(filled, layout.headers, is_first=row == 0):
                notes[row] = list(filled.values())
        else:
            results = (table.columns[column][row] for column in outputs)
            selected[row] = not any(parse_state(cell) in UNFINISHED for cell in results)
    summaries = _summaries(table, choices, selected)
    selected[list(summaries)] = False
    remedy = "correct any that is a result"
    warnings = about_skipped(table, notes, "hold no number and no choice", remedy)
    remedy = "change the label of any that is a result"
    return selected, warnings + about_skipped(table, summaries, "are labeled as summaries", remedy)


def about_skipped(table: Table, rows: Mapping[int, Any], reason: str, remedy: str) -> list[str]:
    """Return a warning about skipped rows, if any. `rows` maps each to what is shown of it."""
    first = ", ".join(f"row {table.labels[row]} ({show(rows[row])})" for row in sorted(rows)[:5])
    first += ", ..." * (len(rows) > 5)
    count = f"{len(rows)} of {len(table.labels)} rows"
    return [f"{count} {reason}, and are skipped: {first}; {remedy}"] if rows else []


def _is_note(
    filled: dict[int, Any], choices: Mapping[int, ChoiceReader], headers: list[str]
) -> bool:
    """Whether a row holds units, remarks or headers, given its `filled` cells by column."""
    for column, cell in filled.items():
        reader = choices.get(column)
        is_value = reader.matches(cell) if reader else _MEANT_AS_NUMBER.match(str(cell))
        if is_value or isinstance(parse_literal(cell), int | float | Ambiguous):
            return False
    if _repeats_header(filled, headers):
        return True
    texts = [str(cell).strip() for cell in filled.values()]
    has_amounts = all(map(_AMOUNT.search, texts))
    is_other_header = set(texts) <= set(headers)  # The rows below it would be misread.
    return len(texts) == 1 or not (has_amounts or is_other_header)


def _is_plainly_a_note(filled: dict[int, Any], headers: list[str], *, is_first: bool) -> bool:
    """Whether a note needs no warning: a repeated header, units below the header, or one remark."""
    has_amount = any(_AMOUNT.search(str(cell)) for cell in filled.values())
    return _repeats_header(filled, headers) or (not has_amount and (is_first or len(filled) == 1))


def _repeats_header(filled: dict[int, Any], headers: list[str]) -> bool:
    return all(str(cell).strip("\ufeff ") == headers[column] for column, cell in filled.items())


def _summaries(table: Table, choices: Mapping[int, ChoiceReader], selected: Mask) -> dict[int, str]:
    """Return the labels of the selected rows that are summaries. A row with a state is not."""
    layout, n_rows = table.layout, int(selected.sum())
    states = None if layout.state is None else table.columns[layout.state]
    # A column of params that the space lacks holds settings, even if they read "mean" or "max".
    settings = {c for c, text in enumerate(layout.headers) if re.match("params?_", text)}
    settings -= table.columns.keys()
    found: dict[int, str] = {}
    for column, candidates in table.summary_labels.items():
        labels = {
            row: text
            for row, text in candidates.items()
            if selected[row]
            and not (column in choices and choices[column].matches(text))
            and (states is None or parse_state(states[row]) not in STATES)
        }
        if column not in settings and are_summaries(labels, n_rows):
            found |= labels
    return found
