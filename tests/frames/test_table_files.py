"""`tell_history(path)` reads a table however it was saved, or says why it cannot."""

import csv
import io
import re
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from rbfsearch import Categorical, Integer, RBFOptimizer, Real

SPACE = {
    "heat": Real(10, 90),
    "turns": Integer(1, 5000),
    "glaze": Categorical(["céladon", "raku, matte", "=tenmoku"]),
    "fired": Categorical([True, False]),
}
HEADER = ["heat", "turns", "glaze", "fired", "value"]
ROWS = [
    [12.5, 1250, "céladon", True, 0.75],
    [88.125, 4, "raku, matte", False, -1234.5],
    [40.0, 4800, "=tenmoku", True, 3e-07],
]


def history_of(source, space=SPACE, **options):
    optimizer = RBFOptimizer(space)
    optimizer.tell_history(source, **options)
    return optimizer.history()


CLEAN = history_of(pd.DataFrame(ROWS, columns=HEADER))


def as_text(rows=(HEADER, *ROWS), write=str, **dialect):
    file = io.StringIO()
    csv.writer(file, **dialect).writerows([write(cell) for cell in row] for row in rows)
    return file.getvalue()


def local(decimal, group, words=("True", "False")):
    def write(cell):
        if isinstance(cell, bool):
            return words[not cell]
        if isinstance(cell, str):
            return cell
        return f"{cell:,}".translate({ord("."): decimal, ord(","): group})

    return write


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
@pytest.mark.parametrize(
    "write",
    [
        str,
        local(".", ","),
        local(",", ".", ("WAHR", "FALSCH")),
        local(",", "\N{NARROW NO-BREAK SPACE}", ("VRAI", "FAUX")),
        local(".", "'", ("yes", "No")),
        lambda cell: str(cell).upper(),
        lambda cell: f"'{cell}" if str(cell).startswith("=") else f" {cell} ",
    ],
)
def test_separators_and_ways_of_writing(saved, separator, write):
    assert history_of(saved(as_text(write=write, delimiter=separator))).equals(CLEAN)


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"],
)
@pytest.mark.parametrize("ending", ["\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(saved, encoding, ending):
    assert history_of(str(saved(as_text(lineterminator=ending).encode(encoding)))).equals(CLEAN)


def test_a_stray_byte_does_not_change_the_encoding(saved):
    assert history_of(saved(b"Kiln at 900 \xb0C\n" + as_text().encode())).equals(CLEAN)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["вода", "спирт"]), ("cp1250", ["żółć", "čaj"]), ("cp932", ["水", "油"])],
)
def test_the_choices_tell_the_code_page(saved, encoding, words):
    content = f"kind,value\n{words[0]},1\n{words[1]},2\n".encode(encoding)
    assert history_of(saved(content), {"kind": words})["param_kind"].tolist() == words


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + as_text(delimiter=";"),
        'Kiln log, 5" tiles; heat\n,,,,\nheat,by hand\n\n'
        + as_text()
        + ",,,,\nChecked twice\n\x1a",
        as_text([HEADER, ["°C", "", "", "", "mm"], ROWS[0], [], HEADER, *ROWS[1:]]),
        as_text([["", *row, ""] for row in [["Heat (°C)", *HEADER[1:4], "Value [mm]"], *ROWS]]),
        as_text([[f"#{n}", *row, "two\nlines"] for n, row in enumerate([HEADER, *ROWS])]).strip(),
        as_text(delimiter=" ").replace(" 4 ", "    4 "),
    ],
)
def test_titles_units_notes_and_empty_rows(saved, text):
    assert history_of(saved(text)).equals(CLEAN)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x;n;value\n1,500;3;0,25", [1.5, 3, 0.25]),  # by another number
        ("x;n;value\n2;1.234;7.500", [2, 1234, 7500]),  # by the space
        ("x;n;value\n2.125;3;7.500", [2.125, 3, 7.5]),
        ("x,n,value\n2,3,7.500", [2, 3, 7.5]),  # by the separator
        ('x,n,value\n"2,5",3,"12,5 %"', [2.5, 3, 0.125]),
        ('x,n,value\n2,3,"12,34,567"', [2, 3, 1234567]),
    ],
)
def test_the_decimal_mark_is_settled(saved, text, expected):
    history = history_of(saved(text), {"x": Real(0, 9), "n": Integer(1, 5000)})
    assert history.iloc[0, :3].tolist() == expected


