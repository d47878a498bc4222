"""The data sets, all with the columns of tests.samples.clustered, and the grid of options."""

import itertools
from functools import cache

import numpy as np
import pandas as pd

from tests.samples import clustered

from . import live

# Time, event, two covariates, cluster and stratum.
_COLUMNS = {
    "kidney": ("time", "status", "age", "sex", "id", "disease == 'Other'"),
    "rats": ("time", "status", "rx", "sex == 'm'", "litter", "litter > 50"),
    "lung": ("time", "status == 2", "age", "`ph.ecog`", "inst", "sex"),
    "cgd": ("tstop", "status", "age", "treat == 'placebo'", "id", "enum > 1"),
    "retinopathy": ("futime", "status", "risk", "trt", "id", "type == 'adult'"),
}
DATASETS = ("simulated", *_COLUMNS)
DISTRIBUTIONS = ("gamma", "gaussian", "t")


@cache
def table(name, start):
    if name == "simulated":
        return clustered(1, 15, 12)
    source = live.dataset(name)
    source = source.dropna(subset=["inst", "ph.ecog"]) if name == "lung" else source
    values = (source.eval(text, engine="python").to_numpy(float) for text in _COLUMNS[name])
    data = pd.DataFrame(dict(zip(("time", "status", "x", "z", "id", "s"), values, strict=True)))
    rng = np.random.default_rng(0)
    data["w"] = rng.integers(1, 4, len(data))
    if name != "cgd":
        late = rng.random(len(data)) < 0.5
        data["start"] = np.floor(data.time * rng.uniform(0, 0.5, len(data)) * late)
    elif start:
        data["start"] = source.tstart.to_numpy(float)
    else:
        data["time"] -= source.tstart.to_numpy()
    return data


def grid(**axes):
    """Every combination, as dictionaries."""
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def label(case):
    return "-".join(key if value is True else str(value) for key, value in case.items() if value)
