"""Cells that are not what they seem. Advice in a message is tested by following it."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import zfrail as zf
from zfrail._options import suggestion

from .samples import labelled
from .test_inputs import assert_same_fit

MODEL = "Surv(time, status) ~ x + arm + strata(s) + frailty(id)"
GAPS = [3, 50, 51, 120]


@pytest.fixture
def data():
    return labelled()


def spoilt(data, column, *marks):
    cells = data[column].astype(object)
    cells[GAPS] = np.resize(np.array(marks, object), len(GAPS))
    return data.assign(**{column: cells})


def warned(formula, data):
    """The fit and its one warning, which the summary repeats."""
    with pytest.warns(zf.DataWarning) as caught:
        fit = zf.coxph(formula, data)
    (message,) = (str(warning.message) for warning in caught)
    assert message in fit.summary().notes
    return fit, message


def dropping(formula, data):
    with pytest.warns(zf.DataWarning, match="Dropped 4 of 180"):
        return zf.coxph(formula, data)


@pytest.mark.parametrize("column", ["time", "status", "x", "arm", "s", "id"])
@pytest.mark.parametrize("marks", [("#VALUE!", "#DIV/0!", "#NULL!", "#NAME?"), (".a", ".z")])
@pytest.mark.parametrize("all_text", [False, True])
def test_error_cells_and_extended_codes_are_missing(data, column, marks, all_text):
    holed = spoilt(data.astype({column: str}) if all_text else data, column, *marks)
    assert_same_fit(dropping(MODEL, holed), zf.coxph(MODEL, data.drop(GAPS)))


def test_marks_among_categories_and_in_arrays(data):
    holed = spoilt(data, "id", "#REF!", "#WERT!", "Err:502", "#N/A").astype({"id": "category"})
    assert_same_fit(dropping(MODEL, holed), zf.coxph(MODEL, data.drop(GAPS)))
    with pytest.warns(zf.DataWarning, match="Dropped 4"):
        assert len(zf.coxph_arrays(data.time, data.status, data.x, holed.id).log_frailty) == 15


def test_labels_that_only_resemble_marks_stay(data):
    data["arm"] = data.arm.map({"low": "#1", "high": "#A", "placebo": ".ab"})
    assert zf.coxph(MODEL, data).n == 180


@pytest.mark.parametrize("column", ["arm", "s", "id"])
@pytest.mark.parametrize("mark", ["?", "-", ""])
def test_a_lone_mark_is_kept_with_a_warning(data, column, mark):
    holed = spoilt(data, column, mark)
    holed[column] = holed[column].astype("category")
    fit, message = warned(MODEL, holed)
    assert fit.n == 180
    assert f'{column} holds "{mark}" (4 rows)' in message
    followed = re.sub(rf"\b{column}\b", message.split("or write ")[1][:-1], MODEL)
    assert_same_fit(dropping(followed, holed), zf.coxph(MODEL, data.drop(GAPS)))


def test_a_mark_that_the_formula_names_is_meant(data):
    data["er"] = np.where(data.z, "+", "-")
    plain = zf.coxph("Surv(time, status) ~ z", data)
    for term in ('factor(er, levels = c("-", "+"))', 'I(er != "-")'):
        assert_same_fit(zf.coxph(f"Surv(time, status) ~ {term}", data), plain)


def test_a_mark_in_a_compared_status(data):
    data["status"] = np.where(data.status, "dead", "alive")
    _, message = warned('Surv(time, status != "alive") ~ x', spoilt(data, "status", "?"))
    assert 'status holds "?"' in message


@pytest.mark.parametrize("limit", ["<0.5", "< 0.5", "≤0.5", "<LOD", "BLQ"])
@pytest.mark.parametrize("term", ["crp", "log(crp)", "as.numeric(crp)"])
def test_limit_of_detection(data, limit, term):
    measured = np.where(data.index % 10 < 7, 0.25, 0.5 + data["ph.ecog"] / 10)
    data["crp"] = np.where(measured < 0.5, limit, measured.astype(str))
    with pytest.raises(zf.DataError, match=f"crp has a limit of detection.*{limit}") as caught:
        zf.coxph(f"Surv(time, status) ~ {term}", data)
    imputed, compared = re.findall(r"as in (.*?\))[;.] ", str(caught.value))
    for advice, meant in [
        (imputed.replace("NUMBER", "0.25"), measured),
        (compared, measured < 0.5),
    ]:
        assert_same_fit(
            zf.coxph(f"Surv(time, status) ~ {advice}", data),
            zf.coxph("Surv(time, status) ~ meant", data.assign(meant=meant)),
        )
    assert len(zf.coxph("Surv(time, status) ~ factor(crp)", data).coef) == 4


@pytest.mark.parametrize(
    "bands",
    [
        ("<50", "50-59", "60-69", ">=70"),
        ("0", "1", "2", ">2"),
        ("<1", "1", "2", ">2"),
        ("0", "<10", "<20", "≥20"),
    ],
)
def test_bands_are_no_limit_of_detection(data, bands):
    data["band"] = np.array(bands)[np.array([0, 1, 2, 3, 3])[data.index % 5]]
    assert len(zf.coxph("Surv(time, status) ~ band", data).coef) == 3


def test_as_numeric_says_what_it_drops(data):
    with pytest.warns(zf.DataWarning) as caught:
        fit = zf.coxph("Surv(time, status) ~ as.numeric(x)", spoilt(data, "x", "lost"))
    assert 'taken as missing: "lost" (4 rows)' in str(caught[0].message)
    assert_same_fit(fit, zf.coxph("Surv(time, status) ~ x", data.drop(GAPS)))
    with pytest.raises(zf.DataError, match="undefined"):
        zf.coxph("Surv(time, status) ~ as.numeric(log(x))", data)


@pytest.mark.parametrize("twins", [("007", "7"), ("1.1", "1.10"), ("1e3", "1000")])
@pytest.mark.parametrize("term", ["frailty({})", "strata({})", "frailty(factor({}))"])
def test_ids_that_are_equal_as_numbers_stay_apart(data, twins, term):
    data["site"] = np.array([*twins, *map(str, range(20, 33))])[pd.factorize(data.id)[0]]
    model = f"Surv(time, status) ~ x + {term}"
    fit, message = warned(model.format("site"), data)
    clean = zf.coxph(model.format("id"), data)
    assert all(repr(twin) in message for twin in twins)
    assert_same_fit(fit, clean)
    assert np.allclose(fit.predict_survival(data, [1]), clean.predict_survival(data, [1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.predict_survival(data.assign(site=float(twins[0])), [1])
    assert "Give the column as text" in str(caught[0].message)


def test_ids_in_arrays_and_long_ids(data):
    with pytest.warns(zf.DataWarning, match="equal as numbers"):
        zf.coxph_arrays(data.time, data.status, data.x, data.id.astype(str).replace("1", "02"))
    long = data.assign(id="12345678901234567890" + data.id.astype(str))
    assert_same_fit(zf.coxph(MODEL, long), zf.coxph(MODEL, data))


@pytest.mark.parametrize("variants", [("Alive", "alive "), ("a live",)])
@pytest.mark.parametrize(
    ("status", "living_count"),
    [
        ('state != "alive"', True),
        ('"alive" != state', True),
        ('!(state %in% c("alive", "lost"))', True),
        ('ifelse(state == "alive", 1, 2)', True),
        ('state == "alive"', False),
    ],
)
def test_near_miss_in_the_status(data, status, living_count, variants):
    data.loc[GAPS, "status"] = 0
    data["state"] = np.where(data.status, "dead", "alive")
    model, untidy = f"Surv(time, {status}) ~ x", spoilt(data, "state", *variants)
    _, message = warned(model, untidy)
    counted = message.split("counted as events: ")[1]
    assert all((f'"{variant}"' in counted) == living_count for variant in variants)
    assert ('"dead"' in counted) == living_count
    written, advice = re.match(r"In (.*?), there.* write (.*)\. Values", message).groups()
    assert_same_fit(zf.coxph(model.replace(written, advice), untidy), zf.coxph(model, data))


def test_near_miss_in_a_covariate_is_warned_of_once(data):
    fit, message = warned('Surv(time, status) ~ I(x * (arm == "low"))', spoilt(data, "arm", "Low"))
    assert '"Low" (4 rows)' in message
    assert "events" not in message
    with warnings.catch_warnings():
        warnings.simplefilter("error", zf.DataWarning)
        fit.z_residuals(rng=1).test("aov", by='arm == "low"')
        fit.predict_linear_predictor(spoilt(data, "arm", "Low"))


def test_a_value_that_never_occurs(data):
    data["state"] = np.where(data.status, "dead", "alive")
    _, message = warned('Surv(time, state != "censored") ~ x', data)
    assert re.search('no row matches.*counted as events: "alive" .* "dead"', message)


@pytest.mark.parametrize("kind", [bool, "boolean", object, "category"])
@pytest.mark.parametrize(
    "status", ['== "True"', '== "TRUE"', '!= "false"', '%in% c("True")', "== True", '== "T"']
)
def test_true_in_any_spelling(data, kind, status):
    flagged = data.assign(status=(data.status == 1).astype(kind))
    assert_same_fit(
        zf.coxph(f"Surv(time, status {status}) ~ x", flagged),
        zf.coxph("Surv(time, status) ~ x", data),
    )


@pytest.fixture
def dated(data):
    began = pd.Timestamp("2019-01-01") + pd.to_timedelta(data.index * 5, "D")
    days = np.ceil(100 * data.time)
    ended = began + pd.to_timedelta(days, "D")
    return data.assign(time=days, began=began, ended=ended, closed=pd.Timestamp("2021-06-30"))


def written(dated, layout):
    return dated.assign(**{name: dated[name].dt.strftime(layout) for name in ("began", "ended")})


@pytest.mark.parametrize("layout", ["%Y%m%d", "%d%m%Y", "%m%d%Y"])
@pytest.mark.parametrize("kind", [int, float])
def test_dates_as_whole_numbers(dated, layout, kind):
    packed = written(dated, layout).astype({"began": kind, "ended": kind})
    model = "Surv(abs(ended - began), status) ~ x"
    _, message = warned(model, packed)
    followed = model.replace("ended - began", message.split("write ")[1][:-1])
    assert_same_fit(zf.coxph(followed, packed), zf.coxph("Surv(time, status) ~ x", dated))


def test_large_numbers_are_no_dates(data):
    seconds = data.assign(began=2e7 + 997 * data.index, ended=3e7 + np.ceil(1e5 * data.time))
    assert not zf.coxph("Surv(ended - began, status) ~ x", seconds).summary().notes


def test_dates_as_text(dated):
    clean, model = zf.coxph("Surv(time, status) ~ x", dated), "Surv({} - {}, status) ~ x"
    iso, european = written(dated, "%Y-%m-%d"), written(dated, "%d/%m/%Y %H:%M")
    with pytest.raises(zf.DataError, match=r"Write as.Date\(ended\)"):
        zf.coxph(model.format("ended", "began"), iso)
    with pytest.raises(zf.DataError, match=r"Write as.Date\(ended, format\)"):
        zf.coxph(model.format("ended", "began"), european)
    converted = model.format("as.Date(ended)", "as.Date(began)")
    assert_same_fit(zf.coxph(converted, iso), clean)
    with pytest.raises(zf.DataError, match='format = "%d/%m/%Y" or "%m/%d/%Y"'):
        zf.coxph(converted, european)
    day_first = model.format(*(f'as.Date({x}, format = "%d/%m/%Y")' for x in ("ended", "began")))
    assert_same_fit(zf.coxph(day_first, european), clean)
    assert_same_fit(zf.coxph(day_first, dated), clean)
    iso.loc[7, "ended"] = "2019-02-30"
    with pytest.raises(zf.DataError, match=r"ended is not a date.*row 7: '2019-02-30'"):
        zf.coxph(converted, iso)


@pytest.mark.parametrize(
    "time",
    [
        "pmin(ended, closed) - began",
        'pmin(ended, "2021-06-30") - began',
        "pmin(early, closed, na.rm = TRUE) - began",
        "ifelse(is.na(early), closed, early) - began",
        'ifelse(ended > closed, as.Date("2021-06-30"), ended) - as.numeric(began)',
        "as.numeric(ifelse(ended < closed, ended, closed)) - as.numeric(began)",
        "ended - began - (pmax(ended, closed) - closed)",
        'difftime(pmin(ended + 7, closed + 7), began, units = "days") - 7',
    ],
)
def test_choosing_between_dates(dated, time):
    dated["early"] = dated.ended.where(dated.ended < dated.closed)
    dated["time"] = (dated[["ended", "closed"]].min(axis=1) - dated.began).dt.days
    assert 0 < dated.early.isna().sum() < 100
    dated["closed"] = datetime.date(2021, 6, 30)
    assert_same_fit(
        zf.coxph(f"Surv({time}, status) ~ x", dated), zf.coxph("Surv(time, status) ~ x", dated)
    )


@pytest.mark.parametrize(("levels", "rows"), [(1900, 1), (1900, 10), (1001, 2)])
def test_an_identifier_as_a_covariate(levels, rows):
    big = zf.simulation.simulate(levels, rows, rng=1)
    big["id"] = "p" + big.cluster.astype(str)
    with pytest.raises(zf.LimitError, match=f"id has {levels:,} levels.*limit of 1,") as caught:
        zf.coxph("Surv(time, status) ~ x1 + id", big)
    if rows > 1:
        for advice in re.search(r"write (\S+) or (\S+),", str(caught.value)).groups():
            assert zf.coxph(f"Surv(time, status) ~ x1 + {advice}", big).converged


NAMES = ["time", "status", "age", "sex", "ph.ecog", "centre", "wbc_count", "treatment", "x"]


@pytest.mark.parametrize(
    ("name", "meant"),
    {
        "Age": "age", "aeg": "age", "sez": "sex", "center": "centre", "ph_ecog": "ph.ecog",
        "ecog": "ph.ecog", "wbc": "wbc_count", "treat": "treatment", "stauts": "status",
        "lung.age": "age", "X": "x",
    }.items(),
)  # fmt: skip
def test_a_near_name_is_suggested(name, meant):
    assert suggestion(name, NAMES) == f" Did you mean {meant!r}?"


@pytest.mark.parametrize("name", ["stage", "site", "gender", "race", "size", "z", "state", "id"])
def test_a_far_name_is_not(name):
    assert suggestion(name, NAMES) == ""


@pytest.mark.parametrize(
    "term", ["lung$ph.ecog", "lung$`ph.ecog`", 'lung[["ph.ecog"]]', "d[, 'ph.ecog']"]
)
def test_a_column_picked_from_its_table(data, term):
    with pytest.raises(zf.FormulaError, match=re.escape(f"write ph.ecog, not {term}.")):
        zf.coxph(f"Surv(time, status) ~ x + log({term} + 1)", data)
