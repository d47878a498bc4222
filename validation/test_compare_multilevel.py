"""What zf.r.compare sends to coxme and reads back, with the stand-in package in standin/."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from tests.samples import clustered, model_text
from zfrail.r import session
from zfrail.r.comparison import DEFAULT, OURS, TIGHT

from . import live

DATA = clustered(1, 15, 12)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    command = ["R", "CMD", "INSTALL", "--no-test-load", "-l", folder, "standin/coxme"]
    subprocess.run(command, cwd=Path(__file__).parent, check=True, capture_output=True)
    return str(folder)


@pytest.fixture
def coxme(library):
    live.robjects.r["loadNamespace"]("coxme", **{"lib.loc": library})
    yield
    live.robjects.r["unloadNamespace"]("coxme")


def compared(right, data=DATA, start=False, **options):
    return zf.r.compare(zf.coxph(model_text(start=start, covariates=right), data, **options))


@pytest.mark.usefixtures("coxme")
@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + z + (1 | id)", {}),
        ("(1 | id)", {}),
        ("x + (1 | id/s) + offset(o)", {"theta": {"id/s": 0.2}, "weights": "w"}),
        ("x + strata(z) + (1 | s) + (1 | id)", {"start": True, "ties": "breslow"}),
        ("x + (1 + x + z | id)", {}),
        ("x + (1 + x || id)", {"theta": {"id": [0.4, 0.1]}}),
        ("x + (0 + x | id) + (1 | s)", {"theta": {"id": 0.3, "s": 0}}),
        ("x + (1 + x | id)", {"theta": {"id": [[0.4, -0.2], [-0.2, 0.1]]}}),
        ("x + (1 | id)", {"theta": {"id": 0}}),
    ],
)
def test_held_variances_give_the_same_fit(right, options, agree):
    table = compared(right, **options).table
    agree("zf.r.compare, stand-in for coxme", table[OURS], table[TIGHT])


@pytest.mark.usefixtures("coxme")
def test_a_kinship_matrix_goes_with_its_ids(agree):
    ids = np.random.default_rng(1).permutation(15)
    matrix = pd.DataFrame(0.5 ** np.abs(np.arange(15) - np.arange(15)[:, None]), ids, ids)
    table = compared("x + (1 | s) + (1 | id)", kinship={"id": matrix}).table
    agree("zf.r.compare, stand-in for coxme", table[OURS], table[TIGHT])


@pytest.mark.usefixtures("coxme")
def test_a_collinear_column_is_left_out(agree):
    with pytest.warns(zf.DataWarning, match="collinear"):
        table = compared("x + I(2 * x) + z + (1 | id)").table.fillna(-1)
    agree("zf.r.compare, stand-in for coxme", table[OURS], table[TIGHT])


@pytest.mark.usefixtures("coxme")
def test_each_of_default_rs_variances_lands_in_its_row():
    found = compared("x + (1 | s) + (1 + x | id) + (1 | w)", theta={"w": 0.7})
    assert found.table[DEFAULT].filter(like="|").to_dict() == pytest.approx({
        "variance (Intercept) | s": 0.2, "variance (Intercept) | id": 0.1, "variance x | id": 0.11,
        "correlation (Intercept), x | id": 0.25, "variance (Intercept) | w": 0.7,
    })  # fmt: skip
    assert found.stopped_short


@pytest.mark.usefixtures("coxme")
def test_only_default_r_approximates():
    found = compared("x + (1 | id)", clustered(1, 60, 3))
    assert "Default R warned: The sparse approximation is on" in str(found)


@pytest.mark.usefixtures("coxme")
def test_names_and_labels_are_never_code(agree):
    code = 'assign("ran", 1, globalenv())'
    data = DATA.rename(columns={"x": code}).assign(id=[f'"); {code}; c("{k}' for k in DATA.id])
    table = compared(f"`{code}` + (1 + `{code}` | id)", data).table
    agree("zf.r.compare, stand-in for coxme", table[OURS], table[TIGHT])
    assert not live.robjects.r["exists"]("ran")[0]


def test_without_coxme_it_says_how_to_get_it(monkeypatch):
    def require(package, *advice):
        """Under a name that R lacks also where the real coxme is installed."""
        return real(package.replace("coxme", "absent"), *advice)

    real = session.require
    monkeypatch.setattr(session, "require", require)
    with pytest.raises(zf.MissingExtraError, match=r'install.packages\("coxme"\)'):
        compared("x + (1 | id)")


@pytest.mark.parametrize("term", ["pspline(x)", "tt(x, t)"])
def test_what_coxme_cannot_fit_is_refused(term):
    with pytest.raises(zf.OptionError, match="coxme takes no"):
        compared(f"{term} + (1 | id)")
