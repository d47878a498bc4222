"""Fits to times seen at visits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import zfrail as zf

from .visits import INTERVALS, grouped, log_gamma_closed_form, seen_at_visits, visited


@pytest.fixture(scope="module")
def visits():
    return visited(3, 40, 6, theta=1)


@pytest.fixture(scope="module")
def own_visits():
    return visited(4, 40, 6, theta=1, irregular=True)


def assert_same(fit, other, loglik=True):
    assert fit.converged
    assert other.converged
    assert fit.coef.to_numpy() == pytest.approx(other.coef.to_numpy(), abs=1e-6)
    assert fit.se.to_numpy() == pytest.approx(other.se.to_numpy(), abs=1e-6)
    assert fit.theta == pytest.approx(other.theta, abs=1e-6)
    assert not loglik or fit.marginal_loglik == pytest.approx(other.marginal_loglik, abs=1e-6)


def test_one_visit_by_hand():
    """Half of one arm fail and three quarters of the other: hazards of log 2 and log 4."""
    table = pd.DataFrame(
        {"time": 1, "status": [1, 0, 1, 0], "x": [0, 0, 1, 1], "n": [10, 10, 15, 5]}
    )
    fit = grouped("x", table, weights="n")
    assert fit.coef.x == pytest.approx(np.log(2))
    assert fit.se.x**2 == pytest.approx(1 / 20 / np.log(2) ** 2 + 3 / 20 / np.log(4) ** 2)
    assert fit.marginal_loglik == pytest.approx(np.log([0.5, 0.75, 0.25]) @ [20, 15, 5])
    assert fit.baseline_cumhaz().to_dict() == pytest.approx({1: np.log(2)})
    assert (fit.df, fit.aic) == (2, pytest.approx(4 - 2 * fit.marginal_loglik))


def test_without_covariates_it_is_kaplan_meier_with_greenwoods_band(visits):
    fit, times = grouped("1", visits), np.unique(visits.time)
    at_risk = np.array([(visits.time >= time).sum() for time in times])
    events = visits.groupby("time").status.sum().to_numpy()
    survival = np.cumprod(1 - events / at_risk)
    assert fit.predict_survival(visits[:1], times).iloc[0].to_numpy() == pytest.approx(survival)
    error = np.sqrt(np.cumsum(events / at_risk / (at_risk - events))) / -np.log(survival)
    curves = fit.survival_curves(visits[:1], times=times)
    assert curves.lower.to_numpy() == pytest.approx(survival ** np.exp(1.959964 * error))
    assert curves.upper.to_numpy() == pytest.approx(survival ** np.exp(-1.959964 * error))


def test_a_free_baseline_on_overlapping_intervals_is_turnbulls(own_visits):
    data = own_visits[:60].round({"left": 1, "right": 1}).query("left != right")
    ends = np.r_[np.unique(data.right.dropna()), 9]
    inside = (data.left.to_numpy()[:, None] < ends) & ~(data.right.to_numpy()[:, None] < ends)
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(20_000):
        mass *= np.mean(inside / (inside @ mass)[:, None], axis=0)
    fit = zf.coxph(f"{INTERVALS} ~ 1", data, ties="grouped")
    assert fit.marginal_loglik == pytest.approx(np.log(inside @ mass).sum(), abs=1e-6)


@pytest.mark.parametrize("baseline", [None, "weibull"])
def test_a_gamma_fit_is_the_maximum_of_the_closed_form(baseline):
    data = visited(5, 40, 3, 3, "gamma", 1)
    fit, clusters = grouped("x + frailty(id)", data, baseline=baseline), data.groupby("id").indices
    visit, status, x = np.rint(3 * data.time).astype(int), data.status.to_numpy(), data.x.to_numpy()

    def loglik(point):
        beta, theta, *rest = point
        hazard = np.append(0, np.cumsum(np.exp(rest)))
        if baseline:
            hazard = np.exp(rest[0]) * (np.arange(4) / 3) ** rest[1]
        survived = hazard[visit - status] * np.exp(beta * x)
        gap = np.where(status, hazard[visit] * np.exp(beta * x) - survived, np.inf)
        return sum(log_gamma_closed_form(survived[k], gap[k], theta) for k in clusters.values())

    hazard = fit.baseline_cumhaz().to_numpy()
    rest = np.log(np.diff(hazard, prepend=0))
    if baseline:
        rest = np.log(hazard[2]), np.log(hazard[2] / hazard[0]) / np.log(3)
    point = np.r_[fit.coef.x, fit.theta, rest]
    assert loglik(point) == pytest.approx(fit.marginal_loglik, abs=1e-7)
    steps = 1e-3 * np.eye(len(point))
    assert [loglik(point + h / 10) - loglik(point - h / 10) for h in steps] == pytest.approx(
        0 * point, abs=1e-8
    )
    bend = [
        [
            sum(a * b * loglik(point + a * h + b * k) for a in (1, -1) for b in (1, -1))
            for h in steps
        ]
        for k in steps
    ]
    assert fit.se.x**2 == pytest.approx(np.linalg.inv(-np.array(bend) / 4e-6)[0, 0], rel=1e-4)


def test_three_ways_to_write_common_visits_agree(visits):
    fit = grouped("x + z + frailty.gaussian(id)", visits)
    assert_same(fit, grouped("x + z + (1 | id)", visits))
    assert_same(fit, zf.coxph(f"{INTERVALS} ~ x + z + (1 | id)", visits))
    assert_same(fit, zf.coxph(f"{INTERVALS} ~ x + z + (1 | id)", visits, ties="grouped"))
    arrays = visits.time, visits.status, visits[["x", "z"]], visits.id
    assert_same(fit, zf.coxph_arrays(*arrays, ties="grouped", distribution="gaussian"))


def test_open_ends_may_be_missing_zero_or_infinite(own_visits):
    formula = f"{INTERVALS} ~ x + z + frailty(id)"
    fit, left, right = zf.coxph(formula, own_visits), own_visits.left, own_visits.right
    assert (fit.n, fit.n_events) == (len(own_visits), own_visits.status.sum())
    assert_same(fit, zf.coxph(formula, own_visits.assign(left=left.mask(left == 0))))
    infinite = own_visits.assign(left=left.mask(left == 0, -np.inf), right=right.fillna(np.inf))
    assert_same(fit, zf.coxph(formula, infinite))
    assert_same(fit, zf.coxph(formula, own_visits.astype({"right": "Float64"})))


def test_left_censoring_is_an_interval_from_zero(own_visits):
    data = own_visits.assign(time=own_visits.event.clip(0.3), status=own_visits.event > 0.3)
    data = data.assign(left=data.time.where(data.status), right=data.time)
    fit = zf.coxph('Surv(time, status, type = "left") ~ x + frailty(id)', data)
    assert_same(fit, zf.coxph(f"{INTERVALS} ~ x + frailty(id)", data))
    assert f"{np.sum(~data.status)} left-censored" in str(fit)


def test_narrow_intervals_tend_to_exact_times(own_visits):
    formula, event = f"{INTERVALS} ~ x + z + frailty(id)", own_visits.event
    exact = zf.coxph(formula, own_visits.assign(left=event, right=event), baseline="weibull")
    narrow = zf.coxph(
        formula, own_visits.assign(left=event, right=event * (1 + 1e-7)), baseline="weibull"
    )
    assert_same(exact, narrow, loglik=False)
    assert narrow.loglik - exact.loglik == pytest.approx(np.log(1e-7 * event).sum(), abs=1e-4)


@pytest.mark.parametrize(
    "options", [{"ties": "grouped"}, {"baseline": "spline"}, {"baseline": "weibull"}]
)
def test_units_order_weights_and_splitting_change_nothing(options):
    data = visited(6, 30, 6, 15, theta=1).assign(start=0.0, w=lambda d: 1 + d.index % 3)
    formula = "Surv(start, time, status) ~ x + z + frailty(id)"
    fit = zf.coxph(formula, data, weights="w", **options)
    copies = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=1)
    assert_same(fit, zf.coxph(formula, copies, **options))
    moved = data.assign(time=data.time * 365.25, x=data.x + 2000)
    assert_same(fit, zf.coxph(formula, moved, weights="w", **options), loglik="ties" in options)
    cut = np.unique(data.time)[3]
    late = data[data.time > cut]
    split = pd.concat(
        [data.drop(late.index), late.assign(time=cut, status=0), late.assign(start=cut)]
    )
    assert_same(fit, zf.coxph(formula, split, weights="w", **options))


@pytest.mark.parametrize("terms", ["x + z", "x + z + frailty(id)", "x + z + (1 | id)"])
@pytest.mark.parametrize("response", ["Surv(time, status)", INTERVALS])
def test_intervals_in_which_nobody_or_everybody_fails_are_ordinary(visits, terms, response):
    """Nobody fails by 0.1 or between 0.4 and 0.5, and all who are left fail by 2."""
    ties = "efron" if response == INTERVALS else "grouped"
    data = visits.assign(left=visits.left.replace({0: 0.1, 0.4: 0.5}))
    data.loc[(data.status == 0) & np.isclose(data.time, 0.4), "time"] = 0.5
    last = np.flatnonzero((data.status == 0) & (data.time == 1))
    data.loc[last, ["time", "right", "status"]] = 2, 2, 1
    early = visits[:3].assign(time=0.1, left=0.1, right=np.nan, status=0)
    fit = zf.coxph(f"{response} ~ {terms}", pd.concat([data, early]), ties=ties)
    assert_same(fit, zf.coxph(f"{response} ~ {terms}", visits, ties=ties))
    curves = fit.survival_curves(visits[:1], times=[0.1, 0.4, 0.5, 2], marginal=True)
    assert curves.survival[1] == pytest.approx(curves.survival[2])
    ends = curves.loc[[0, 3], ["survival", "lower", "upper"]].to_numpy()
    assert ends == pytest.approx(np.array([[1, 1, 1], [0, 0, 0]]), abs=1e-6)
    assert np.isfinite(fit.residuals("deviance")).all()
    assert np.isfinite(fit.z_residuals(method="predictive", rng=1).values).all()
    assert fit.baseline_cumhaz().iloc[-1] > 15


def test_those_who_enter_after_everybody_failed_still_count(visits):
    first = visits.assign(start=0.0, status=visits.status | (visits.time == 1))
    second = visits.assign(start=1.0, time=visits.time + 1)
    fit = zf.coxph("Surv(start, time, status) ~ x + z", pd.concat([first, second]), ties="grouped")
    apart = pd.concat([first.assign(s=0), visits.assign(s=1)])
    assert_same(fit, grouped("x + z + strata(s)", apart))


def test_a_spline_follows_a_hazard_that_pauses_and_one_that_starts_late():
    rng = np.random.default_rng(7)
    x = rng.normal(size=4000)
    clock = rng.exponential(size=4000) / np.exp(x)
    event = np.where(clock > 0.3, clock + 0.4, clock)
    data = seen_at_visits(event, rng, 20, True, 1.5).assign(x=x)
    fit, weibull = (zf.coxph(f"{INTERVALS} ~ x", data, baseline=b) for b in ("spline", "weibull"))
    times = np.array([0.15, 0.4, 0.6, 0.9, 1.3])
    truth = np.exp(-np.where(times > 0.7, times - 0.4, np.minimum(times, 0.3)))
    errors = [
        np.abs(f.predict_survival(data[:1] * 0, times).iloc[0] - truth) for f in (fit, weibull)
    ]
    assert errors[0].max() < errors[1].max() / 2
    assert abs(fit.coef.x - 1) < 3 * fit.se.x
    aged = pd.DataFrame({"start": 50 + rng.random(4000), "x": x}).eval("stop = start + @clock")
    late = zf.coxph("Surv(start, stop, stop > 0) ~ x", aged, baseline="spline")
    assert late.converged
    assert abs(late.coef.x - 1) < 3 * late.se.x


def test_a_spline_stays_level_where_nobody_fails():
    """Its rises there are held at zero, and the likelihood would fall if they were let go."""
    data = visited(9, 300, 3)
    event = np.where(data.event > 0.4, data.event + 2, data.event)
    data = data.assign(**seen_at_visits(event, np.random.default_rng(1), 4, True, 3))
    fit = zf.coxph(f"{INTERVALS} ~ x + z + (1 | id)", data)
    state = fit._estimate.likelihood().at(fit._estimate.point)
    held = state.point == 0
    assert fit.converged
    assert held.any()
    assert np.all(state.gradient[held] < 0)
    assert state.gradient[~held] == pytest.approx(0, abs=1e-5)
    assert np.all(np.diff(fit.baseline_cumhaz()) > -1e-12)


def test_theta_is_exactly_zero_on_the_boundary(visits):
    # Each pair holds an early and a late outcome, so pairs differ less than by chance.
    rank = (visits.time - visits.status / 10).rank(method="first")
    data = visits.assign(id=np.minimum(rank, len(rank) + 1 - rank))
    for term in ("frailty(id)", "(1 | id)"):
        fit = grouped(f"x + z + {term}", data)
        assert_same(fit, grouped("x + z", data))
        assert (fit.theta, fit.frailty_test().pvalue, fit.theta_interval().lower) == (0, 1, 0)
        assert not fit.log_frailty.any()


@pytest.mark.parametrize("term", ["frailty(id{})", "frailty.gaussian(id{})"])
def test_thetas_interval_and_test_come_from_fits_at_fixed_theta(own_visits, term):
    def fit_at(theta):
        fixed = "" if theta is None else f", theta = {theta!r}"
        return zf.coxph(f"{INTERVALS} ~ x + z + {term.format(fixed)}", own_visits)

    fit = fit_at(None)
    for end in fit.theta_interval(0.9):
        assert 2 * (fit.marginal_loglik - fit_at(end).marginal_loglik) == pytest.approx(2.705543)
    gain = 2 * (fit.marginal_loglik - fit_at(0).marginal_loglik)
    assert fit.frailty_test().pvalue == pytest.approx(special.chdtrc(1, gain) / 2)
    assert fit_at(0.1).theta_interval() == pytest.approx(fit.theta_interval(), rel=1e-6)
    best = optimize.minimize_scalar(lambda t: -fit.theta_profile([t]).item(), bounds=(0.1, 3))
    assert fit.theta == pytest.approx(best.x, abs=1e-4)
    assert tuple(fit.variance_intervals().iloc[0, -2:]) == pytest.approx(fit.theta_interval())


def test_aliased_columns_and_a_stratum_without_events(visits):
    data = visits.assign(s=visits.index % 2, twice=2 * visits.x)
    data.loc[(data.status == 0) & (data.index < 30), "s"] = 2
    with pytest.warns(zf.DataWarning, match="No coefficient .* for twice, s:"):
        fit = grouped("x + twice + s + strata(s) + frailty(id)", data)
    plain = grouped("x + strata(s) + frailty(id)", data[data.s < 2])
    assert (fit.coef.x, fit.se.x, fit.theta) == pytest.approx(
        (plain.coef.x, plain.se.x, plain.theta)
    )
    assert fit.coef.isna().tolist() == [False, True, True]


def test_a_covariate_that_only_tells_the_time_is_aliased(visits):
    late = visits[visits.time > 0.5]
    rows = [visits.drop(late.index), late.assign(time=0.4, status=0), late.assign(start=0.4)]
    with pytest.warns(zf.DataWarning, match="No coefficient .* for start:"):
        zf.coxph(
            "Surv(start, time, status) ~ x + start",
            pd.concat(rows).fillna({"start": 0}),
            ties="grouped",
        )


def test_one_visit_cannot_fix_a_weibull_shape():
    data = visited(1, 80, 1, 1)
    with pytest.warns(zf.DataWarning, match="too few to fix the baseline's shape"):
        fit = zf.coxph(f"{INTERVALS} ~ x", data, baseline="weibull")
    assert fit.coef.x == pytest.approx(grouped("x", data).coef.x)


@pytest.mark.parametrize("term", ["", " + frailty(id)"])
@pytest.mark.parametrize("who", ["status == 0", "status == 1 and time < 0.3"])
def test_a_level_that_never_or_at_once_fails_is_unbounded(visits, term, who):
    data = visits.assign(odd=np.where(visits.eval(who) & (visits.index % 4 == 0), "yes", "no"))
    with pytest.warns(zf.ConvergenceWarning, match="estimate for oddyes is unbounded"):
        fit = grouped(f"x + odd{term}", data)
    rest = grouped(f"x{term}", data[data.odd == "no"])
    assert fit.coef.x == pytest.approx(rest.coef.x, abs=1e-6)


def test_complete_separation_and_an_endless_theta_do_not_converge(visits):
    with pytest.warns(zf.ConvergenceWarning, match="unbounded"):
        assert not grouped("I(time - status / 10)", visits).converged
    twins = pd.concat([visits, visits]).rename_axis("pair").reset_index()
    with pytest.warns(zf.ConvergenceWarning, match="still rising at theta"):
        assert not grouped("(1 | pair)", twins).converged


def test_the_sandwich_is_the_sum_of_each_clusters_squared_influence():
    """A cluster's influence is how far the coefficients move when it is taken twice."""
    data = visited(8, 25, 4, theta=1)
    many = pd.concat(data.assign(id=data.id + 25 * k) for k in range(12))
    formula = "Surv(time, status) ~ x + frailty(id)"
    fit = zf.coxph(formula, data, ties="grouped", cov_type="robust")
    moves = []
    for _, own in data.groupby("id"):
        ends = pd.concat([many, own.assign(id=-1)]), many[many.id != own.id.iloc[0]]
        moves.append(6 * np.subtract(*(grouped("x + frailty(id)", end).coef.x for end in ends)))
    assert fit.se.x == pytest.approx(np.linalg.norm(moves), rel=2e-3)
    assert grouped("x + frailty(id) + cluster(id)", data).se.x == pytest.approx(fit.se.x)
    assert grouped("x", data, weights=np.full(100, 0.5)).cov_type == "robust"


def test_a_fit_pickles_and_describes_itself(own_visits):
    fit = zf.coxph(f"{INTERVALS} ~ x + z + (1 | id)", own_visits, baseline="weibull")
    text = str(pickle.loads(pickle.dumps(fit)))
    assert text == str(fit)
    hazard = fit.predict_cumhaz(own_visits[:1], [1, np.e]).to_numpy()[0]
    assert f"Weibull baseline with 2 parameters, shape {np.log(hazard[1] / hazard[0]):.4g}" in text
    assert "Partial" not in text
