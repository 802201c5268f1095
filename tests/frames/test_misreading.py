"""No row or cell of a table is skipped, doubled or read as something else without a word."""

import datetime as dt
import math
import re

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from rbfsearch import Categorical, RBFOptimizer, Real

WIDE = {"x": Real(0, 100)}


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.fixture
def formatted(tmp_path):
    def save(x, value, **formats):
        book = openpyxl.Workbook()
        book.active.append(["x", "value"])
        book.active.append([x, value])
        for cell, number_format in formats.items():
            book.active[cell].number_format = number_format
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return save


def told(source, space=WIDE, **options):
    optimizer = RBFOptimizer(space, **options)
    optimizer.tell_history(source)
    return optimizer


def values(optimizer):
    return optimizer.history()["value"].tolist()


@pytest.mark.parametrize(
    ("variable", "cell", "number_format", "complaint"),
    [
        (Real(0, 100), 0.12, "0%", "'12%' could be 0.12 or 12"),
        (Real(-100, 0), -0.125, "0.0%;[Red]-0.0%", "could be -0.125 or -12.5"),
        (Categorical([10, 20]), 0.1, "0%", "could be 0.1 or 10"),
        (Real(0, 1e5), 12000, "#,##0,", "could be 12000 or 12"),
        (Real(0, 1e5), 45000, "yyyy-mm-dd", "could be a date or time or 45000"),
        (Real(0, 100), dt.time(12), "h:mm", "could be a date or time or 0.5"),
    ],
)
def test_a_format_that_shows_another_number_gives_both_readings(
    formatted, variable, cell, number_format, complaint
):
    with pytest.raises(ValueError, match=f"row 2, column 'x'.*{complaint}"):
        told(formatted(cell, 1, A2=number_format), {"x": variable})


@pytest.mark.parametrize(
    ("variable", "cell", "number_format", "expected"),
    [
        (Real(0, 1), 0.07, "0%", 0.07),
        (Real(0, 100), 0, "0%", 0),
        (Real(0, 100), 12, '0"%"', 12),
        (Real(0, 100), 12, r"0\%", 12),
        (Real(0, 1e5), 1234.5, "[$$-409]#,##0.00", 1234.5),
        (Real(0, 1e5), 12000, '0.0,"k"', 12000),
        (Categorical(["10%", "20%"]), 0.1, "0%", "10%"),
    ],
)
def test_a_format_with_one_reading_is_read(formatted, variable, cell, number_format, expected):
    optimizer = told(formatted(cell, 0.85, A2=number_format, B2="0%"), {"x": variable})
    assert (optimizer.best_params["x"], optimizer.best_value) == (expected, 0.85)


def test_a_percentage_among_larger_results_has_two_readings(saved):
    with pytest.raises(ValueError, match=r"row 3, column 'value': '12%' could be 0\.12 or 12"):
        told(saved("x,value", "1,15", "2,12%"))


@pytest.mark.parametrize("cell", ["A2", "B2", "C2", "array"])
def test_the_placeholder_of_a_formula_is_no_result(tmp_path, cell):
    with xlsxwriter.Workbook(path := tmp_path / "table.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "n", "value"])
        sheet.write_row(1, 0, [3, 1, 5])
        if cell == "array":
            sheet.write_row(2, 0, [4, 1])
            sheet.write_array_formula("C2:C3", "{=A2:A3*2}", None, 6)
        else:
            sheet.write_formula(cell, "=1+1")
    with pytest.raises(ValueError, match=r"row [23], column.*open and save"):
        told(path, WIDE | {"n": [0, 1, 2]})


@pytest.mark.parametrize(
    "row", ["$1.50,$500", "USD 1.50,USD 500", "€2,", "~3,<5", "#REF!,#REF!", "value,x"]
)
def test_a_row_of_amounts_is_never_dropped_quietly(saved, row):
    with pytest.raises((ValueError, UserWarning), match="row 2"):
        told(saved("x,value", row, "1,2"))


def test_prices_are_refused_with_the_remedy(saved):
    with pytest.raises(ValueError, match=r"row 2, column 'price'.*without a currency"):
        told(saved("price,value", "$1.50,$500", "$2.50,$700"), {"price": Real(0, 9)})


def test_words_in_place_of_a_result_are_skipped_with_a_warning(saved):
    with pytest.warns(UserWarning, match=r"1 of 3 rows hold no number.*row 4 \(\['low', 'good"):
        assert values(told(saved("x,value", "cm^-1,m2", "1,2", "low,good"))) == [2]


@pytest.mark.parametrize("rows", [[], ["1,pending"], ["mm,kg"]])
def test_a_file_that_tells_nothing_says_so(saved, rows):
    with pytest.warns(UserWarning, match="no row is told"):
        assert told(saved("x,value", *rows)).n_told == 0


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "labels",
    [("Mean", "Std"), ("AVERAGE:", "St. dev."), ("Total", "n"), ("Mean yield", "SD yield (n=3)")],
)
@pytest.mark.parametrize("column", ["sample", "x", "kind", "remark"])
def test_summary_rows_are_skipped_with_a_warning(saved, column, labels, as_frame):
    rows = [{"sample": k, "x": k, "kind": "a", "value": k, "remark": ""} for k in (1, 2, 3)]
    rows += [rows[1] | {"value": 0.5, column: label} for label in labels]
    frame = pd.DataFrame(rows)
    source = frame if as_frame else saved(frame.to_csv(index=False))
    with pytest.warns(UserWarning, match=f"2 of 5 rows.*summaries.*{re.escape(labels[1])}"):
        assert values(told(source, WIDE | {"kind": ["a", "b"]})) == [1, 2, 3]


