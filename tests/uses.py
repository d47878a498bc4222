"""Every public use of a fit, with what must hold of its output whatever the kind of fit."""

import json
import pickle
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import zfrail as zf
from zfrail.model import residuals

from .commands import fit_file
from .kinds import GROUPED, INTERVALS, LEFT, ROWS, table

approx = pytest.approx
TIMES = [0.25, 0.5, 1.0]
NUMBER, NULL = (int, float), type(None)
RELEASED_KEYS = {
    "format": int, "version": str, "formula": (str, NULL), "ties": str, "distribution": (str, NULL),
    "n": int, "n_events": int, "n_dropped": int, "converged": bool, "coef": dict, "se": dict,
    "pvalue": dict, "loglik": float, "marginal_loglik": float, "df": NUMBER, "aic": float,
    "notes": list,
}  # fmt: skip
USES = {}


class Case:
    def __init__(self, kind, folder):
        self.kind, self.folder, self.data, self.fit = kind, folder, table(), kind.fit()
        self.rows, self.labels = self.data.head(3), {}
        if kind.has("arrays"):
            self.rows, self.labels = self.rows[["x", "z"]], {"cluster": self.rows.b}
        # All columns but those that the degenerate kind has no estimate for.
        self.columns = self.fit.coef.index.difference(["twice", "armc"])
        self.weights = self.data.get(kind.options.get("weights"), np.ones(ROWS))

    @cached_property
    def diagnosis(self):
        return zf.diagnose(
            self.fit,
            groups=[] if self.kind.has("arrays") else ["none"] * ("none" not in self.kind.terms),
            rng=1,
        )

    @cached_property
    def z(self):
        return self.fit.z_residuals(replicates=3, rng=1)

    def survival(self, **options):
        return self.fit.predict_survival(self.rows, TIMES, **self.labels, **options)


def use(*names):
    """Register a check, under its own name or once for each of the names given."""

    def register(check):
        for name in names:
            USES[name] = lambda case, name=name: check(case, name.rpartition(":")[2])
        return check

    return register


def finite(values):
    return np.size(values) > 0 and np.isfinite(np.asarray(values, float)).all()


def probabilities(values):
    return np.size(values) > 0 and np.all((np.asarray(values) >= 0) & (np.asarray(values) <= 1))


def clean(text):
    return not {"nan", "inf", "None"} & set(text.replace(",", " ").replace(".", " ").split())


@use("formula", "cov_type", "converged", "n", "n_events", "n_dropped")
def _facts(case, name):
    kind, data = case.kind, case.data
    events = {GROUPED: data.ended.sum(), INTERVALS: data.right.notna().sum(), LEFT: ROWS}
    expected = {
        "formula": None if kind.has("arrays") else kind.formula,
        "cov_type": kind.options.get("cov_type", "robust" if kind.has("robust") else "model"),
        "converged": True, "n": ROWS, "n_dropped": 0,
        "n_events": events.get(kind.response, data.status.sum()),
    }  # fmt: skip
    assert getattr(case.fit, name) == expected[name]


@use("coef", "se", "cov")
def _coefficients(case, _):
    fit, columns = case.fit, case.columns
    cov = fit.cov.loc[columns, columns].to_numpy()
    assert -1.2 < fit.coef.get("z", fit.coef.get("armb")) < 0.1
    assert finite(fit.coef[columns])
    assert cov == approx(cov.T)
    assert np.linalg.eigvalsh(cov)[0] > 0
    assert fit.se[columns].to_numpy() == approx(np.sqrt(cov.diagonal()))


@use("loglik", "marginal_loglik", "df", "aic")
def _likelihoods(case, _):
    fit = case.fit
    assert -np.inf < fit.marginal_loglik <= fit.loglik + 1e-8
    assert 2 - 1e-8 <= fit.df < 60
    assert fit.aic == approx(2 * (fit.df - fit.loglik))


@use("concordance")
def _concordance(case, _):
    assert 0.55 < case.fit.concordance < 0.9


@use("linear_predictor")
def _linear_predictor(case, _):
    assert finite(case.fit.linear_predictor)
    assert case.fit.linear_predictor.index.equals(case.data.index)


@use("predict_linear_predictor")
def _predicted_predictor(case, _):
    found = case.fit.predict_linear_predictor(case.rows, **case.labels)
    assert found.to_numpy() == approx(case.fit.linear_predictor.to_numpy()[:3])


