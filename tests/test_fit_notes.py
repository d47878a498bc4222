"""What a fit says of itself: a level without events, replaced errors, late entry, R's arguments."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import zfrail as zf

from . import bruteforce
from .samples import clustered

MODEL = "Surv(time, status) ~ "


def with_eventless(level):
    """g is a, b or c, and nobody at the given level has an event."""
    data = clustered(4, 15, 14, digits=4)
    data["g"] = np.array(list("abc"))[data.s]
    return data.assign(status=data.status * (data.g != level), top=data.id // 3)


def fit_and_warnings(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return zf.coxph(formula, data, **options), [str(one.message) for one in caught]


@pytest.mark.parametrize("level", ["a", "c"], ids=["reference", "other"])
@pytest.mark.parametrize(
    "terms",
    [
        "g", "ordered(g)", "g * z", "g + frailty(id)", "g + frailty.gaussian(id)", "g + (1 | id)",
        "g + (1 | top/id)", "g + cluster(id)", "g + pspline(o, theta = 0.9)",
    ],
)  # fmt: skip
def test_a_level_without_events_leaves_the_fit_of_the_other_rows(terms, level):
    """In the limit its rows have no hazard, so they are in no risk set."""
    data, formula = with_eventless(level), f"{MODEL}x + {terms}"
    # The rows that are dropped must not move the spline's knots.
    data.loc[data.g == level, "o"] = 0
    fit, said = fit_and_warnings(formula, data)
    rest, _ = fit_and_warnings(formula, data[data.g != level])
    assert fit.converged
    assert "NOT CONVERGED" not in str(fit)
    assert re.findall(r"no events where (.*?)\. ", " ".join(said)) == [
        f"{'ordered(g)' if 'ordered' in terms else 'g'} is {level}"
    ]
    assert (fit.coef.x, fit.se.x) == pytest.approx((rest.coef.x, rest.se.x), rel=1e-3)
    assert fit.marginal_loglik == pytest.approx(rest.marginal_loglik, abs=1e-3)
    variances = [list(one.variance_components.estimate) for one in (fit, rest)]
    assert variances[0] == pytest.approx(variances[1], rel=1e-2, abs=1e-4)


def test_a_level_without_events_gives_rs_other_coefficients():
    """survival 3.5's coxph on the same rows."""
    fit, _ = fit_and_warnings(MODEL + "x + z + g", with_eventless("c"))
    assert list(fit.coef[:3]) == pytest.approx([0.4649091, -0.6158356, 0.2538985], abs=1e-6)
    assert list(fit.se[:3]) == pytest.approx([0.1083947, 0.250069, 0.2259631], abs=1e-6)


def test_a_cell_without_events_is_named():
    data = with_eventless("none")
    data.loc[(data.g == "b") & (data.z == 1), "status"] = 0
    fit, said = fit_and_warnings(MODEL + "x + g * z", data)
    assert fit.converged
    assert len(said) == 1
    assert re.search(r"no events where g, z is b\W+1\. So the estimate for gb:z is", said[0])


@pytest.mark.parametrize("level", ["a", "c"], ids=["reference", "other"])
@pytest.mark.parametrize("terms", ["", " + frailty(id)", " + (1 | top/id)"])
def test_diagnose_runs_beside_a_level_without_events(terms, level):
    """It still finds a fault in another covariate."""
    data = with_eventless(level)
    fit, _ = fit_and_warnings(f"{MODEL}x + g{terms}", data.assign(x=np.exp(3 * data.x)))
    table = zf.diagnose(fit, rng=1).table
    assert "x" in set(table.term[table.verdict == "problem"])
    assert "ok" in set(table.verdict)


def test_a_covariate_that_orders_the_times_has_not_converged():
    data = with_eventless("c")
    fit, said = fit_and_warnings(MODEL + "x + g + order", data.assign(order=-data.time.rank()))
    assert not fit.converged
    assert not any("have converged" in message for message in said)


