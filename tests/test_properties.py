"""Changes to the data that must not change the fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zfrail as zf

from .samples import clustered, difference, model_text, repeated, with_frailty

pytestmark = pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
cases = st.fixed_dictionaries({
    "seed": st.integers(0, 10_000), "clusters": st.integers(4, 14), "digits": st.integers(1, 3),
    "distribution": st.sampled_from(["gamma", "gaussian", "t"]), "sparse": st.booleans(),
    "ties": st.sampled_from(["efron", "breslow"]), "start": st.booleans(), "strata": st.booleans(),
    "offset": st.booleans(),
})  # fmt: skip


def sample(case):
    return clustered(case["seed"], case["clusters"], 14, case["digits"])


def numbers(case, data, weights=None):
    formula = with_frailty(model_text(**case), case["distribution"], case["sparse"])
    fit = zf.coxph(formula, data, ties=case["ties"], weights=weights)
    return np.array([*fit.coef, *fit.se, fit.theta, fit.loglik, fit.df, *np.sort(fit.log_frailty)])


def assert_same(first, second):
    assert difference(first, second) < 1e-5


@given(cases)
def test_row_order(case):
    data = sample(case)
    assert_same(numbers(case, data.sample(frac=1, random_state=1)), numbers(case, data))


@given(cases)
def test_relabelled_clusters(case):
    data = sample(case)
    assert_same(numbers(case, data.assign(id=(7 * data.id % 17).astype(str))), numbers(case, data))


@given(cases, st.integers(-8, 8), st.floats(-100, 100))
def test_rescaled_covariates(case, power, shift):
    data = sample(case)
    found = numbers(case, data.assign(x=(data.x + shift) * 10.0**power))
    found[[0, 2]] *= 10.0**power
    assert_same(found, numbers(case, data))


@given(
    cases, st.sampled_from([np.sqrt, np.log1p, np.square, lambda t: 1e-9 * t, lambda t: 1e9 * t])
)
def test_monotone_changes_of_time(case, change):
    data = sample(case)
    changed = data.assign(time=change(data.time), start=change(data.start))
    assert_same(numbers(case, changed), numbers(case, data))


@given(cases)
def test_weights_against_repeats(case):
    case, data = case | {"ties": "breslow"}, sample(case)
    assert_same(numbers(case, data, "w"), numbers(case, repeated(data)))


@given(cases, st.sampled_from([0.5, 1.0, 2.345]))
def test_split_intervals_against_whole_ones(case, cut):
    case, data = case | {"start": True}, sample(case)
    spans = (data.start < cut) & (cut < data.time)
    pieces = [data[~spans], data[spans].assign(time=cut, status=0), data[spans].assign(start=cut)]
    assert_same(numbers(case, pd.concat(pieces)), numbers(case, data))
