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
        assert fitted.coef_ == pytest.approx(fit.coef.to_numpy())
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


def test_misuse(xy):
    with pytest.raises(NotFittedError):
        FrailtyCox().predict(xy[0])
    with pytest.raises(zf.DataError, match="structured array"):
        FrailtyCox().fit(xy[0], np.ones(len(xy[0])))
