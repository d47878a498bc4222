"""Each row of reference/files/expected.tsv, from the command line."""

import pandas as pd
import pytest

from .commands import FILES, fit_file, numbers_of

ROWS = pd.read_csv(FILES / "expected.tsv", sep="\t", quoting=3).to_numpy().tolist()


@pytest.mark.filterwarnings("ignore:Dropped 3 of 96")
@pytest.mark.parametrize(("file", "formula", "outcome"), ROWS, ids=[row[0] for row in ROWS])
def test_outcome(file, formula, outcome):
    kind, _, words = outcome.partition(" ")
    found = fit_file(FILES / file, formula)
    if kind == "same":
        assert found.numbers == numbers_of(pd.read_csv(FILES / words))
    else:
        assert getattr(found, kind)(words), found.said