@use("summary")
def _summary(case, _):
    summary = case.fit.summary(level=0.9)
    found = summary.table.loc[case.columns]
    assert found.se.to_numpy() == approx(case.fit.se[case.columns].to_numpy())
    assert np.all((found.lower < found.hazard_ratio) & (found.hazard_ratio < found.upper))
    assert probabilities(found.pvalue)
    assert finite(summary.term_df)
    assert (len(summary.splines) > 0) == case.kind.has("spline")
    assert summary.frailty is None or probabilities(summary.frailty.pvalue)
    assert clean(str(summary)) or case.kind.has("degenerate")
    assert "<pre" in case.fit._repr_html_()


@use("theta", "log_frailty")
def _one_intercept(case, name):
    found, fit = getattr(case.fit, name), case.fit
    expected = {
        "theta": fit.variance_components.estimate.sum(),
        "log_frailty": [u for effects in fit.random_effects.values() for u in effects.iloc[:, 0]],
    }
    assert found == approx(expected[name]) if name == "theta" else list(found) == expected[name]


@use("kendall_tau")
def _kendall_tau(case, _):
    assert case.fit.kendall_tau == approx(case.fit.theta / (case.fit.theta + 2))


@use("frailty_test")
def _frailty_test(case, _):
    assert (case.fit.frailty_test().pvalue < 0.01) == (case.fit.theta > 0)


@use("theta_interval")
def _theta_interval(case, _):
    found = case.fit.theta_interval()
    assert found == approx(tuple(case.fit.variance_intervals().iloc[0][["lower", "upper"]]), 1e-3)


@use("theta_profile")
def _theta_profile(case, _):
    top, beyond = case.fit.theta_profile([case.fit.theta, 2 * case.fit.theta + 0.1])
    penalty = case.fit.marginal_loglik - top
    assert 0 < penalty < 5 if case.kind.has("spline") else penalty == approx(0, abs=1e-4)
    assert -np.inf < beyond < top


@use("variance_components", "random_effects")
def _components(case, _):
    found, effects = case.fit.variance_components, case.fit.random_effects
    assert found.empty == case.kind.has("unclustered")
    named = [(group, term) for group, columns in effects.items() for term in columns]
    variances = found[found.kind == "variance"]
    assert named == list(zip(variances.group, variances.term, strict=True))
    for (group, term), variance in zip(named, variances.estimate, strict=True):
        assert 0 <= variance < 3
        assert (effects[group][term].std() > 0) == (variance > 0)


@use("variance_intervals")
def _variance_intervals(case, _):
    found = case.fit.variance_intervals()
    found = found[~found.group.isin(case.kind.options.get("theta", {}))]
    assert found.empty == case.kind.has("unclustered")
    assert np.all((found.lower <= found.estimate) & (found.estimate <= found.upper))
    assert np.all(np.isfinite(found.upper) & (found.lower < found.upper))


@use("cluster_effects")
def _cluster_effects(case, _):
    assert finite(case.fit.cluster_effects())


@use("cluster_effects:by group")
def _effects_by_group(case, _):
    for group, effects in case.fit.random_effects.items():
        found = case.fit.cluster_effects(group=group, term=effects.columns[-1])
        assert found.iloc[:, 0].sum() == ROWS
        assert found.log_frailty.to_numpy() == approx(effects.iloc[:, -1].to_numpy())
        assert np.all(found.se < 2)


@use("baseline_cumhaz")
def _baseline(case, _):
    found = case.fit.baseline_cumhaz()
    steps = found.groupby(level=0).diff() if found.index.nlevels > 1 else found.diff()
    assert finite(found)
    assert steps.min() >= 0 < steps.max()


@use("predict_survival", "predict_cumhaz")
def _predictions(case, name):
    marginal = {"marginal": name == "predict_cumhaz"}
    labels = {} if marginal["marginal"] else case.labels
    survival = case.fit.predict_survival(case.rows, TIMES, **labels, **marginal).to_numpy()
    hazard = case.fit.predict_cumhaz(case.rows, TIMES, **labels, **marginal).to_numpy()
    assert survival == approx(np.exp(-hazard))
    assert np.all(np.diff(np.c_[np.ones(3), survival, np.zeros(3)]) < 0)


@use("predict_survival:new levels")
def _new_levels(case, _):
    """A row all of whose levels are new is averaged over them, as a marginal one is."""
    new = {"cluster": [99] * 3} if case.labels else {}
    rows = case.rows if new else case.rows.assign(a=99, b=99, c=99, none=99)
    found = case.fit.predict_survival(rows, TIMES, **new).to_numpy()
    assert found == approx(case.fit.predict_survival(case.rows, TIMES, marginal=True).to_numpy())


