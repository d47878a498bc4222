import matplotlib
import pytest
from hypothesis import settings

import zfrail as zf

from .samples import LEUKEMIA, clustered

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return clustered(1, 15, 12, digits=3)


@pytest.fixture
def fit(data):
    return zf.coxph("Surv(time, status) ~ x + z + frailty(id)", data)


@pytest.fixture(scope="session")
def aml():
    return zf.datasets.leukemia().query("age < 60")


@pytest.fixture(scope="session")
def log_wbc_fit(aml):
    return zf.coxph(LEUKEMIA.format("log(wbc + 0.001)"), aml)
