import csv

import openpyxl
import pytest

from yieldplan import InvalidInputError
from yieldplan.tables.writing import check_destination, write_file, write_table

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a;"=1']


def test_text_never_becomes_a_formula_in_csv(tmp_path):
    write_table(path := tmp_path / "out.csv", [[text, -1.5, "Köln-Süd"] for text in FORMULAS])
    for text, number, plain in csv.reader(path.read_text("utf-8-sig").splitlines()):
        assert (number, plain) == ("-1.5", "Köln-Süd")
        assert not any(
            part.strip('" ').startswith(tuple("=+-@"))
            for part in text.replace("\t", ";").split(";")
        )


def test_text_never_becomes_a_formula_in_excel(tmp_path):
    write_table(path := tmp_path / "out.xlsx", [[text, -1.5, "a\x07b"] for text in FORMULAS])
    rows = openpyxl.load_workbook(path).active.rows
    cells = [[(cell.value, cell.data_type) for cell in row] for row in rows]
    assert cells == [[(text, "s"), (-1.5, "n"), ("a\ufffdb", "s")] for text in FORMULAS]


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("earlier")

    def run_out_of_space(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", run_out_of_space)
    with pytest.raises(InvalidInputError, match="No space"):
        write_file(path, b"later")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("out.csv", "earlier")
    ]


@pytest.mark.parametrize(
    ("name", "message"), [("a.pdf", "must end in"), ("none/a.csv", "does not exist")]
)
def test_bad_destinations(tmp_path, name, message):
    with pytest.raises(InvalidInputError, match=message):
        check_destination(tmp_path / name, table=True)