def test_numbers_among_the_choices_follow_the_mark_and_labels_do_not(saved):
    space = {"share": Categorical([0.5, 0.25, "1,2"]), "part": Real(0, 1)}
    history = history_of(saved("share;part;value\n0,5;5%;1\n1,2;100%;2\n"), space)
    assert history.iloc[:, :2].to_numpy().tolist() == [[0.5, 0.05], ["1,2", 1.0]]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x;value\n1;2\n2;1,500\n", "row 3, column 'value': '1,500' could be 1.500 or 1500"),
        ("x\tvalue\n1.500\t2\n", "'1.500' could be 1.500 or 1500"),
        ("x;value\n1,5;2.5\n2;1,500\n", "could be 1.500 or 1500"),
        ("x,value\n5%,2\n", "'5%' could be 0.05 or 5"),
        ("x,value\n1,5,2\n", "row 2 has 3 cells, and the header 2"),
        ("x,note,value\n1,a,2\n3,b", "row 3 has 2 cells"),
        ('x,value,note\n1,2,"open\n3,4,\n', "row 2 opens a quote"),
        ("title\n\nx,value\n1,2\n1o,3\n", "row 5, column 'x': expected a number, got '1o'"),
        ("x,value\n1,2\nBlank,2\n", "row 3, column 'x'"),
        ("1,2\n3,4\n", "its first row is ['1', '2']; give it a header row"),
        ("x,yield\n1,2\n", "give as value"),
        ("", "it is empty"),
        (b"\x1f\x8b\x08\0\0\0\0\0" + bytes(range(256)), "neither text nor an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "save it as xlsx"),
        (b"PK\x03\x04" + bytes(99), "not an xlsx workbook"),
        ("x,value\n1,2\n".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_doubt_or_damage_is_named_and_adds_nothing(saved, content, complaint):
    optimizer = RBFOptimizer({"x": Real(0, 5000)})
    with pytest.raises(ValueError, match=rf"table\.csv.*{re.escape(complaint)}"):
        optimizer.tell_history(saved(content))
    assert optimizer.n_told == 0


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_table_is_found_in_a_workbook(tmp_path):
    rows = [["Kiln log"], [], [None, *HEADER], *([None, *row] for row in ROWS)]
    rows[3][1] = "12,5"  # a number kept as text
    path = workbook(tmp_path / "log.xlsx", notes=[["heat", "is in °C"]], results=rows)
    assert history_of(path).equals(CLEAN)
    workbook(path, monday=rows, tuesday=rows)
    with pytest.raises(ValueError, match=r"\['monday', 'tuesday'\] each have"):
        history_of(path)


def test_a_formula_is_read_by_its_result_and_never_as_a_failure(tmp_path):
    path = workbook(tmp_path / "log.xlsx", results=[["x", "value"], [3, "=A2*2"]])
    with pytest.raises(ValueError, match=r"row 2, column 'value'.*computes its formulas"):
        history_of(path, {"x": Real(0, 9)})
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v(></v>| ?/>)", b"</f><v>6</v>", old.read(name)))
    assert history_of(tmp_path / "computed.xlsx", {"x": Real(0, 9)})["value"].tolist() == [6]


def test_files_past_the_limit_are_refused_unread(tmp_path):
    with (tmp_path / "long.csv").open("wb") as file:
        file.truncate(65 * 2**20)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(65 * 2**20))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="more than 64 MiB"):
            history_of(path)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, pd.DataFrame.to_excel])
def test_our_own_history_comes_back(write, tmp_path):
    optimizer = RBFOptimizer(SPACE, direction=["minimize", "maximize"], seed=0)
    for n, params in enumerate(optimizer.ask(5)):
        params["heat"] = round(params["heat"], 6)
        optimizer.tell(params, [n / 8, n] if n else None, constraints={"wear": n - 3}, cost=n)
    write(optimizer.history(), path := tmp_path / "history.xlsx")
    again = RBFOptimizer(SPACE, direction=["minimize", "maximize"])
    again.tell_history(path)
    assert again.history().equals(optimizer.history())


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.RecordBatch.from_pydict])
def test_polars_and_arrow_frames(make):
    columns = dict(zip(HEADER, map(list, zip(*ROWS, strict=True)), strict=True))
    assert history_of(make(columns)).equals(CLEAN)
