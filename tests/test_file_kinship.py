import pandas as pd
import pyreadstat
import pytest

import zfrail as zf
from zfrail.files import ReadOptions, read_kinship

from .commands import FILES

IDS = ["007", "7", "12"]
SQUARE = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0.125], [0, 0.125, 1]], IDS, IDS)
PAIRS = pd.DataFrame(
    [(a, b, SQUARE.loc[a, b]) for b in IDS for a in IDS[: IDS.index(b) + 1] if SQUARE.loc[a, b]],
    columns=["a", "b", "phi"],
)


def read(path, ids=IDS):
    return read_kinship(path, pd.Series(ids), ReadOptions())


SQUARES = {
    "pandas.csv": SQUARE.to_csv,
    "named.csv": lambda path: SQUARE.to_csv(path, index_label="id", sep=";", decimal=","),
    "write-table.txt": lambda path: SQUARE.to_csv(path, index_label=False, sep=" ", quoting=2),
    "k.xlsx": SQUARE.to_excel,
    "k.parquet": SQUARE.to_parquet,
}
TRIPLES = {
    "k.csv.gz": lambda path: PAIRS.to_csv(path, index=False),
    "numbered.csv": PAIRS.to_csv,
    "bare.tsv": lambda path: PAIRS.to_csv(path, index=False, header=False, sep="\t"),
    "k.xlsx": lambda path: PAIRS.to_excel(path, index=False),
    "k.parquet": PAIRS.to_parquet,
    "k.sav": lambda path: pyreadstat.write_sav(PAIRS, str(path)),
}


@pytest.mark.parametrize("name", SQUARES)
def test_square_tables(tmp_path, name):
    SQUARES[name](tmp_path / name)
    assert read(tmp_path / name).to_dict() == SQUARE.to_dict()


@pytest.mark.parametrize("name", TRIPLES)
def test_three_columns(tmp_path, name):
    TRIPLES[name](tmp_path / name)
    assert read(tmp_path / name).to_numpy().tolist() == PAIRS.to_numpy().tolist()


def test_rs_matrices():
    for name in ("kinship-matrix.rds", "kinship-frame.rds"):
        assert read(FILES / name).to_dict() == SQUARE.to_dict()
    assert read(FILES / "kinship.RData").to_numpy().tolist() == PAIRS.to_numpy().tolist()


def test_ids_are_numbers_if_the_datas_are(tmp_path):
    SQUARE.to_csv(path := tmp_path / "k.csv")
    found = read(path, [7.0, 12.0, None])
    assert list(found.index) == list(found.columns) == ["007", 7, 12]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SQUARE.rename({"12": "13"}).to_csv(), "'13' has no column"),
        (SQUARE.to_csv().replace("0.125", "", 1), "'' in row 3 is not a number"),
        ("a,b,phi\n1,NA,0.5\n", "An id is missing"),
        ("a,b,phi\n", "no table"),
        ("a,b\n1,2\n", "must be square"),
    ],
)
def test_refusals(tmp_path, text, message):
    (path := tmp_path / "k.csv").write_text(text)
    with pytest.raises(zf.DataError, match=f"kinship file .*{message}"):
        read(path)
