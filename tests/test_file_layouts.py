"""What surrounds a table: archives, footnotes, row names, merged cells and formulas."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from zfrail.files import packing

from .commands import FILES, MODEL, TRIAL, clean, fit_file, numbers_of

TEXT = TRIAL.to_csv(index=False, lineterminator="\n")


@pytest.fixture
def fitted(tmp_path):
    def fit(content, *arguments, name="trial"):
        (path := tmp_path / name).write_bytes(content.encode() if type(content) is str else content)
        return fit_file(path, *arguments)

    return fit


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in [list(TRIAL), *TRIAL.to_numpy().tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def stata():
    TRIAL.to_stata(buffer := io.BytesIO(), version=118)
    return buffer.getvalue()


CLUTTER = {"__MACOSX/._t": "x", "d/.DS_Store": "x", "README.txt": "x", "protocol.pdf": "x"}
PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda x: zipped(CLUTTER | {"d/t.dat": x})]


@pytest.mark.parametrize("pack", PACKERS)
def test_archives(fitted, pack, monkeypatch):
    for content in (workbook(), stata(), (FILES / "workspace.RData").read_bytes()):
        assert fitted(pack(content)).numbers == clean()
    assert fitted(pack(TEXT.encode())[:-30]).refuses("Cannot read")
    monkeypatch.setattr(packing, "_KEPT_AT_ONCE", 500)
    assert fitted(pack(TEXT.encode())).numbers == clean()
    monkeypatch.setattr(packing, "MAX_UNPACKED_BYTES", 1000)
    assert fitted(pack(TEXT.encode())).refuses("limit of 1,000 bytes")


def test_several_tables(fitted):
    assert fitted(zipped({"a.csv": TEXT, "b.txt": TEXT})).refuses("2 tables (a.csv, b.txt)")
    assert fit_file(FILES / "frames.RData").refuses("d, early", "--sheet")
    early = fit_file(FILES / "frames.RData", MODEL, "--sheet", "early")
    assert early.numbers == numbers_of(TRIAL[:60])


def test_an_unused_column_stops_no_file(fitted):
    table = TRIAL.assign(pairs=[[1, 2]] * len(TRIAL), when="31/02/2020")
    assert fitted(table.to_parquet()).numbers == clean()
    assert (
        fitted(table.to_csv(index=False), f"{MODEL} + . - site - pairs - when").numbers == clean()
    )


@pytest.mark.parametrize(
    "notes",
    ["Time is in days", "\nSource: registry, 2020\n* age, in years", "Note: in days,,,,", "```",
     '"1) Ages, in years",,,,\nEnd,,,,', "(96 rows affected)"],
)  # fmt: skip
@pytest.mark.parametrize("delimiter", ",\t ")
def test_footnotes(fitted, notes, delimiter):
    found = fitted(f"{TEXT}{notes}\n".replace(",", delimiter))
    assert found.numbers == clean()
    assert found.says("Skipped row", "footnote")


def test_a_row_of_units(fitted):
    def with_units(sheet):
        sheet.insert_rows(2)
        sheet["A2"], sheet["C2"] = "days", "years"

    for content in (TEXT.replace("\n", "\ndays,,years,,\n", 1), workbook(with_units)):
        found = fitted(content)
        assert found.numbers == clean()
        assert found.says("Skipped row 2", "'days'")


def test_a_footnote_below_text_ids(fitted):
    text = TRIAL[["site", *TRIAL.columns[:-1]]].to_csv(index=False)
    assert fitted(f"{text}Exported by the registry,,,,\n").numbers == clean()


@pytest.mark.parametrize(
    ("row", "message"),
    [("soon,1,60,drug,s1", "'soon'"), ("30,1,6", "Line 98 has 3"), (",,,drug,s1", "Dropped 1")],
)
def test_a_faulty_last_row_is_no_footnote(fitted, row, message):
    said = fitted(f"{TEXT}{row}\n").said
    assert message in said
    assert "footnote" not in said


@pytest.mark.parametrize("delimiter", " \t,;")
@pytest.mark.parametrize("quoting", [0, 2])
def test_write_table(fitted, delimiter, quoting):
    table = TRIAL.set_axis([str(row + 1) for row in TRIAL.index])
    found = fitted(table.to_csv(sep=delimiter, index_label=False, quoting=quoting))
    assert (found.numbers, found.said) == (clean(), "")


def test_write_tables_escaped_quotes(fitted):
    table = TRIAL.assign(remark='a "big" one')
    text = table.to_csv(sep=" ", index_label=False, quoting=2, doublequote=False, escapechar="\\")
    assert fitted(text).numbers == clean()


def test_named_rows_are_pointed_out(fitted):
    found = fitted(TRIAL.rename("p{}".format).to_csv(sep="\t", index_label=False))
    assert found.numbers == clean()
    assert found.says("one name short", "time starts with '428'")


def test_a_stray_decimal_comma_is_not_taken_for_row_names(fitted):
    table = pd.concat(
        [pd.Series(range(1, 97), name="id"), TRIAL.assign(age=TRIAL.age + 0.5)], axis=1
    )
    assert fitted(table.to_csv(index=False).replace(".", ",")).refuses("Line 2 has 7 fields")


def test_merged_cells(fitted):
    merged = workbook(lambda sheet: sheet.merge_cells("E4:E6"))
    assert fitted(merged).refuses("site has merged cells (E4:E6)")
    assert fitted(merged, "Surv(time, status) ~ age").record["n"] == 96


def test_merged_titles_headers_and_footnotes_do_no_harm(fitted):
    def decorate(sheet):
        sheet.insert_rows(1, 2)
        sheet["A1"], sheet["A2"], sheet["C2"], sheet["A100"] = (
            "Trial",
            "time",
            "Baseline",
            "In days",
        )
        for cells in ("A1:E1", "A2:A3", "C2:D2", "A100:E100"):
            sheet.merge_cells(cells)

    assert fitted(workbook(decorate)).numbers == clean()


def test_formulas_that_were_never_calculated(fitted):
    def with_results(content, result):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = {name: archive.read(name) for name in archive.namelist()}
        for empty in (b"<v />", b"<v/>", b"<v></v>"):
            members = {name: xml.replace(empty, result) for name, xml in members.items()}
        return zipped(members)

    content = workbook(lambda sheet: sheet.cell(2, 3, "=60+6"))
    assert fitted(content).refuses("never calculated (C2)")
    assert fitted(with_results(content, b"<v>0</v>")).refuses("never calculated (C2)")
    assert fitted(with_results(content, b"<v>66</v>")).numbers == clean()
    assert fitted(content, "Surv(time, status) ~ arm").record["n"] == 96


def test_a_stray_cell_in_the_far_corner(fitted):
    def only_formatted(sheet):
        sheet["XFD1048576"].number_format = "0.0"

    assert fitted(workbook(lambda sheet: sheet.cell(1048576, 16384, 1))).refuses("XFD1048576")
    assert fitted(workbook(only_formatted)).numbers == clean()
