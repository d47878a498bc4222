"""The algebra of terms and their columns."""

import numpy as np
import pandas as pd
import pytest

from zfrail.formula.contrasts import learn_encoding
from zfrail.formula.expressions import Evaluator
from zfrail.formula.syntax import Name, parse_expression
from zfrail.formula.terms import expand_terms


def terms_of(text):
    return tuple(expand_terms(parse_expression(text), []))


@pytest.mark.parametrize("others", ["x", "x * z"])
def test_a_bar_is_one_variable(others):
    bars = ["1 + x | g", "x || a/b"]
    terms = terms_of(f"({bars[0]}) + ({bars[1]}) + {others}")
    assert terms[:2] == tuple((parse_expression(bar),) for bar in bars)
    assert [str(term[0]) for term in terms[:2]] == bars


def test_both_bars_mean_or_inside_an_expression():
    evaluator = Evaluator(pd.DataFrame({"a": [0, 0, 1], "b": [0, 1, 0]}))
    for text in ("I(a | b)", "I(a || b)"):
        assert list(evaluator.value(parse_expression(text))) == [False, True, True]


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("f + g", ("fa", "fb", "gv")),
        ("m + f", ("first", "second", "fa", "fb")),
        ("f * g", ("fa", "fb", "gv", "fb:gv")),
    ],
)
def test_columns_without_an_intercept(right, names):
    values = {
        Name("f"): np.array(list("abab"), object),
        Name("g"): np.array(list("uuvv"), object),
        Name("m"): np.eye(4)[:, :2],
    }
    own = {Name("m"): ["first", "second"]}
    encoding = learn_encoding(terms_of(right), values, pd.RangeIndex(4), own, intercept=False)
    assert encoding.names == names