@pytest.mark.parametrize("terms", ["x + arm + z", "arm + x + z", "x + z + armed"])
def test_replaced_errors_blame_only_the_column_that_is_set_by_cluster(terms):
    data = clustered(2, 8, 150, digits=5, theta=1.5)
    data = data.assign(arm=data.id % 2, armed=data.id % 2 * 1000)
    formula = f"{MODEL}{terms} + frailty.gaussian(id, theta = 2)"
    fit, said = fit_and_warnings(formula, data)
    blamed = re.findall("approximation fails for (.*), which", " ".join(said))
    assert blamed == [name for name in fit.coef.index if "arm" in name]
    model = bruteforce.model_of(fit, data)
    information = model.penalised(bruteforce.point_of(fit), "gaussian", 2)[2]
    assert list(fit.se) == pytest.approx(np.linalg.inv(information).diagonal()[:3] ** 0.5, 1e-5)


def histories():
    """Recurrent events: each of 30 people is followed from time 0, through four spells."""
    rng = np.random.default_rng(1)
    stop = np.cumsum(rng.exponential(size=(30, 4)) / rng.gamma(2, 0.5, (30, 1)), axis=1)
    start, person = np.pad(stop, ((0, 0), (1, 0)))[:, :-1].ravel(), np.arange(120) // 4
    data = pd.DataFrame({"start": start, "stop": stop.ravel(), "id": person, "centre": person // 5})
    return data.assign(status=(np.arange(120) % 4 < 3) * 1, x=rng.normal(size=120))


# Each is a change to the histories, and whether somebody then enters late.
ENTRIES = {
    "recurrent events from time 0": ("start = start", False),
    "with a pause after each event": ("start = start + (start > 0) * (stop - start) / 9", False),
    "everyone from time 0": ("start = 0", False),
    "on the scale of age": ("start = start + 40 + id / 9\nstop = stop + 40 + id / 9", True),
    "one person seen late": ("start = start + (start == 0) * (id == 0) * stop / 2", True),
    "one late member of each cluster": ("start = (1 - status) * stop / 9", True),
}


@pytest.mark.parametrize("terms", ["", " + cluster(id)", " + frailty(id)", " + (1 | centre/id)"])
@pytest.mark.parametrize("entry", ENTRIES)
def test_late_entry_is_noted_beside_cluster_effects(entry, terms):
    change, late = ENTRIES[entry]
    fit, _ = fit_and_warnings("Surv(start, stop, status) ~ x" + terms, histories().eval(change))
    noted = "hold among those who enter" in " ".join(fit.summary().notes)
    assert noted == (late and len(fit.variance_components) > 0)


def test_recurrent_events_within_centres_are_no_late_entry():
    fit, _ = fit_and_warnings("Surv(start, stop, status) ~ x + frailty(centre)", histories())
    assert "those who enter" not in " ".join(fit.summary().notes)


@pytest.mark.parametrize(
    "name", ["robust", "cluster", "id", "subset", "method", "tt", "varlist", "vfixed"]
)
def test_the_advice_for_rs_arguments_works(name):
    """The spelling is taken from the message itself."""
    data = clustered(1).assign(age=lambda d: 55 + 10 * d.o / 0.3, group=lambda d: d.s)
    model = MODEL + {"varlist": "x + (1 | id)", "vfixed": "x + (1 | group)"}.get(name, "x")
    with pytest.raises(zf.OptionError, match=f"^{name}= is R's") as refusal:
        zf.coxph(model, data, **{name: True})
    advice, known = str(refusal.value), {"data": data, "K": pd.DataFrame(np.eye(12) + 0.5)}
    if terms := re.findall(r"(cluster\(id\)|tt\(.*\))", advice):
        calls = [(f"{model} + {terms[0]}", data, {})]
    elif rows := re.findall(r"data\.query\(.*\)", advice):
        calls = [(model, eval(rows[0], known), {})]
    else:
        options = re.findall(r"""\w+=(?:"\w+"|\{.*\})""", advice)
        calls = [(model, data, eval(f"dict({option})", known)) for option in options]
    fits = [zf.coxph(formula, rows, **options) for formula, rows, options in calls]
    assert all(fit.converged for fit in fits)
    assert {str(fit) for fit in fits} - {str(zf.coxph(model, data))}


def test_any_other_argument_is_pythons_error(data):
    with pytest.raises(TypeError, match="unexpected keyword argument 'tie'"):
        zf.coxph(MODEL + "x", data, tie="efron")
