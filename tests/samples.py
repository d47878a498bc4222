"""Small data sets, and the quantities that are compared with R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

REFERENCE = Path(__file__).with_name("reference")
LEUKEMIA = "Surv(time, status) ~ age + sex + {} + tpi + frailty(district)"


def clustered(seed=0, clusters=12, size=9, digits=1, theta=0.6):
    """Columns time, status, start, x, z, id, a stratum s, a weight w and an offset o."""
    rng = np.random.default_rng(seed)
    n, cluster = clusters * size, np.repeat(np.arange(clusters), size)
    x, z = rng.normal(size=n), (rng.random(n) < 0.4).astype(float)
    frailty = rng.gamma(1 / theta, theta, clusters) if theta else np.ones(clusters)
    event = 2 * rng.exponential(size=n) / (frailty[cluster] * np.exp(0.6 * x - 0.5 * z))
    censor = rng.exponential(6, n)
    start = np.round(rng.random(n) * (rng.random(n) < 0.6), digits)
    time = np.round(np.minimum(event, censor) + 10.0**-digits, digits)
    table = pd.DataFrame({
        "time": time, "status": (event <= censor).astype(int),
        "start": np.where(start < time, start, 0), "x": x, "z": z, "id": cluster,
        "s": rng.integers(0, 3, n), "w": rng.integers(1, 4, n), "o": rng.normal(0, 0.3, n),
    })  # fmt: skip
    return table.iloc[rng.permutation(n)].reset_index(drop=True)


def model_text(*, start=False, strata=False, offset=False, covariates="x + z", **_):
    response = "Surv(start, time, status)" if start else "Surv(time, status)"
    return f"{response} ~ {covariates}{' + strata(s)' * strata}{' + offset(o)' * offset}"


def with_frailty(model, distribution="gamma", sparse=None, theta=None, df=None):
    options = {"sparse": sparse, "theta": theta, "df": df}
    given = "".join(
        f", {key} = {str(value).upper()}" for key, value in options.items() if value is not None
    )
    return f'{model} + frailty(id, distribution = "{distribution}"{given})'


def repeated(data):
    return data.loc[data.index.repeat(data.w)].reset_index(drop=True)


def quantities(fit):
    """Under the names that tests/reference/quantities.R uses."""
    summary = fit.summary()
    found = {
        "coef": fit.coef, "se": fit.se, "se2": summary.table.se2, "loglik": fit.loglik,
        "linear_predictor": fit.linear_predictor, "aic": fit.aic, "term_df": summary.term_df,
        "martingale": fit.residuals("martingale"), "deviance": fit.residuals("deviance"),
        "breslow": fit.baseline_cumhaz(), "efron": fit.baseline_cumhaz("efron"),
        "marginal_loglik": fit.marginal_loglik, "log_frailty": fit.log_frailty,
    }  # fmt: skip
    if len(fit.log_frailty):
        found |= {"frailty_se": fit.cluster_effects().se, "wald": summary.frailty.statistic}
    return found


def extras(fit, data, strata):
    """R lists Schoenfeld residuals by stratum and time."""
    events = data[data.status == 1]
    order = events.sort_values(["s", "time"] if strata else "time", kind="stable").index
    return {
        "score": fit.residuals("score"),
        "dfbeta": fit.residuals("dfbeta"),
        "schoenfeld": fit.residuals("schoenfeld").loc[order],
        "scaled_schoenfeld": fit.residuals("scaled-schoenfeld").loc[order],
        "concordance": fit.concordance,
    }


def difference(ours, theirs):
    """The largest gap: absolute, or relative for values above 1. Matrices go column by column."""
    ours, theirs = (np.asarray(values, float).ravel("F") for values in (ours, theirs))
    assert ours.shape == theirs.shape
    gaps = np.abs(ours - theirs) / np.maximum(np.abs(theirs), 1)
    return float(np.max(np.where(np.isnan(gaps), np.inf, gaps), initial=0))


def labelled():
    """With text, a dotted name and whole numbers."""
    data = clustered(2, 15, 12)
    rng = np.random.default_rng(2)
    data["arm"] = rng.choice(["placebo", "high", "low"], len(data))
    data["ph.ecog"] = rng.integers(0, 4, len(data))
    data["dose"] = rng.lognormal(size=len(data)).round(3)
    return data


FORMULAS = [
    "arm + x",
    "factor(ph.ecog) * z",
    "x * arm",
    "x:arm",
    "arm/x",
    "(x + z + dose)^2",
    "ph.ecog + I(ph.ecog^2)",
    "ns(dose, df = 3) + z",
    "ns(x, knots = c(-0.5, 0.5)):z",
    "bs(x, df = 5)",
    "poly(dose, 2)",
    "log(dose) + sqrt(dose) + offset(0.5 * x)",
    "I(x > 0) + scale(dose)",
    'relevel(factor(arm), ref = "low")',
    "cut(x, c(-Inf, 0, 1, Inf))",
    "x + strata(z, arm)",
    "x:strata(z)",
    'ifelse(arm == "low", x, 0) + pmin(dose, 2)',
    "I(ph.ecog %in% c(1, 3)) + x - z",
]


def censored_sf_samples():
    """Values, events, and the statistic and p-value of EnvStats 3.1.0."""
    return [
        (np.array(s["values"]), ~np.array(s["censored"], bool), (s["statistic"], s["pvalue"]))
        for s in json.loads((REFERENCE / "censored_sf.json").read_text())
    ]


def density_of_u(distribution, theta):
    return {
        "gamma": stats.loggamma(1 / theta, loc=np.log(theta)),
        "gaussian": stats.norm(0, theta**0.5),
        "t": stats.t(5, scale=(theta * 3 / 5) ** 0.5),
    }[distribution].pdf
