"""Z-residuals, diagnose, plots and the command on fits to times seen at visits."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import special, stats

import zfrail as zf
from zfrail.cli import main
from zfrail.coarse import likelihood

from .test_coarse_inference import MIXED, VISITS, survival_at_ends
from .visits import INTERVALS, grouped, seen_at_visits, visited


def test_a_z_residual_is_uniform_between_the_survival_at_the_ends():
    fit = zf.coxph(f"{INTERVALS} ~ x + z + frailty(id)", MIXED)
    left, right = survival_at_ends(fit, MIXED)
    drawn, wide = special.ndtr(-fit.z_residuals(replicates=20, rng=1).values.T), left > right
    assert drawn[:, ~wide] == pytest.approx(np.tile(left[~wide], (20, 1)))
    places = (drawn - right)[:, wide] / (left - right)[wide]
    assert 0 < places.min() < places.max() < 1
    assert stats.kstest(places.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("distribution", ["gamma", "gaussian"])
def test_on_pairs_only_the_papers_residuals_are_too_narrow(distribution):
    data = visited(1, 2000, 2, 4, distribution, 2)
    fit = grouped(f"x + z + frailty.{distribution}(id)", data)
    sound = [fit.z_residuals(method=method, rng=1) for method in ("posterior", "predictive")]
    for z in sound:
        assert z.test("ks").pvalues[0] > 0.01
        assert z.values.std() == pytest.approx(1, abs=0.03)
    papers = fit.z_residuals(rng=1)
    assert papers.values.std() < 0.95
    with pytest.warns(zf.ReliabilityWarning, match="absorbed"):
        papers.test("sf")


def test_a_held_out_row_is_predicted_by_a_refit_without_it():
    data = visited(2, 8, 4, theta=2).assign(left=lambda d: d.event, right=lambda d: d.event)
    formula = f"{INTERVALS} ~ x + frailty(id, theta = 1)"
    fit = zf.coxph(formula, data, baseline="weibull")
    plugged, averaged = (
        fit.cv_z_residuals(folds="loo", method=m, rng=1) for m in ("conditional", "predictive")
    )
    refit = zf.coxph(formula, data.drop(5), baseline="weibull")
    hazard = refit.predict_cumhaz(data.loc[[5]], [data.event[5]]).iloc[0, 0]
    assert special.ndtr(-plugged.values[5, 0]) == pytest.approx(np.exp(-hazard))
    # Three exact events make the frailty gamma of shape 4, around its fitted value.
    assert special.ndtr(-averaged.values[5, 0]) == pytest.approx((1 + hazard / 4) ** -4)


def test_cross_validation_outlasts_an_interval_with_one_event():
    data = VISITS.copy()
    data.loc[data.index[data.status == 1][0], "time"] = 0.05
    z = grouped("x + (1 | id)", data).cv_z_residuals(folds=3, rng=1)
    assert np.abs(z.values).max() < 4.5


def planted(fault):
    rng = np.random.default_rng(2)
    data = visited(1, 40, 25).assign(u=lambda d: rng.normal(0, 0.5, 40)[d.id])
    clock = rng.exponential(size=1000) / np.exp(
        0.5 * data.x + data.u + 0.4 * data.x**2 * (fault == "form")
    )
    if fault == "drift":
        clock = np.where(data.z, np.where(clock < 0.9, clock / 3, 0.3 + 2 * (clock - 0.9)), clock)
    if fault == "baseline":
        clock = np.expm1(np.minimum(2 * clock, 50)) ** 0.3 / 2
    return data.assign(**seen_at_visits(np.asarray(clock), rng, 5, True))


@pytest.mark.parametrize(
    ("fault", "check", "term"),
    [
        ("form", "functional form", "x"),
        ("drift", "proportional hazards", "z"),
        ("baseline", "baseline", ""),
    ],
)
def test_diagnose_names_the_fault_and_its_advice_mends_it(fault, check, term):
    data, formula = planted(fault), f"{INTERVALS} ~ x + z + (1 | id)"
    baseline = "weibull" if fault == "baseline" else "spline"
    found = zf.diagnose(zf.coxph(formula, data, baseline=baseline), rng=1)
    worst = found.table.sort_values("adjusted").iloc[0]
    assert (worst.check, worst.term, worst.verdict) == (check, term, "problem")
    if fault == "baseline":
        assert 'Refit with baseline="spline"' in worst.note
    else:
        formula = found.repairs.formula.iloc[0]
    mended = zf.diagnose(zf.coxph(formula, data), rng=1)
    assert "problem" not in set(mended.table.verdict)
    assert any("visits depend on the event" in sentence for sentence in mended.unchecked)


def test_a_grouped_fit_is_repaired_as_a_grouped_fit():
    data = visited(1, 40, 25)
    found = zf.diagnose(grouped("exp(x) + z + (1 | id)", data), rng=1)
    best = found.repairs.iloc[0]
    rise = zf.coxph(best.formula, data, ties="grouped").loglik - found.fit.loglik
    assert best.gain == pytest.approx(2 * rise)


def test_the_checks_allow_for_copied_rows_that_cluster_declares():
    copies = VISITS.loc[VISITS.index.repeat(6)].rename_axis("person").reset_index()
    naive, declared = (
        zf.diagnose(grouped(f"x + z{term}", copies), rng=1).table.set_index(["check", "term"])
        for term in ("", " + cluster(person)")
    )
    once = zf.diagnose(grouped("x + z", VISITS), rng=1).table.set_index(["check", "term"])
    for row in [("proportional hazards", "x"), ("interaction", "x:z")]:
        z = [special.ndtri(table.pvalue[row] / 2) for table in (naive, declared, once)]
        assert z[0] == pytest.approx(6**0.5 * z[2], rel=0.05)
        assert z[1] == pytest.approx(z[2], rel=0.2)


@pytest.mark.parametrize(
    ("response", "options"), [("Surv(time, status)", {"ties": "grouped"}), (INTERVALS, {})]
)
def test_every_plot_works_or_refuses(response, options):
    fit = zf.coxph(
        f"{response} ~ x + strata(s) + (1 | id)", MIXED if not options else VISITS, **options
    )
    z = fit.z_residuals(method="posterior", rng=1)
    drawn = [
        zf.plots.hazard_ratios(fit), zf.plots.cluster_effects(fit), zf.plots.theta_profile(fit),
        zf.plots.survival(fit, VISITS[:2]), zf.plots.effect(fit, "x"), zf.plots.qq(z),
        zf.plots.form(fit.form_test("x")), zf.plots.residuals(fit),
    ]  # fmt: skip
    assert all(ax.has_data() for ax in drawn)
    with pytest.raises(zf.OptionError, match="Schoenfeld"):
        zf.plots.schoenfeld(fit, "x")
    pyplot.close("all")
    for transform in ("km", "rank", "identity", "log"):
        assert fit.ph_test(transform=transform).pvalue.between(0.01, 1).all()


def test_the_command_reads_empty_ends_and_writes_a_report(tmp_path, capsys):
    path, formula = tmp_path / "visits.csv", f"{INTERVALS} ~ x + frailty(id)"
    MIXED.assign(left=MIXED.left.mask(MIXED.left == 0)).to_csv(path, index=False)
    model = [str(path), "--formula", formula, "--baseline", "weibull"]
    assert main(["fit", *model, "--json"]) == 0
    record, fit = json.loads(capsys.readouterr().out), zf.coxph(formula, MIXED, baseline="weibull")
    assert (record["baseline"], record["n"]) == ("weibull", len(MIXED))
    assert record["coef"] == pytest.approx(fit.coef.to_dict())
    assert "Weibull baseline" in zf.diagnose(fit, rng=1).to_html()


def test_threads_change_no_bit_and_lanes_change_nothing(monkeypatch):
    def numbers():
        fit = zf.coxph(f"{INTERVALS} ~ x + z + frailty(id)", MIXED)
        z = [fit.z_residuals(method=m, rng=1).values[:, 0] for m in ("posterior", "predictive")]
        return np.r_[fit.coef, fit.se, fit.theta, fit.log_frailty, *z]

    whole = numbers()
    monkeypatch.setattr(likelihood, "ROWS_PER_LANE", 25)
    with zf.threads(1):
        serial = numbers()
    with zf.threads(3):
        assert np.array_equal(numbers(), serial)
    assert serial == pytest.approx(whole, abs=1e-7)


def test_concordance_counts_the_pairs_whose_order_is_known():
    data = (
        MIXED.round({"left": 1, "right": 1, "x": 0})
        .query("right != 0")
        .assign(w=lambda d: 1 + d.index % 3)
    )
    fit = zf.coxph(f"{INTERVALS} ~ x + strata(s)", data, weights="w")
    left, right, s, w, lp = (
        v.to_numpy() for v in (data.left, data.right, data.s, data.w, fit.linear_predictor)
    )
    before = (right[:, None] < left) | ((right[:, None] == left) & (left != right))
    pairs = before * (s[:, None] == s) * np.outer(w, w)
    assert fit.concordance == pytest.approx(
        np.average((1 + np.sign(lp[:, None] - lp)) / 2, weights=pairs)
    )


def test_concordance_when_most_rows_leave_before_the_only_event():
    table = pd.DataFrame({"time": [1, 1, 1, 2, 2, 2], "status": [0, 0, 0, 1, 0, 0], "x": range(6)})
    assert grouped("offset(-x)", table.assign(x=[9, 8, 7, 1, 0, 2])).concordance == 0.5