@use("survival_curves", "survival_curves:marginal")
def _curves(case, name):
    options = {"marginal": True} if name == "marginal" else case.labels
    ties = "breslow" if case.kind.options.get("ties") == "breslow" else "efron"
    found = case.fit.survival_curves(case.rows, times=TIMES, **options)
    expected = case.fit.predict_survival(case.rows, TIMES, method=ties, **options)
    assert found.survival.to_numpy() == approx(expected.to_numpy().ravel(), 1e-5)
    assert np.all((found.lower < found.survival) & (found.survival < found.upper))
    assert probabilities(found[["lower", "upper"]])


@use(*(f"residuals:{kind}" for kind in residuals.PER_ROW + residuals.PER_COLUMN))
def _residuals(case, kind):
    found = case.fit.residuals(kind)
    found = found[case.columns] if found.ndim == 2 else found
    assert finite(found)
    assert len(found) == (case.fit.n_events if "schoenfeld" in kind else ROWS)
    if kind == "martingale" or (kind == "score" and "z" in found):
        values = found if kind == "martingale" else found.z
        # An interval's residual is at the frailty's mode, where the fit averages over it.
        averaged = case.kind.has("inexact") and not case.kind.has("unclustered")
        assert abs(case.weights @ values) < (ROWS / 100 if averaged else 1e-3)


def _near_normal(z):
    assert z.index.equals(table().index)
    assert abs(z.values.mean()) < 0.2
    assert 0.8 < z.values.std() < 1.2
    assert probabilities([z.test("sw").p_min, z.test("aov", by="x").p_min, z.test("aov").p_min])


@use(*(f"z_residuals:{method}" for method in ("conditional", "posterior", "predictive")))
def _z_residuals(case, method):
    _near_normal(case.fit.z_residuals(replicates=2, rng=1, method=method))


@use("cv_z_residuals:predictive", "cv_z_residuals:conditional")
def _cv_z_residuals(case, method):
    _near_normal(case.fit.cv_z_residuals(folds=3, rng=1, method=method))


@use("censored_sf_test")
def _censored_sf_test(case, _):
    assert probabilities(case.fit.censored_sf_test().pvalue)


@use("form_test:x", "form_test:lp")
def _form_test(case, by):
    assert 1e-4 < case.fit.form_test(by).pvalue <= 1


@use("ph_test")
def _ph_test(case, _):
    found = case.fit.ph_test()
    assert probabilities(found.pvalue[found.df > 0])
    assert found.df["GLOBAL"] > 0


@use("zf.anova")
def _anova(case, _):
    found = zf.anova(case.fit)
    short = found.loglik.iloc[-1] - case.fit.marginal_loglik
    assert 0 < short < 2 if case.kind.has("reml") else short == approx(0, abs=1e-4)
    assert probabilities(found.pvalue[found.df > 0])


@use("zf.anova:between")
def _anova_between(case, _):
    larger = case.kind._replace(terms=f"{case.kind.terms} + I(x * z)", traits="").fit()
    found = zf.anova(case.fit, larger).iloc[1]
    gain = larger.marginal_loglik - case.fit.marginal_loglik
    assert found.chisq == approx(2 * gain, abs=0.5 if case.kind.has("reml") else 1e-4)
    assert found.df == approx(1, abs=0.1)
    assert probabilities(found.pvalue)


@use("pickle")
def _pickle(case, _):
    again = pickle.loads(pickle.dumps(case.fit))
    assert str(again) == str(case.fit)
    assert again.predict_survival(case.rows, TIMES, **case.labels).equals(case.survival())


@use("zf.diagnose")
def _diagnose(case, _):
    found = case.diagnosis
    tested = found.table.dropna(subset="pvalue")
    assert probabilities(tested[["pvalue", "adjusted"]])
    assert len(tested) > 2
    assert not set(found.table.verdict[found.table.pvalue.isna()]) & {"ok"}
    assert clean(str(found))
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@use(
    *(
        f"Diagnosis.{name}"
        for name in ("table", "repairs", "alternatives", "outlying_rows", "outlying_clusters")
    )
)
def _diagnosis_tables(case, name):
    found = getattr(case.diagnosis, name.removeprefix("Diagnosis."))
    for one in found.values() if isinstance(found, dict) else [found]:
        assert isinstance(one, pd.DataFrame)
        assert "outlying" not in name or one.pvalue.between(0, 1).all()


