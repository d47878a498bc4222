"""A file as people save it gives the clean file's fit, or a message that names the cause."""

import gzip
import re

import pandas as pd
import pyreadstat
import pytest

import zfrail as zf
from zfrail.files import ReadOptions, read_table

from .samples import REFERENCE

FORMULA = "Surv(time, status) ~ dose + arm + frailty(centre, theta = 0.5)"
CLEAN = pd.read_csv(REFERENCE / "cohort.csv")
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
EUROPEAN = CLEAN.to_csv(index=False, sep=";", decimal=",")


@pytest.fixture
def coef(tmp_path):
    def fitted(source, name="data.csv", formula=FORMULA, **options):
        path = tmp_path / name
        if callable(source):
            source(str(path))
        else:
            path.write_bytes(source.encode() if isinstance(source, str) else source)
        return zf.coxph(
            formula, read_table(path, formula, None, ReadOptions(**options))
        ).coef.to_dict()

    return fitted


def expected(data=CLEAN):
    return pytest.approx(zf.coxph(FORMULA, data).coef.to_dict())


def with_dose(cell):
    return CLEAN.assign(dose=CLEAN.dose.astype(object).mask(CLEAN.index == 3, cell))


SAME = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "declared separator": f"sep=;\n{EUROPEAN}",
    "old Mac lines": TEXT.replace("\n", "\r"),
    "blank rows": TEXT.replace("\n", "\n\n,,,,\n"),
    "title": f'The "time" study, 2020\nExported; by site\n\n{TEXT}',
    "padded and shouted names": f" {HEADER.upper().replace(',', chr(160) + ', ')}\n{BODY}",
    "padded cells": TEXT.replace(",", " , "),
    "trailing delimiters": f"{HEADER}\n{BODY.replace(chr(10), ',' + chr(10))}",
    "aligned with spaces": CLEAN.to_string(index=False),
    "row names": CLEAN.to_csv(),
    "logical status": CLEAN.assign(status=CLEAN.status == 1).to_csv(),
    "thousands": CLEAN.assign(time=(1000 * CLEAN.time).map("{:,.1f}".format)).to_csv(),
    "long identifiers": CLEAN.assign(centre=CLEAN.centre + 10**18).to_csv(),
    "compressed": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_text_files(coef, name):
    assert coef(SAME[name]) == expected()


def test_code_pages(coef):
    with pytest.warns(zf.DataWarning, match="Windows-1252.*--encoding"):
        assert coef(TEXT.encode("cp1252")) == expected()
    assert coef(TEXT.encode("cp850"), encoding="cp850") == expected()


@pytest.mark.parametrize("mark", ["", "NA", ".", " N/A "])
def test_missing_values(coef, mark):
    with pytest.warns(zf.DataWarning, match="Dropped 1 of 40"):
        assert coef(with_dose(mark).to_csv()) == expected(CLEAN.drop(3))


AMBIGUOUS = CLEAN.assign(
    time=CLEAN.time.rank(method="min").astype(int), dose=CLEAN.dose.map("{:.3f}".format)
)
REFUSED = {
    "dose is numeric except for text in 1 row (row 5: 'high')": with_dose("high").to_csv(),
    "dose is numeric except for text in 1 row (row 2: '=1+1')": re.sub(
        r"(\n[^;]*;[^;]*;)[^;]*", r"\1=1+1", EUROPEAN, count=1
    ),
    "mixes decimal points": with_dose("4,5").to_csv(),
    "decimal mark or a thousands separator": AMBIGUOUS.to_csv(sep=";").replace(".", ","),
    "may have a decimal mark": AMBIGUOUS.assign(unused="1,5").to_csv(sep="\t"),
    "Line 2 has 7 fields": EUROPEAN.replace(";", ","),
    "Line 42 has 2 fields": f"{TEXT}3.5,1",
    "left open": TEXT.replace("traité", '"traité', 1).replace("\n", ",\n"),
    "2 columns called 'dose'": CLEAN.rename(columns={"dose": "Dose"}).assign(DOSE=1).to_csv(),
    "Line 2 is not UTF-8, though": TEXT.encode()
    .replace(b"trait", b"tr\xe9it", 1)
    .replace(b"contr", b"c\xe9", 1),
    "is empty": "\n",
    "0 rows": HEADER,
    "neither text nor": bytes(range(256)),
    "as Excel": b"PK\x03\x04 cut short",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(coef, message):
    with pytest.raises(zf.DataError, match=re.escape(message)):
        coef(REFUSED[message])


def test_the_decimal_option_settles_a_doubt(coef):
    assert coef(AMBIGUOUS.to_csv(sep=";").replace(".", ","), decimal=",") == expected()


def test_spaces_within_a_label(coef):
    text = TEXT.replace("traité", "new\xa0drug", 5).replace("traité", "new  drug")
    assert list(coef(text)) == ["dose", "armnew drug"]


def test_labels_that_differ_by_case_are_pointed_out(coef):
    with pytest.warns(zf.DataWarning, match="only by case"):
        assert len(coef(TEXT.replace("traité", "Traité", 8))) == 3


def test_dates_can_be_subtracted(coef):
    ended = pd.Timestamp("2020-01-01") + pd.to_timedelta(CLEAN.time.rank(method="min"), "D")
    text = CLEAN.assign(ended=ended, began="2020-01-01").to_csv()
    assert coef(text, formula=FORMULA.replace("time", "ended - began")) == expected()


WRITERS = {
    "data.xlsx": lambda path: CLEAN.to_excel(path, startrow=3, startcol=2),
    "data.parquet": CLEAN.to_parquet,
    "data.dta": lambda path: CLEAN.to_stata(path, version=118),
    "old.dta": CLEAN.to_stata,
    "data.sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "data.xpt": lambda path: pyreadstat.write_xport(CLEAN.rename(columns=str.upper), path),
    "data.sas7bdat": (REFERENCE / "cohort.sas7bdat").read_bytes(),
    "data.rds": (REFERENCE / "cohort.rds").read_bytes(),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_formats(coef, name):
    assert coef(WRITERS[name], name) == expected()


def test_labelled_codes_used_as_numbers_are_pointed_out(coef):
    def write(path):
        pyreadstat.write_sav(
            CLEAN, path, variable_value_labels={"centre": {1: "a", 2: "b", 3: "c"}}
        )

    with pytest.warns(zf.DataWarning, match=r"write factor\(centre\)"):
        coef(write, "data.sav", "Surv(time, status) ~ centre")


def test_sheets(coef):
    def write(path):
        with pd.ExcelWriter(path) as book:
            for name, table in {"notes": CLEAN[["arm"]], "all": CLEAN, "some": CLEAN[5:]}.items():
                table.to_excel(book, sheet_name=name)

    with pytest.raises(zf.DataError, match="sheets all, some all fit"):
        coef(write, "data.xlsx")
    assert coef(write, "data.xlsx", sheet="some") == expected(CLEAN[5:])


def test_a_missing_reader_names_the_extra(coef, monkeypatch):
    monkeypatch.setattr("zfrail.files.formats.find_spec", lambda _: None)
    with pytest.raises(zf.MissingExtraError, match=r"pyarrow.*\[files\]"):
        coef(CLEAN.to_parquet, "data.parquet")