def test_summaries_are_found_in_the_index_and_between_groups(saved):
    frame = pd.DataFrame({"x": [1, 2, 3], "value": [4, 5, 6]})
    with pytest.warns(UserWarning, match="8 of 11 rows"):
        assert values(told(pd.concat([frame, frame.describe()]))) == [4, 5, 6]
    groups = ["A,1,1", "A,1,3", "Mean,1,2", "B,2,5", "B,2,7", "Mean,2,6"]
    with pytest.warns(UserWarning, match="2 of 6 rows"):
        assert values(told(saved("group,x,value", *groups))) == [1, 3, 5, 7]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("kind", ["a", "mean", "max"]),
        ("params_pooling", ["last", "mean", "max"]),
        ("operator", ["Max", "Eva", "Max"]),
        ("pooling", ["sum", "mean", "max"]),
        ("remark", ["", "best", "max speed"]),
    ],
)
def test_data_that_looks_like_a_summary_is_told(header, cells):
    frame = {"x": [1, 2, 3], "value": [1, 2, 3], "kind": ["a"] * 3, header: cells}
    assert told(frame, WIDE | {"kind": ["a", "mean", "max"]}).n_told == 3


@pytest.mark.parametrize(("order", "index"), [(range(7), range(6, 12)), ([5, 6, 0], [6, 8])])
def test_rows_that_are_told_again_are_named(saved, order, index):
    sheet = pd.DataFrame({"x": [k / 7 for k in range(7)], "value": [None, *range(1, 7)]})
    optimizer = told(sheet[:6], direction="maximize")
    with pytest.warns(UserWarning, match=rf"already told.*forget\({re.escape(str(index))}\)"):
        optimizer.tell_history(saved(sheet.iloc[list(order)].to_csv(float_format="%.15g")))
    optimizer.forget(index)
    assert optimizer.history()["param_x"].tolist() == pytest.approx(sheet["x"].tolist())


def test_replicates_are_told_without_a_warning():
    optimizer = told({"x": [1, 1], "value": [0, 0]}, noisy=True)
    optimizer.tell_history({"x": [1, 2], "value": [1, 0]})
    optimizer.mark_pending({"x": 1})
    optimizer.tell_history({"x": [1], "value": [0]})
    assert (values(optimizer), optimizer.pending) == ([0, 0, 1, 0, 0], [])


@pytest.mark.parametrize("word", ["PENDING", "running...", "TBD", "In progress", "not yet run"])
@pytest.mark.parametrize("row", ["2,{},0,", "2,1,{},", "2,,,{}", "2,{0},{0},{0}"])
def test_a_row_that_is_not_done_yet_is_skipped(saved, word, row):
    path = saved("x,value,constraint_a,state", "1,5,0,", row.format(word))
    assert values(told(path)) == values(told(pd.read_csv(path))) == [5]


def test_another_word_for_a_result_has_two_readings(saved):
    with pytest.raises(ValueError, match=r"'\?'.*blank if the evaluation failed.*'pending'"):
        told(saved("x,value", "1,?"))


def test_a_pending_point_with_a_blank_result_stays_pending():
    optimizer = RBFOptimizer(WIDE, seed=0)
    asked = optimizer.ask(3)
    sheet = pd.DataFrame(asked).round(2).assign(value=[1, None, None], state=["", "", "failed"])
    with pytest.warns(UserWarning, match="1 of 3 rows have a blank result.*row 1 .*stay pending"):
        optimizer.tell_history(sheet)
    assert optimizer.history()["state"].tolist() == ["complete", "failed"]
    assert optimizer.pending == [asked[1]]


def test_every_header_may_have_a_unit(saved):
    optimizer = RBFOptimizer(WIDE, direction=["minimize"] * 2, cost_budget=99)
    optimizer.tell({"x": 0}, [0, 0], constraints={"heat": 0})
    header = "param_x (mm),Value 0 [g],value_1 (g),Constraint heat (K),Cost (s)"
    optimizer.tell_history(saved(header, "1,2,3,4,5"))
    assert optimizer.history().iloc[1].tolist() == [1, 2, 3, "infeasible", "external", 4, 5]


def test_a_column_in_another_unit_is_not_the_variable(saved):
    space = {"heat (K)": Real(0, 999)}
    assert told(saved("Heat [K],heat (°C),value", "300,27,1"), space).told == [{"heat (K)": 300}]
    with pytest.raises(ValueError, match=r"needs a column.*'heat \(K\)'"):
        told(saved("heat (°C),value", "27,1"), space)


@pytest.mark.parametrize("state", ["State", "state"])
def test_a_users_own_state_step_and_cost_are_ignored(saved, state):
    path = saved(f"x,value,{state},Step,Cost", "1,2,solid,mixing,high", "3,,liquid,baking,low")
    expected = told({"x": [1, 3], "value": [2, math.nan]}).history()
    assert told(path).history().equals(expected)
    assert told(pd.read_csv(path)).history().equals(expected)


def test_a_step_that_is_no_text_does_not_break_the_history():
    history = told({"x": [1, 2], "value": [1, 2], "step": ["local", "\ud800"]}).history()
    assert history["step"].tolist() == ["local", "external"]


def test_a_column_with_some_states_must_have_only_states(saved):
    with pytest.raises(ValueError, match=r"row 3, column 'State'.*rename the column"):
        told(saved("x,value,State", "1,2,Done", "3,4,crashed"))