@use("Diagnosis.sentences", "Diagnosis.unchecked")
def _diagnosis_words(case, name):
    for sentence in getattr(case.diagnosis, name.removeprefix("Diagnosis.")):
        assert clean(sentence)


def _is_the_record_of(record, case):
    fit, one = case.fit, {"theta": float, "n_clusters": int}
    types = RELEASED_KEYS | (dict.fromkeys(one, NULL) if case.kind.has("several") else one)
    assert [key for key, kind in types.items() if not isinstance(record[key], kind)] == []
    for key in ("coef", "se"):
        assert [record[key][c] for c in case.columns] == approx(
            list(getattr(fit, key)[case.columns]), rel=1e-4, abs=1e-6
        )
    assert record["cov_type"] == fit.cov_type
    assert (record["reference_df"] is not None) == ("df" in fit.summary().table)
    assert bool(record["splines"]) == case.kind.has("spline")
    variances = [row["estimate"] for row in record["variance_components"]]
    assert variances == approx(list(fit.variance_components.estimate), rel=1e-4)
    assert list(record["random_effects"]) == list(record["levels"]) == list(fit.random_effects)
    for group, effects in fit.random_effects.items():
        found = pd.DataFrame(record["random_effects"][group]["effects"])
        assert np.sort(found, axis=0) == approx(np.sort(effects, axis=0), abs=1e-4)


@use("Diagnosis.to_json")
def _to_json(case, _):
    record = json.loads(case.diagnosis.to_json())
    assert len(record["checks"]) == len(case.diagnosis.table)
    _is_the_record_of(record["fit"] | {key: record[key] for key in ("format", "version")}, case)


@use("Diagnosis.to_html")
def _to_html(case, _):
    page = case.diagnosis.to_html()
    assert "<img" in page
    assert ">nan<" not in page
    assert all(group in page for group in case.fit.random_effects)


@use("command line")
def _command_line(case, _):
    flags, options = [], dict(case.kind.options)
    case.data.to_csv(case.folder / "data.csv", index=False)
    for group, matrix in options.pop("kinship", {}).items():
        matrix.to_csv(case.folder / "kinship.csv")
        flags += ["--kinship", f"{group}={case.folder / 'kinship.csv'}"]
    for group, variance in options.pop("theta", {}).items():
        flags += ["--theta", f"{group}={variance}"]
    for name, value in options.items():
        flags += [f"--{name.replace('_', '-')}", value]
    outcome = fit_file(case.folder / "data.csv", case.kind.formula, *flags)
    assert outcome.status == 0, outcome.said
    _is_the_record_of(outcome.record, case)


PLOTS = {
    "boxplots": lambda case: (case.z, "x"),
    "cluster_effects": lambda case: (case.fit,),
    "cox_snell": lambda case: (case.fit,),
    "effect": lambda case: (case.fit, "x"),
    "form": lambda case: (case.fit.form_test("x"),),
    "hazard_ratios": lambda case: (case.fit,),
    "pvalue_histogram": lambda case: (case.z.test("sw"),),
    "qq": lambda case: (case.z,),
    "residuals": lambda case: (case.fit,),
    "schoenfeld": lambda case: (case.fit, "armb" if case.kind.has("degenerate") else "z"),
    "survival": lambda case: (case.fit, case.rows),
    "theta_profile": lambda case: (case.fit,),
}


def _has_ink(ax):
    drawn = [line.get_xydata() for line in ax.lines] + [c.get_offsets() for c in ax.collections]
    assert ax.patches or any(np.isfinite(points).any() for points in drawn)
    assert finite([*ax.get_xlim(), *ax.get_ylim()])


@use(*(f"plots.{name}" for name in PLOTS))
def _plot(case, name):
    name = name.removeprefix("plots.")
    options = case.labels if name == "survival" else {}
    _has_ink(getattr(zf.plots, name)(*PLOTS[name](case), ax=Figure().add_subplot(), **options))


@use("plots.compare_models", "plots.compare_pvalues")
def _panels(case, name):
    """All on one set of axes, which is quicker to make."""
    panels, options = (3, {"replicates": 5}) if name.endswith("pvalues") else (4, {})
    draw, ax = getattr(zf.plots, name.removeprefix("plots.")), Figure().add_subplot()
    draw({"a": case.fit}, rng=1, ax=np.full((panels, 1), ax), **options)
    _has_ink(ax)
