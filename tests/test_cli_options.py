"""The flags that stand for the options of coxph and diagnose."""

import pandas as pd
import pytest

from zfrail.cli import main

from .commands import FILES, fit_file

MIXED = "Surv(time, status) ~ age + (1 | site)"


@pytest.fixture
def passed(monkeypatch, fit):
    """What the command hands to coxph."""
    seen = {}

    def coxph(formula, table, **keywords):
        seen.update(keywords, table=table)
        return fit

    monkeypatch.setattr("zfrail.cli.commands.coxph", coxph)
    return seen


def test_only_the_flags_given_are_passed(passed):
    fit_file(FILES / "clean.csv", MIXED)
    assert list(passed) == ["table"]
    flags = "--cov-type robust --baseline weibull --ties grouped --theta site=0 --theta a/b=.5"
    fit_file(FILES / "clean.csv", MIXED, *flags.split(), "--theta", "w=[[1, 0.1], [0.1, 2]]")
    assert passed["theta"].pop("w").tolist() == [[1, 0.1], [0.1, 2]]
    del passed["table"]
    assert passed == {
        "cov_type": "robust", "baseline": "weibull", "ties": "grouped",
        "theta": {"site": 0, "a/b": 0.5},
    }  # fmt: skip


@pytest.mark.parametrize(
    "flags", ["--theta 0.5", "--theta a=b", "--theta a=[1]", "--kinship k.csv"]
)
def test_malformed_flags(capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        main(["fit", "data.csv", "--formula", MIXED, *flags.split()])
    assert "give the group and" in capsys.readouterr().err


def test_a_group_given_twice():
    found = fit_file(FILES / "clean.csv", MIXED, "--theta", "site=1", "--theta", "site=2")
    assert found.refuses("--theta is given twice for site")


def test_the_kinships_ids_are_the_datas(passed, tmp_path):
    ids = pd.read_csv(FILES / "ids-zeros.csv", dtype=str).site.unique()
    pd.DataFrame({"a": ids, "b": ids, "k": 1}).to_csv(path := tmp_path / "k.csv", index=False)
    fit_file(FILES / "ids-zeros.csv", MIXED, "--kinship", f"site={path}")
    assert list(passed["kinship"]["site"].id1) == list(passed["table"].site.unique()) == list(ids)
    model = [str(FILES / "ids-zeros.csv"), "--formula", MIXED, "--kinship", f"site={path}"]
    assert main(["diagnose", *model, "--html", str(path)]) == 2
