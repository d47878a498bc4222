import zfrail as zf


def test_dialysis_matches_its_description():
    data = zf.datasets.dialysis()
    assert (len(data), data.centre.nunique(), data.month.max()) == (6805, 67, 44)
    assert data.notna().all(axis=None)
    assert data.disease.cat.categories[0] == data.disease.mode()[0] == "hypertension"
