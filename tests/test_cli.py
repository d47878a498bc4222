import json
import subprocess
import sys

import pytest

import zfrail as zf
from zfrail.cli import main, progress

FORMULA = "Surv(time, status) ~ x + z + frailty(id)"


@pytest.fixture
def file(data, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.fixture
def run(capsys):
    def command(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return command


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_version_and_help():
    def output(*arguments):
        return subprocess.check_output([sys.executable, "-m", "zfrail", *arguments], text=True)

    assert output("--version") == f"zfrail {zf.__version__}\n"
    assert "Surv(time, status) ~" in output("diagnose", "--help")


def test_fit(run, file, fit):
    assert run("fit", file, "--formula", FORMULA) == (0, f"{fit.summary()}\n", "")


def test_json_is_strict_and_warnings_go_elsewhere(run, file, fit):
    status, out, err = run("fit", file, "--formula", f"{FORMULA} + I(2 * x)", "--json")
    record = strict(out)
    assert (status, record["n"], record["n_events"]) == (0, fit.n, fit.n_events)
    assert record["coef"] == pytest.approx(fit.coef.to_dict() | {"I(2 * x)": None})
    assert err.startswith("zfrail: warning: No coefficient (NaN) for I(2 * x)")


def test_format_1_keeps_its_keys(run, file):
    record = strict(run("diagnose", file, "--formula", FORMULA, "--json")[1])
    assert record["format"] == 1
    assert set(record) >= {"version", "seed", "verdict", "checks", "alternatives", "outlying_rows",
                           "outlying_clusters", "times_imputed", "fit"}  # fmt: skip
    assert set(record["checks"][0]) >= {"check", "term", "pvalue", "adjusted", "verdict", "note"}
    assert set(record["fit"]) >= {
        "formula", "ties", "distribution", "n", "n_events", "n_dropped", "n_clusters", "converged",
        "theta", "coef", "se", "pvalue", "loglik", "marginal_loglik", "df", "aic", "notes",
    }  # fmt: skip


def test_diagnose_writes_the_report(run, file, fit):
    report = file.with_name("report.html")
    status, out, _ = run("diagnose", file, "--formula", FORMULA, "--seed", 3, "--html", report)
    assert (status, out) == (0, f"{fit.summary()}\n\n{zf.diagnose(fit, rng=3)}\n")
    drawn = zf.diagnose(fit).table.check.str.match("overall|functional|proportional|outlying")
    assert report.read_text("utf-8").count("<img") >= drawn.sum() > 0
    assert sorted(path.name for path in file.parent.iterdir()) == ["data.csv", "report.html"]


def test_output_never_replaces_data(run, file):
    before, link = file.read_bytes(), file.with_name("link.html")
    link.symlink_to(file)
    for target in (file, link, file.parent, file.parent / "absent/report.html"):
        status, out, err = run("diagnose", file, "--formula", FORMULA, "--html", target)
        assert (status, out, err[:21]) == (2, "", "zfrail: error: --html")
    assert file.read_bytes() == before


def test_a_failed_write_keeps_the_old_report(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (report := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(zf.ZfrailError, match="No space left"):
        zf.diagnose(fit).to_html(report)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "formula", "message"),
    [
        ("absent.csv", FORMULA, "No such file"),
        ("data.csv", "x + z", "A formula is text like"),
        ("data.csv", "Surv(tme, status) ~ x", "Did you mean 'time'"),
        ("data.csv", "Surv(time, s) ~ x", "s == "),
    ],
)
def test_bad_input(run, file, name, formula, message):
    status, out, err = run("fit", file.with_name(name), "--formula", formula)
    assert (status, out) == (2, "")
    assert message in err


def test_long_work_shows_progress(run, file, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    assert "zfrail: checking (" in run("diagnose", file, "--formula", FORMULA)[2]


def test_demo(run, tmp_path):
    (tmp_path / "pvalues.png").write_text("mine")
    status, out, err = run("demo", "--out", tmp_path)
    assert (tmp_path / "pvalues.kept-1.png").read_text() == "mine"
    assert "pvalues.kept-1.png" in err
    assert status == 0
    assert all(
        figure in out for figure in ("0.0209840", "0.0351483", "3111.669", "3132.105", "0.305")
    )
    assert out.splitlines()[-1].startswith("The log(wbc) model is rejected")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "pvalues.kept-1.png",
        "pvalues.png",
        "report.html",
        "residuals.png",
    ]


def test_demo_without_the_data(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "SurvSet.data", None)
    _, out, _ = run("demo")
    assert "[data]" in out
    assert out.splitlines()[-1].startswith("The x2 model is rejected")


def test_study(run, tmp_path):
    status, out, err = run("study", "--out", tmp_path, "--datasets", 1, "--jobs", 1)
    assert status == 0
    assert "0 of 80 fits failed" in out
    assert err.endswith("40 of 40 data sets done\n")
    assert run("study", "--out", tmp_path, "--datasets", 2)[0] == 2
