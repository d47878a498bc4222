"""Awkward data, and the outcome that each kind should have."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import zfrail as zf
from zfrail.model.residuals import PER_COLUMN, PER_ROW

from . import bruteforce
from .samples import clustered, difference, with_frailty

PLAIN = "Surv(time, status) ~ x + z"
MODEL = f"{PLAIN} + frailty(id)"


def assert_same_fit(first, second):
    assert (
        difference([*first.coef, *first.se, first.theta], [*second.coef, *second.se, second.theta])
        < 1e-6
    )
    assert difference(first.residuals(), second.residuals()) < 1e-6


@pytest.mark.parametrize(
    "relabel",
    [
        lambda id: id.astype(str),
        lambda id: 20.5 - id,
        lambda id: id + 2**60,
        lambda id: pd.Categorical(id, categories=[99, *range(20, -1, -1)]),
        lambda id: id.map(lambda label: label if label % 2 else f"site {label}"),
        lambda id: id.astype("Int64"),
    ],
)
def test_cluster_labels(fit, data, relabel):
    labels = relabel(data.id)
    other = zf.coxph(MODEL, data.assign(id=labels))
    assert_same_fit(other, fit)
    assert difference(other.log_frailty.loc[list(labels)], fit.log_frailty[data.id]) < 1e-6


@pytest.mark.parametrize(
    "index", [lambda n: np.arange(n) % 7, lambda n: [f"r{k}" for k in range(n)]]
)
def test_output_lines_up_with_shuffled_rows(fit, data, index):
    order = np.random.default_rng(0).permutation(len(data))
    shuffled = data.iloc[order].set_axis(index(len(data)))
    other = zf.coxph("Surv(time, status) ~ frailty(id) + z + x", shuffled)
    assert other.coef.to_dict() == pytest.approx(fit.coef.to_dict())
    for values in (other.linear_predictor, other.residuals(), other.z_residuals().to_frame()):
        assert values.index.equals(shuffled.index)
    assert difference(other.residuals(), fit.residuals().iloc[order]) < 1e-7


@pytest.mark.parametrize("column", ["time", "status", "x", "s", "id"])
def test_missing_values(data, column):
    formula, holed = f"{MODEL} + strata(s)", data.astype(float)
    holed.loc[[3, 50], column] = np.nan
    with pytest.warns(zf.DataWarning, match=f"Dropped 2 of 180 rows .missing {column}") as caught:
        fit = zf.coxph(formula, holed)
    clean = zf.coxph(formula, data.drop([3, 50]))
    assert (len(caught), fit.n, fit.n_dropped) == (1, 178, 2)
    assert_same_fit(fit, clean)
    expected = clean.z_residuals(rng=1).test("aov", by="o").pvalues
    for by in ("o", "I(2 * o)", data.o, data.o.to_numpy(), data.o.drop([3, 50])):
        assert fit.z_residuals(rng=1).test("aov", by=by).pvalues == pytest.approx(expected)


def test_codings_of_status(fit, data):
    assert_same_fit(zf.coxph(MODEL, data.assign(status=data.status == 1)), fit)
    shifted = zf.coxph(MODEL, data.assign(status=data.status + 1))
    assert_same_fit(shifted, fit)
    assert "2 is taken as the event" in str(shifted.summary())


@pytest.mark.parametrize(
    ("others", "event"),
    [([0, 2], 1), ([1, 9], 3), (["lost", "well"], "dead"), (["Alive"] * 2, "Dead"), ("NN", "Y")],
)
def test_other_codings_are_listed_and_none_is_chosen(fit, data, others, event):
    data["status"] = [event if dead else others[at % 2] for at, dead in enumerate(data.status)]
    with pytest.raises(zf.DataError) as caught:
        zf.coxph(MODEL, data)
    listing, advice = str(caught.value).split(" Put ")
    for value, count in data.status.value_counts().items():
        assert f"{value} ({count} rows)" in listing.replace('"', "")
    forms = re.findall(r"status == [^ )]+", advice)
    assert set(forms) == {'status == "VALUE"' if isinstance(event, str) else "status == VALUE"}
    followed = MODEL.replace("status", forms[0].replace("VALUE", str(event)))
    assert_same_fit(zf.coxph(followed, data), fit)


def test_years_along_different_routes_keep_the_ties(data):
    days, entry = np.ceil(30 * data.time), np.arange(len(data)) * 37.0
    years = (days + entry) / 365.25 - entry / 365.25
    assert years.nunique() > days.nunique()
    assert_same_fit(
        zf.coxph(MODEL, data.assign(time=years)), zf.coxph(MODEL, data.assign(time=days))
    )


def test_time_zero_and_timedeltas(fit, data):
    assert_same_fit(zf.coxph(MODEL, data.assign(time=data.time - data.time.min())), fit)
    assert_same_fit(zf.coxph(MODEL, data.assign(time=pd.to_timedelta(data.time, "D"))), fit)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("time", -1, "time must not be negative.*row 7"),
        ("time", np.inf, r"time is infinite or undefined in 1 row \(7"),
        ("start", 1e3, r"time must be later than start.*\(7"),
        ("w", -1, "w must not be negative.*row 7"),
        ("x", -np.inf, "x is infinite"),
    ],
)
def test_impossible_values(data, column, value, message):
    data = data.astype(float)
    data.loc[7, column] = value
    with pytest.raises(zf.DataError, match=message):
        zf.coxph("Surv(start, time, status) ~ x + frailty(id)", data, weights="w")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("log(z)", r"log\(z\) is infinite or undefined in \d+ rows"),
        ("x + frailty(idd)", "Did you mean 'id'"),
        ("x + frailty(id) + frailty(s)", "At most one frailty"),
        ("I(2 * pspline(x))", "cannot be used inside another expression"),
        ("log(cluster(id))", "cannot be used inside another expression"),
        ("x + 1 | id", r"own parentheses, as in x \+ \(1 \| group\)"),
        ("x + frailty(0 * id)", "only one cluster"),
        ("x^2", r"write I\(x\^2\)"),
        ("x +", "expected a name"),
        ('frailty(id, dist = "weibull")', "must be one of"),
        ("frailty(id, theta = -1)", "not negative"),
        ("frailty(id, df = 15)", "below the number of clusters"),
        ('system("true")', "cannot use system"),
    ],
)
def test_refused_formulas(data, right, message):
    with pytest.raises(zf.ZfrailError, match=message):
        zf.coxph(f"Surv(time, status) ~ {right}", data)


def test_no_events(data):
    with pytest.raises(zf.DataError, match="no events"):
        zf.coxph(MODEL, data.assign(status=0))


def test_r_spellings(data):
    data = data.assign(**{"ph.ecog": data.w, "square": data.w**2})
    written = 'Surv(time, status) ~ I(ph.ecog^2) + frailty(id, dist = "gauss", sparse = TRUE)'
    arrays = zf.coxph_arrays(data.time, data.status, data.square, data.id, distribution="gaussian")
    assert_same_fit(zf.coxph(written, data), arrays)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda x: x.astype(object).mask(x.index == 4, "unknown"),
            "numeric except for text.*row 4",
        ),
        (lambda x: x.astype(str), "numbers stored as text"),
        (lambda x: x.round(2).astype(str) + " kg", "numbers or dates written as text"),
    ],
)
def test_numbers_as_text_are_no_factor(data, spoil, message):
    with pytest.raises(zf.DataError, match=message):
        zf.coxph(MODEL, data.assign(x=spoil(data.x)))


@pytest.mark.parametrize("extra", [lambda d: 3.0, lambda d: 2 * d.x - d.z])
def test_constant_or_collinear_covariate(fit, data, extra):
    data["extra"] = extra(data)
    with pytest.warns(zf.DataWarning, match="NaN.* for extra"):
        wide = zf.coxph(f"{MODEL} + extra", data)
    assert np.isnan([wide.coef["extra"], wide.se["extra"]]).all()
    assert difference([*wide.coef[:2], wide.aic], [*fit.coef, fit.aic]) < 1e-6
    assert difference(wide.residuals(), fit.residuals()) < 1e-6
    assert difference(wide.predict_survival(data, [1]), fit.predict_survival(data, [1])) < 1e-6


@pytest.mark.parametrize("model", [PLAIN, MODEL])
@pytest.mark.parametrize(
    "split", [lambda d: d.status, lambda d: (d.status == 0) & (d.s == 0), lambda d: d.time < 1]
)
def test_separation(data, model, split):
    with pytest.warns(zf.ConvergenceWarning, match="for split is unbounded"):
        assert not zf.coxph(f"{model} + split", data.assign(split=1.0 * split(data))).converged


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1e3, 1e9)])
def test_extreme_units(fit, data, scale, shift):
    scaled = zf.coxph(MODEL, data.assign(x=data.x * scale + shift))
    assert [scaled.coef.x * scale, scaled.se.x * scale, scaled.theta] == pytest.approx(
        [fit.coef.x, fit.se.x, fit.theta]
    )


@pytest.mark.parametrize("wild", [1e2, 1e4, -1e4, 1e6, -1e6])
@pytest.mark.parametrize("row", ["first", "middle", "last"])
def test_one_wild_value(data, wild, row):
    ordered = data.sort_values("time").index
    data.loc[ordered[{"first": 0, "middle": 90, "last": -1}[row]], "x"] = wild
    fit = zf.coxph(with_frailty(PLAIN, theta=0.5), data)
    _, score, information = bruteforce.model_of(fit, data).penalised(
        bruteforce.point_of(fit), "gamma", 0.5
    )
    assert fit.converged
    assert np.abs(score / np.sqrt(information.diagonal())).max() < 1e-5


def test_a_value_too_wild_for_a_double_is_named(data):
    data.loc[data.time.idxmin(), "x"] = 999_999_999
    with pytest.warns(zf.ConvergenceWarning, match="for x .*millions of times too large"):
        assert not zf.coxph(MODEL, data).converged


@pytest.mark.parametrize("power", [3, 6])
def test_very_skewed_covariate(data, power):
    data["x"] = np.exp(power * data.x)
    fit = zf.coxph(with_frailty(PLAIN, theta=0.5), data)
    _, score, information = bruteforce.model_of(fit, data).penalised(
        bruteforce.point_of(fit), "gamma", 0.5
    )
    assert np.abs(score / np.sqrt(information.diagonal())).max() < 1e-5


@pytest.mark.parametrize("clusters", [2, 3, 5])
@pytest.mark.parametrize("model", [PLAIN, "Surv(time, status) ~ 1"])
def test_few_clusters_and_one_without_events(clusters, model):
    data = clustered(4, clusters, 30, digits=3)
    data.loc[data.id == 0, "status"] = 0
    fit = zf.coxph(with_frailty(model), data)
    assert list(fit.coef.index) == list(fit.cov) == (["x", "z"] if model == PLAIN else [])
    assert list(fit.log_frailty.index) == list(range(clusters))
    best = bruteforce.model_of(fit, data).best_theta("gamma", False, (fit.theta / 2, 2 * fit.theta))
    assert fit.theta == pytest.approx(best, rel=1e-4)


def test_clusters_of_one_row(data):
    with pytest.warns(zf.DataWarning, match="barely identified"):
        assert zf.coxph(MODEL, data.assign(id=data.index)).converged


@pytest.mark.parametrize("distribution", ["gamma", "gaussian", "t"])
def test_theta_of_zero_is_the_plain_model(data, distribution):
    data["id"] = data.time.rank(method="first").astype(int) % 10
    fit, plain = zf.coxph(with_frailty(PLAIN, distribution), data), zf.coxph(PLAIN, data)
    assert (fit.theta, fit.theta_interval().lower, fit.frailty_test().pvalue) == (0, 0, 1)
    assert set(fit.cluster_effects().frailty) == {1}
    for result in [
        lambda f: [
            *f.coef,
            *f.se,
            f.aic,
            f.marginal_loglik,
            f.concordance,
            f.form_test("x").pvalue,
        ],
        lambda f: f.ph_test(),
        lambda f: f.baseline_cumhaz(),
        lambda f: f.predict_survival(data, [1, 2], marginal=True),
        lambda f: f.z_residuals(rng=1, method="posterior").values,
        lambda f: f.z_residuals(rng=1, method="predictive").values,
        *(lambda f, kind=kind: f.residuals(kind) for kind in PER_COLUMN + PER_ROW[:3]),
    ]:
        assert difference(result(fit), result(plain)) < 1e-7


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda d: pl.from_pandas(d).lazy()]
)
def test_polars_and_arrow(data, convert):
    data = data.assign(id=data.id.astype(str), w=data.w.map({1: "b", 2: "a", 3: "c"}), z=data.z > 0)
    assert_same_fit(zf.coxph(f"{MODEL} + w", convert(data)), zf.coxph(f"{MODEL} + w", data))


def test_limits_are_refused_before_the_work(fit):
    big = zf.simulation.simulate(3001, 2, rng=1)
    for refused, message in [
        (
            lambda: zf.coxph("Surv(time, status) ~ frailty(cluster, sparse = FALSE)", big),
            "3,000 clusters",
        ),
        (lambda: zf.coxph("Surv(time, status) ~ factor(cluster)", big), "limit of 2,000"),
        (lambda: fit.z_residuals(replicates=10**9), "Use at most"),
    ]:
        with pytest.raises(zf.LimitError, match=message):
            refused()


def test_arrays_that_do_not_match(data):
    with pytest.raises(zf.DataError, match="179 values for 180"):
        zf.coxph_arrays(data.time, data.status[1:], data.x)
    with pytest.raises(zf.DataError, match="different orders"):
        zf.coxph_arrays(data.time, data.status[::-1], data.x)
