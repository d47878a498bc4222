import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sksurv.metrics import concordance_index_censored
from sksurv.util import Surv

import zfrail as zf
from zfrail.sklearn import FrailtyCox


@pytest.fixture
def xy(data):
    return data[["x", "z", "id"]], Surv.from_arrays(data.status == 1, data.time)


def test_it_is_the_same_fit(fit, data, xy):
    for model, x in [(FrailtyCox(cluster="id"), xy[0]), (FrailtyCox(cluster=-1), xy[0].to_numpy())]:
        fitted = clone(model).fit(x, xy[1])
        assert fitted.coef_ == pytest.approx([*fit.coef, 0])
        assert fitted.predict(x) == pytest.approx(fit.linear_predictor.to_numpy())
        assert fitted.predict_survival(x, [1]) == pytest.approx(
            fit.predict_survival(data, [1]).to_numpy()
        )


def test_cross_validated_pipeline_scores_like_scikit_survival(xy):
    x, y = xy
    scale = make_column_transformer((StandardScaler(), ["x", "z"]), remainder="passthrough")
    pipeline, expected = make_pipeline(scale, FrailtyCox(cluster=2)), []
    for train, test in KFold(3).split(x):
        risk = clone(pipeline).fit(x.iloc[train], y[train]).predict(x.iloc[test])
        expected.append(concordance_index_censored(y["event"][test], y["time"][test], risk)[0])
    assert cross_val_score(pipeline, x, y, cv=3) == pytest.approx(expected)


@pytest.mark.parametrize("order", [["id", "x", "z"], ["z", "id", "x"], ["x1", "x2", "x0"]])
def test_tables_and_arrays_mix_without_permuting(fit, xy, order):
    meant = order if "id" in order else ["z", "id", "x"]
    table, at = xy[0][meant].set_axis(order, axis=1), meant.index("id")
    expected = pytest.approx(fit.linear_predictor.to_numpy())
    from_table = FrailtyCox(cluster=order[at]).fit(table, xy[1])
    assert list(from_table.feature_names_in_) == order
    assert from_table.coef_ == pytest.approx([fit.coef.get(name, 0) for name in meant])
    with pytest.warns(UserWarning, match="X does not have valid feature names"):
        assert from_table.predict(table.to_numpy()) == expected
    assert from_table.predict(table.iloc[:, ::-1].assign(other=1)) == expected

    from_array = from_table.set_params(cluster=at).fit(table.to_numpy(), xy[1])
    assert from_array.n_features_in_ == 3
    assert not hasattr(from_array, "feature_names_in_")
    with pytest.warns(UserWarning, match="X has feature names"):
        assert from_array.predict(table) == expected


@pytest.mark.parametrize("cluster", [None, 0, -1])
@pytest.mark.parametrize("convert", [np.asarray, lambda table: table])
def test_another_width_is_refused(xy, cluster, convert):
    x, y = xy
    model = FrailtyCox(cluster=cluster).fit(convert(x if cluster else x.iloc[:, ::-1]), y)
    for wrong in (x.to_numpy()[:, :2], np.c_[x, x.id]):
        with pytest.raises(ValueError, match=r"has \d features, but FrailtyCox is expecting 3"):
            model.predict_survival(wrong, [1])


def test_other_names_are_refused(xy):
    with pytest.raises(ValueError, match="lacks z"):
        FrailtyCox().fit(*xy).predict(xy[0].rename(columns={"z": "w"}))


@pytest.mark.filterwarnings("ignore::zfrail.ReliabilityWarning")
@pytest.mark.parametrize(
    ("options", "term"),
    [
        ({"cluster": "id"}, "frailty(id)"),
        ({"random": "(1 | id)"}, "(1 | id)"),
    ],
)
def test_cov_type(data, xy, options, term):
    expected = zf.coxph(f"Surv(time, status) ~ x + z + {term}", data, cov_type="robust")
    found = FrailtyCox(cov_type="robust", **options).fit(*xy).fit_
    assert found.se.tolist() == pytest.approx(expected.se.tolist())


@pytest.fixture
def wards():
    theta = {"a": 0.5, "a/b": 0.3}
    data = zf.simulation.simulate_multilevel(400, {"a": 10, "a/b": 4}, theta, rng=1)
    return data, data[["b", "x1", "a", "x2"]], Surv.from_arrays(data.status == 1, data.time)


@pytest.mark.parametrize("random", ["(1 | a/b)", "(1 + x1 | a) + (1 | b)"])
def test_multilevel_terms_give_the_formulas_fit(wards, random):
    data, x, y = wards
    fit = zf.coxph(f"Surv(time, status) ~ x1 + x2 + {random}", data)
    # A covariate may be called as the response is.
    model = clone(FrailtyCox(random=random)).fit(x.rename(columns={"x2": "time"}), y)
    assert model.coef_ == pytest.approx([0, fit.coef.x1, 0, fit.coef.x2])
    assert model.predict(x.rename(columns={"x2": "time"})) == pytest.approx(fit.linear_predictor)
    by_position = random.replace("a", "x2").replace("b", "x0")
    model = FrailtyCox(random=by_position).fit(x.to_numpy(), y)
    expected = fit.predict_survival(data, [1]).to_numpy()
    assert model.predict_survival(x.to_numpy(), [1]) == pytest.approx(expected)


def test_new_levels_keep_the_effects_that_are_known(wards):
    _, x, y = wards
    model = FrailtyCox(random="(1 | a/b)").fit(x, y)
    new = x.iloc[[0, 0]].assign(a=[0, 99], b=99, x1=0, x2=0)
    with pytest.warns(zf.DataWarning, match="never saw"):
        assert model.predict(new) == pytest.approx([model.fit_.random_effects["a"].iloc[0, 0], 0])


@pytest.mark.filterwarnings("ignore:.*never saw")
def test_a_grid_search_over_terms_and_variances(wards):
    _, x, y = wards
    options = {"random": ["(1 | a/b)"], "theta": [{"a": 0, "a/b": 0}, {"a": 0.5}, None]}
    search = GridSearchCV(FrailtyCox(), options, cv=GroupKFold(2), error_score="raise")
    scores = search.fit(x, y, groups=x.b).cv_results_["mean_test_score"]
    assert min(scores[1:]) > scores[0] + 0.02


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cluster": ["a", "b"]}, "need random="),
        ({"random": "(1 | a)", "cluster": "b"}, "do not go with random"),
        ({"random": "(1 | a) + log(x1)"}, "only terms like"),
        ({"random": "(1 | c)"}, "no column 'c'"),
    ],
)
def test_misspelt_groups(wards, options, words):
    with pytest.raises(zf.ZfrailError, match=words):
        FrailtyCox(**options).fit(*wards[1:])


def test_misuse(xy):
    with pytest.raises(NotFittedError):
        FrailtyCox().predict(xy[0])
    with pytest.raises(zf.DataError, match="structured array"):
        FrailtyCox().fit(xy[0], np.ones(len(xy[0])))
