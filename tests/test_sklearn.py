import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_score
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


def test_misuse(xy):
    with pytest.raises(NotFittedError):
        FrailtyCox().predict(xy[0])
    with pytest.raises(zf.DataError, match="structured array"):
        FrailtyCox().fit(xy[0], np.ones(len(xy[0])))
