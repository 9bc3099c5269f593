import zipfile

import openpyxl
import pytest

import jcoint as jc

ROWS = [["month", "a", "b"], *([f"2020-{m:02}", m, 10 * m] for m in range(1, 9))]


@pytest.fixture
def workbook(tmp_path):
    def write(cells, stored=(b"", b"")):
        """openpyxl stores no formula's value, so `stored` puts one into the sheet's XML."""
        book = openpyxl.Workbook()
        for row in ROWS:
            book.active.append(row)
        for address, value in cells.items():
            book.active[address] = value
        book.save(tmp_path / "plain.xlsx")
        with (
            zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
            zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"<v />", b"<v></v>").replace(*stored))
        return tmp_path / "book.xlsx"

    return write


@pytest.mark.parametrize(
    "cells",
    [
        {"B9": "=B8+1", "C9": "=C8+10"},
        {"B2": "=1", "C2": "=10"},
        {"C5": "=10*B5"},
        {"A10": "=EDATE(A9,1)", "B10": "=B9+1", "C10": "=C9+10"},
        {f"A{row}": f"=EDATE(A{row - 1},1)" for row in range(3, 10)},
        {f"C{row}": f"=10*B{row}" for row in range(2, 10)},
        {"C1": '="b"'},
    ],
)
def test_a_formula_with_no_stored_value_is_named(workbook, cells):
    with pytest.raises(jc.InputError, match=f"Cell {next(iter(cells))} holds a formula"):
        jc.read_table(workbook(cells))


def test_a_formula_gives_its_stored_value(workbook):
    path = workbook({"C5": "=10*B5"}, (b"</f><v></v>", b"</f><v>40</v>"))
    assert jc.read_table(path)["b"].tolist() == list(range(10, 90, 10))


def test_a_formula_that_gives_empty_text_is_a_gap(workbook):
    path = workbook({"C5": '=""'}, (b'<c r="C5">', b'<c r="C5" t="str">'))
    assert jc.read_table(path)["b"].isna().tolist() == [row == 3 for row in range(8)]


def test_a_total_needs_no_stored_value(workbook):
    with pytest.warns(jc.DataWarning, match="Left out line 10"):
        table = jc.read_table(workbook({"A10": "Total", "B10": "=SUM(B2:B9)"}))
    assert table["a"].tolist() == list(range(1, 9))


def test_nor_does_a_formula_beside_the_table(workbook):
    table = jc.read_table(workbook({"F3": "=AVERAGE(B2:B9)"}))
    assert table.to_numpy().tolist() == [row[1:] for row in ROWS[1:]]
