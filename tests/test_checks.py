"""The checks for interactions, clustering, slopes, confounding and influence."""

import math

import numpy as np
import pytest
from scipy import stats

import zfrail as zf
from zfrail.diagnostics.added_variance import variance_test
from zfrail.diagnostics.drift_shapes import better_of_two
from zfrail.diagnostics.pvalues import holm
from zfrail.diagnostics.scores import scores_of

from .centres import TRUE_CENTRES, Centres, confounded, fading, levels
from .samples import clustered, repeated

MODEL = "Surv(time, status) ~ x + z"


def pvalue(found, check, term):
    return found.table.set_index(["check", "term"]).pvalue[check, term]


def test_weighted_holm():
    # In order of p / weight: 0.01 / 0.5 * 1, then 0.02 / 0.4 * 0.5, then 0.015 / 0.1 * 0.1.
    adjusted = holm(np.array([0.015, 0.01, 0.02]), np.array([0.1, 0.5, 0.4]))
    assert adjusted == pytest.approx([0.025, 0.02, 0.025])


@pytest.mark.parametrize("effects", ["", " + frailty(id, theta = 0.5)", " + tt(x, t)"])
def test_scores_are_the_slope_and_curvature_of_the_profile_likelihood(data, effects):
    scores, column = scores_of(zf.coxph(MODEL + effects, data)._estimate), data.o.to_numpy()
    low, middle, high = (
        zf.coxph(f"{MODEL} + offset({step} * o){effects}", data).marginal_loglik
        for step in (-0.01, 0, 0.01)
    )
    score, variance = scores.of_columns(column[None])
    assert score[0] == pytest.approx((high - low) / 0.02, 1e-3)
    assert variance[0, 0] == pytest.approx((2 * middle - low - high) / 1e-4, 1e-3)
    assert column @ scores.times(column) == pytest.approx(variance[0, 0])


