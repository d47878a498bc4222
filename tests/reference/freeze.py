"""Remake r_values.json from live R: python -m tests.reference.freeze"""

import json

import numpy as np

from tests.samples import FORMULAS, REFERENCE, clustered, labelled, model_text
from validation import live

THETA = 0.4
LAYOUTS = [
    {"ties": "efron"},
    {"ties": "breslow", "start": True, "offset": True},
    {"ties": "efron", "start": True, "strata": True},
]


def frailty_models(data):
    for at, distribution in enumerate(("gamma", "gaussian", "t")):
        for sparse in (True, False):
            for layout in (LAYOUTS[0], LAYOUTS[1 + (at + sparse) % 2]):
                model, rule = (model_text(**layout), data, layout["ties"]), (distribution, sparse)
                yield {
                    "layout": layout,
                    "distribution": distribution,
                    "sparse": sparse,
                    "theta": THETA,
                    "values": live.call("r_quantities", *model, False, *rule, THETA),
                    "best_theta": live.call("r_theta", *model, *rule),
                }


def plain_models(data):
    for layout in LAYOUTS:
        model = model_text(**layout), data, layout["ties"]
        yield {
            "layout": layout,
            "values": live.call("r_quantities", *model, False, "gamma", False, 0)
            | live.call("r_extras", *model, False, "gamma", 0),
            "ph_test": live.call("r_zph", *model, "km"),
        }


def normal_samples():
    for n in (7, 12, 60, 150):
        rng = np.random.default_rng(n)
        z, x = rng.normal(size=n).round(6), rng.integers(0, 2 + n // 5, n).astype(float)
        yield {"z": z, "x": x, "values": live.call("r_tests", z, x, 10)}


def rounded(array):
    return [float(f"{value:.10g}") for value in np.ravel(array, "F")]


if __name__ == "__main__":
    data, text = clustered(3, 10, 6).round(4), labelled().round(4)
    record = {
        "made_with": live.robjects.r(
            'paste(R.version.string, "survival", packageVersion("survival"))'
        )[0],
        "data": data.to_dict("list"),
        "labelled": text.to_dict("list"),
        "frailty": list(frailty_models(data)),
        "plain": list(plain_models(data)),
        "formulas": {
            f: live.call("r_formula", f"Surv(time, status) ~ {f}", text) for f in FORMULAS
        },
        "tests": list(normal_samples()),
    }
    (REFERENCE / "r_values.json").write_text(json.dumps(record, default=rounded) + "\n")
