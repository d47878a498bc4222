"""Each kind of cell, in each format that can hold it."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from zfrail.files import ReadOptions, read_table

from .commands import FILES, GAPS, MODEL, TRIAL, clean, fit_file, numbers_of

WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}
DATED = MODEL.replace("time", "ended - began")
BEGAN = pd.Series(pd.date_range("2019-01-01", periods=len(TRIAL), freq="5D"))
ENDED = BEGAN + pd.to_timedelta(TRIAL.time, "D")


@pytest.fixture
def saved(tmp_path):
    def save(kind="csv", options=None, **columns):
        path = tmp_path / f"trial.{kind}"
        WRITERS[kind](TRIAL.assign(**columns), str(path), **options or {})
        return path

    return save


def sites(*spellings):
    return [spellings[int(site[1:])] for site in TRIAL.site]


IDS = sites("7", "007", "1.1", "1.10", "1e1", "10", "10.0", "8")


def read(path, formula, groups=()):
    return read_table(path, formula, None, ReadOptions(), groups)


@pytest.mark.parametrize("kind", WRITERS)
def test_ids_are_labels(saved, kind):
    found = fit_file(saved(kind, site=IDS))
    assert found.numbers == clean()
    assert found.says("007")


@pytest.mark.parametrize(
    "term",
    ["strata(site)", "cluster(site)", "factor(site)", "frailty.gaussian(x = site)", "(1 | site)",
     "(1 | arm/site)", "(age || arm:site)", "frailty(interaction(arm, site))", 'I(site == "007")',
     "substr(site, 1, 2)", "ave(age, site, FUN = max)"],
)  # fmt: skip
def test_every_grouping_keeps_the_spelling(saved, term):
    table = read(saved(site=IDS), f"Surv(time, status) ~ age + {term}")
    assert (table.site.tolist(), table.age.tolist()) == (IDS, TRIAL.age.tolist())


def test_a_group_for_diagnose_keeps_the_spelling(saved):
    assert read(saved(site=IDS), "Surv(time, status) ~ age", ["site"]).site.tolist() == IDS


def test_padded_ids_keep_their_names_and_plain_ones_stay_numbers(saved):
    padded = sites(*(f"0{n}" for n in range(8)))
    assert read(saved(site=padded), MODEL).site.tolist() == padded
    assert read(saved(site=sites(*range(8))), MODEL).site.dtype == int


def test_ids_prove_no_decimal_mark(tmp_path):
    table = TRIAL.assign(site=IDS, age=TRIAL.age + 0.5)
    table.to_csv(path := tmp_path / "trial.csv", sep=";", decimal=",")
    assert fit_file(path).numbers == clean()


def test_a_workbook_with_ids_as_numbers_and_as_text(saved):
    mixed = sites(7, "007", 1.1, "1.10", 3, 4, 5, 6)
    mixed[0] = "7"
    assert fit_file(saved("xlsx", site=mixed)).numbers == clean()


def test_ids_that_are_also_numbers(saved):
    assert fit_file(saved(site=IDS), f"{MODEL} + site").says("site is used as a number too")


def test_text_digits_as_a_covariate(saved):
    path = saved("sav", grade=(TRIAL.age % 3).astype(str))
    assert fit_file(path, f"{MODEL} + grade").says("stored as text", "factor(grade)")
    assert not fit_file(path, f"{MODEL} + factor(grade)").said


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("Surv(time, status) ~ tt(age, log(t)) + pspline(time, df = 3)", "time status age"),
        ("Surv(rep(1, n), status) ~ ridge(age, time) + strata(site)", "status age time site"),
        ('Surv(time, age, type = "interval2") ~ (0 + status | site)', "time age status site"),
    ],
)
def test_only_columns_are_looked_for(formula, columns):
    assert list(read(FILES / "clean.csv", formula)) == columns.split()


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_open_ends_of_intervals(saved, kind):
    path = saved(kind, right=[5.5, None, "Inf", "Infinity"] * 24)
    right = read(path, 'Surv(time, right, type = "interval2") ~ age').right
    np.testing.assert_array_equal(right, [5.5, np.nan, np.inf, np.inf] * 24)


@pytest.mark.parametrize("kind", WRITERS)
def test_error_cells_and_extended_codes_are_missing(saved, kind):
    table = TRIAL.astype({"age": str})
    table.loc[3, "age"], table.loc[20, "arm"], table.loc[41, "site"] = "#DIV/0!", ".z", "#REF!"
    assert fit_file(saved(kind, **table)).numbers == clean(with_gaps=True)


@pytest.mark.parametrize(
    ("kind", "code", "options"),
    [
        ("sav", 999, {"missing_ranges": {"age": [{"lo": 990, "hi": 999}]}}),
        ("dta", "a", {"missing_user_values": {"age": ["a"]}}),
    ],
)
def test_declared_missing_values(saved, kind, code, options):
    age = TRIAL.age.astype(object if kind == "dta" else float).mask(GAPS, code)
    options = options | {"variable_value_labels": {"age": {code: "Unknown"}}}
    found = fit_file(saved(kind, options, age=age))
    assert found.numbers == clean(with_gaps=True)
    assert "Unknown" not in found.said


def test_declared_missing_text(saved):
    path = saved("sav", {"missing_ranges": {"arm": ["none"]}}, arm=TRIAL.arm.mask(GAPS, "none"))
    assert fit_file(path).numbers == clean(with_gaps=True)


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize(("dead", "alive"), [(1, 2), (0, 1)])
def test_the_label_of_the_event_is_told(saved, kind, dead, alive):
    labels = {"variable_value_labels": {"status": {dead: "Dead", alive: "Alive"}}}
    path = saved(kind, labels, status=np.where(TRIAL.status, dead, alive))
    found = fit_file(path)
    assert found.says(f"{alive} = 'Alive' is taken as the event", f"write status == {dead}.")
    assert found.said.count("Alive") == 1
    assert any("Alive" in note for note in found.record["notes"])
    followed = fit_file(path, MODEL.replace("status", f"status == {dead}"))
    assert (followed.numbers, followed.said) == (clean(), "")


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labelled_codes_used_as_numbers(saved, kind):
    labels = {"age": {999: "Unknown"}, "sex": {1: "Male", 2: "Female", 9: "Unstated"}}
    columns = {"age": TRIAL.age.mask(GAPS, 999), "sex": TRIAL.age % 2 + 1}
    path = saved(kind, {"variable_value_labels": labels}, **columns)
    for term in ("age", "log(age)", "I(age > 60)"):
        assert fit_file(path, f"Surv(time, status) ~ {term}").says("999 = 'Unknown'")
    assert not fit_file(path, "Surv(time, status) ~ sex + I(age == 999)").said


def dated(saved, form, kind="csv", began=BEGAN, ended=ENDED):
    return saved(kind, began=began.dt.strftime(form), ended=ended.dt.strftime(form))


@pytest.mark.parametrize(
    "form",
    ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d. %m. %Y", "%Y/%m/%d", "%d-%b-%Y", "%d %B %Y",
     "%b %d, %Y", "%d%b%Y:00:00:00", "%m/%d/%Y 12:00 AM", "%Y-%m-%dT01:00:00+01:00"],
)  # fmt: skip
def test_dates(saved, form):
    table = read(dated(saved, form), DATED)
    assert (table.began.tolist(), table.ended.tolist()) == (BEGAN.tolist(), ENDED.tolist())


@pytest.mark.parametrize("kind", WRITERS)
def test_dates_as_text_and_as_dates(saved, kind):
    path = saved(kind, began=BEGAN.dt.date, ended=ENDED.dt.strftime("%d%b%Y").str.upper())
    assert fit_file(path, DATED).numbers == clean()


@pytest.mark.parametrize("form", ["%d-%b-%y", "%m/%d/%y"])
def test_two_digit_years(saved, form):
    found = fit_file(dated(saved, form), DATED)
    assert found.numbers == clean()
    assert found.says("read as 2019 to 2020")
    born = BEGAN - pd.DateOffset(years=52)
    assert fit_file(dated(saved, form, began=born), DATED).refuses("two-digit year", "2068")


@pytest.mark.parametrize(("form", "order"), [("%d/%m/%Y", "dmy"), ("%m.%d.%Y", "mdy")])
def test_an_order_that_is_not_proved(saved, form, order):
    began = pd.Series([pd.Timestamp(2019, 2, 3), pd.Timestamp(2019, 11, 1)] * 48)
    path = dated(saved, form, began=began, ended=began + (ENDED - BEGAN))
    readings = ("3 February 2019", "2 March 2019", f"--date-order {order}", "began, row 2")
    assert fit_file(path, DATED).refuses(*readings)
    assert fit_file(path, DATED, "--date-order", order).numbers == clean()
    by_formula = DATED.replace("began", f'as.Date(began, "{form}")')
    assert fit_file(path, by_formula).numbers == clean()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("30/02/2019", "is not a possible date"),
        ("ongoing", "is not a date"),
        ("12/31/2019", "different orders"),
    ],
)
def test_one_bad_date(saved, cell, message):
    began = BEGAN.dt.strftime("%d/%m/%Y").mask(TRIAL.index == 7, cell)
    found = fit_file(saved(began=began, ended=ENDED), DATED)
    assert found.refuses(f"{cell!r} in began, row 9", message)


def test_an_order_that_the_column_contradicts(saved):
    found = fit_file(dated(saved, "%d/%m/%Y"), DATED, "--date-order", "mdy")
    assert found.refuses("'26/12/2020' in ended, row 7", "in the order mdy")


def test_dates_that_a_spreadsheet_half_converted(saved):
    began = [
        day.replace(month=day.day, day=day.month) if day.day <= 12 else f"{day:%d/%m/%Y}"
        for day in BEGAN
    ]
    assert fit_file(saved("xlsx", began=began, ended=ENDED), DATED).refuses("swapped")


def test_labels_that_look_like_dates_stay_labels(saved):
    arm = TRIAL.arm.map({"drug": "10-20-40", "placebo": "20-40-80"})
    path = saved(site=sites(*(f"1.{n}.10" for n in range(8))), arm=arm)
    assert fit_file(path).numbers == clean()


def test_dates_that_are_only_told_from_a_word(saved):
    path = saved(died=ENDED.dt.strftime("%d/%m/%Y").where(TRIAL.status == 1, "no"))
    assert fit_file(path, MODEL.replace("status", 'died != "no"')).numbers == clean()


def in_r(formula, *flags):
    return fit_file(FILES / "frames.RData", formula, "--sheet", "d", *flags)


@pytest.mark.parametrize(
    ("old", "new", "with_gaps"),
    [
        ("Surv(time, status)", "y", False),
        ("age + arm", "m", False),
        ("age", "scaled", False),
        ("arm", "with_na", False),
        ("time", "ended - began", False),
        ("time", "pmin(ended_at - began_at, 5000)", False),
        ("time", "ended_at - began", False),
        ("time", "ended_lt - began", False),
        ("time", "pmin(seconds, 5000)", False),
        ("arm", "errors", True),
        ("site", "digits", True),
        ("age", "ranged", True),
        ("arm", "worded", True),
    ],
)
def test_rs_kinds_of_column(old, new, with_gaps):
    assert in_r(MODEL.replace(old, new)).numbers == clean(with_gaps)


def test_rs_responses_and_labels():
    late = MODEL.replace("Surv(time", "Surv(time / 4, time")
    assert in_r(MODEL.replace("Surv(time, status)", "late")).numbers == numbers_of(TRIAL, late)
    assert in_r(MODEL.replace("status", "vital")).says("2 = 'Alive' is taken as the event")
    assert in_r(MODEL.replace("age", "coded")).says("999 = 'Unknown'")
    assert list(in_r("y ~ m + with_na").record["coef"]) == ["ma", "mb", "with_naNA"]
    for name in ("listed", "nested", "log(m)"):
        assert in_r(f"y ~ {name}").refuses("more than one value a row")


def test_a_surv_column_of_intervals():
    table = read(FILES / "frames.RData", "visits ~ arm")
    young = TRIAL.age < 45
    np.testing.assert_array_equal(table["visits.left"], TRIAL.time.mask(young))
    right = (TRIAL.time + 9).where(young | (TRIAL.status == 1))
    np.testing.assert_array_equal(table["visits.right"], right)
    assert 'type = "interval2"' in table.attrs["zfrail_formula"]