@pytest.mark.parametrize(("clusters", "tolerance"), [(20, 0.06), (150, 0.2)])
def test_the_variance_test_against_the_whole_matrix(clusters, tolerance):
    """The tail is simulated from the eigenvalues. With 150 levels the traces are estimated."""
    data = clustered(2, clusters, 3000 // clusters, digits=6, theta=0.006)
    scores = scores_of(zf.coxph(MODEL, data)._estimate)
    codes = data.id.to_numpy()
    score, variance = scores.of_columns((codes == np.arange(clusters)[:, None]) * 1.0)
    drawn = np.random.default_rng(0).chisquare(1, (20_000, clusters)) @ np.linalg.eigvalsh(variance)
    found = variance_test(scores, codes, np.ones((1, len(data))), None)
    expected = np.mean(drawn > score @ score)
    assert 0.002 < expected < 0.9
    assert stats.norm.isf(found) == pytest.approx(stats.norm.isf(expected), abs=tolerance)


@pytest.mark.parametrize(("df", "correlation"), [(1, 0.95), (1, 0.7), (4, 0.95), (4, -0.9), (2, 1)])
def test_the_better_of_two_statistics_against_simulation(df, correlation):
    first, other = np.random.default_rng(0).normal(size=(2, 400_000, df))
    second = correlation * first + (1 - correlation**2) ** 0.5 * other
    height = stats.chi2.isf(0.01, df)
    expected = np.mean(np.maximum((first**2).sum(1), (second**2).sum(1)) > height)
    assert 0.95 < better_of_two(height, df, correlation) / expected < 1.15


def test_the_two_shapes_of_drift_against_sums_over_risk_sets():
    data = Centres(30, 30, variance=0, change=fading).draw(np.random.default_rng(1))
    data = data.sort_values("time")
    fit = zf.coxph("Surv(time, status) ~ x3", data)
    x, dead, n = data.x3.to_numpy(), data.status.to_numpy(), len(data)
    risk = np.exp(fit.coef.iloc[0] * x)
    mean = (np.cumsum((risk * x)[::-1]) / np.cumsum(risk[::-1]))[::-1][dead]
    residuals, information = x[dead] - mean, mean * (1 - mean)
    surviving = np.cumprod(np.append(1, 1 - dead / np.arange(n, 0, -1)))[:-1][dead]
    share = (np.arange(dead.sum()) + 0.5) / dead.sum()
    shapes = np.array([1 - surviving, share.clip(0.25, 0.75)])
    shapes -= np.average(shapes, 1, information)[:, None]
    variance = shapes * information @ shapes.T
    z = np.abs(shapes @ residuals) / np.sqrt(np.diag(variance) * (1 + 1 / dead.sum()))
    angle = np.arccos(variance[0, 1] / np.sqrt(np.diag(variance).prod()))
    expected = 2 * stats.norm.sf(z.max()) + angle / np.pi * np.exp(-(z.max() ** 2) / 2)
    assert z[1] > z[0] > 2
    found = pvalue(zf.diagnose(fit, rng=1), "proportional hazards", "x3")
    assert found == pytest.approx(expected, 1e-5)


def test_confounding_can_be_found_with_few_clusters():
    def change(data, rng):
        data["x1"] += data.cluster / 2
        data["eta"] -= data.cluster / 2

    _, fit = Centres(8, 100, variance=0.02, change=change).fit(np.random.default_rng(1))
    assert zf.diagnose(fit, rng=1).repairs.check[0] == "cluster confounding"


def test_a_cluster_mean_is_not_tested_on_episodes():
    data = clustered(1, 30, 6, digits=4).sort_values(["id", "time"]).drop_duplicates(["id", "time"])
    data["start"] = data.groupby("id").time.shift(fill_value=0.0)
    found = zf.diagnose(zf.coxph("Surv(start, time, status) ~ x + frailty(id)", data), rng=1)
    assert "cluster confounding" not in set(found.table.check)
    assert "split into rows" in " ".join(found.unchecked)


def test_counts_give_the_verdict_of_the_rows_that_they_stand_for():
    design = TRUE_CENTRES["3,000 people as counts, five visits"]
    data, fit = design.fit(np.random.default_rng(1))
    whole = zf.coxph(design.formula, repeated(data.assign(w=data["count"])))
    ours, theirs = (zf.diagnose(one, rng=1) for one in (fit, whole))
    assert ours.sentences[0] == theirs.sentences[0]
    assert set(ours.table.verdict) == {"ok"}
    assert ours.outlying_rows.index.is_unique
    for test in [("interaction", "x1:x3"), ("random slope", "x2"), ("cluster confounding", "x1")]:
        assert pvalue(ours, *test) == pytest.approx(pvalue(theirs, *test), abs=0.2)


def test_rare_levels_withhold_nothing():
    data = TRUE_CENTRES["levels of 2 to 10 rows"].draw(np.random.default_rng(1))
    data.loc[data.f.isin(["c", "d"]), "status"] = False
    with pytest.warns(zf.ConvergenceWarning):
        fit = zf.coxph("Surv(time, status) ~ x1 + x2 + x3 + f + frailty(cluster)", data)
    found = zf.diagnose(fit, rng=1)
    assert "withheld" not in set(found.table.verdict)
    assert 0 < pvalue(found, "proportional hazards", "f") < 1


def test_cluster_makes_the_checks_allow_for_dependence():
    """Five copies of each row hold no more evidence than one."""
    data = clustered(1, 40, 8, digits=6, theta=0).assign(row=range(320), w=5)
    once = zf.diagnose(zf.coxph(MODEL, data), rng=1)
    copies = zf.coxph(f"{MODEL} + cluster(row)", repeated(data), ties="breslow")
    copies = zf.diagnose(copies, groups=["row", "id"], rng=1)
    for test in [("interaction", "x:z"), ("functional form", "x"), ("proportional hazards", "z")]:
        assert pvalue(copies, *test) == pytest.approx(pvalue(once, *test), abs=0.15)
    assert pvalue(copies, "omitted clustering", "id") > 0.01
    assert "cluster(row) allow for it" in " ".join(copies.unchecked)


def test_the_labels_and_order_of_rows_do_not_matter():
    design = Centres(100, 6, change=levels(), groups=("hospital", "surgeon"))
    data, fit = design.fit(np.random.default_rng(1))
    other = data.sample(frac=1, random_state=1).assign(cluster=lambda d: 7 * d.cluster % 100)
    one, two = (
        zf.diagnose(each, groups=design.groups, rng=1).table[1:]
        for each in (fit, zf.coxph(design.formula, other))
    )
    assert one.pvalue.to_numpy() == pytest.approx(two.pvalue.to_numpy(), 1e-4)


def test_bad_groups(fit, data):
    with pytest.raises(zf.OptionError, match="Did you mean 'start'"):
        zf.diagnose(fit, groups=["strat"])
    with pytest.raises(zf.OptionError, match="names of columns"):
        zf.diagnose(fit, groups=[data.s])
    with pytest.raises(zf.DataError, match="one is constant"):
        zf.diagnose(zf.coxph(fit.formula, data.assign(one=1)), groups="one")
    with pytest.raises(zf.OptionError, match="a formula"):
        zf.diagnose(zf.coxph_arrays(data.time, data.status, data.x), groups=["s"])


def test_a_check_that_cannot_run_says_why_and_the_others_go_on(data):
    fit = zf.coxph(
        f"{MODEL} + strata(s) + frailty(id)", data.assign(row=data.index, s=data.id // 5)
    )
    found = zf.diagnose(fit, groups=["id", "s", "row", "w"], rng=1)
    table = found.table.query("check == 'omitted clustering'")
    assert dict(zip(table.term, table.verdict, strict=True)) == {
        "s": "withheld", "row": "withheld", "w": "ok",
    }  # fmt: skip
    assert math.isnan(pvalue(found, "omitted clustering", "s"))
    assert "the model has effects for it" in found.unchecked[0]
    assert found.sentences[0].startswith("No problem found")
    assert found.unchecked[-1] in found.sentences


def test_what_is_constant_in_a_cluster_is_named_as_unexamined():
    data = Centres(change=confounded(0.5)).draw(np.random.default_rng(1))
    fit = zf.coxph(
        "Surv(time, status) ~ x2 + arm + (1 | cluster)", data.assign(arm=data.cluster % 2)
    )
    assert "constant within it: arm" in " ".join(zf.diagnose(fit, rng=1).unchecked)


def test_long_survivors_that_move_a_coefficient_are_named():
    data = Centres(variance=0, censoring_rate=0.05).draw(np.random.default_rng(1))
    rows = (data.x1 - data.x2).nlargest(3).index
    data.loc[rows, "time"] = data.time.max() + 1
    fit = zf.coxph("Surv(time, status) ~ x1 + x2 + x3", data)
    note = zf.diagnose(fit, rng=1).table.set_index(["check", "term"]).note["influential rows", "x1"]
    assert all(f"{row} (x1" in note for row in rows)
    assert f"{zf.coxph(fit.formula, data.drop(rows)).coef.x1:.3g} without" in note
