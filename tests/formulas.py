"""Right sides that use R's functions, and a table for them."""

import numpy as np
import pandas as pd

from .samples import labelled


def varied():
    """With gaps, dates in three forms, and text that needs tidying."""
    data = labelled()
    rng = np.random.default_rng(3)
    began = pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(0, 900, len(data)), "D")
    ended = began + pd.to_timedelta(rng.integers(1, 900, len(data)), "D")
    return data.assign(
        holed=data.x.mask(data.index % 41 == 3),
        grade=data["ph.ecog"].astype("Int32").mask(data.index % 7 == 2),
        began=began.strftime("%Y-%m-%d"),
        ended=ended.strftime("%d/%m/%Y"),
        packed=ended.strftime("%Y%m%d").astype(int),
        untidy=data.arm.mask(data.index % 3 == 0, data.arm.str.upper() + " "),
    )


def matched(cases):
    """Forty matched sets of four."""
    y = np.tile(np.arange(4) < cases, 40).astype(int)
    x = np.random.default_rng(4).normal(0.8 * y)
    return pd.DataFrame({"set": np.repeat(np.arange(40), 4), "y": y, "x": x})


BEGAN, ENDED = "as.Date(began)", 'as.Date(ended, "%d/%m/%Y")'
FUNCTIONS = [
    "interaction(arm, z)",
    'interaction(arm, z, x > 0, sep = "_", lex.order = TRUE)',
    "ordered(ph.ecog)",
    "ordered(id %% 7) + x",
    'ordered(arm, levels = c("placebo", "low", "high")) * x',
    "x:as.ordered(arm)",
    'I(ordered(arm, c("placebo", "low", "high")) >= "low")',
    "nsk(dose, df = 4)",
    "nsk(x, 3, b = 0.1) + z",
    "nsk(x, knots = c(-0.5, 0.5))",
    "nsk(x, knots = c(-3, 0, 0.5))",
    "nsk(x, knots = c(-1, 0, 0.5, 1), Boundary.knots = FALSE)",
    "nsk(holed, df = 3, Boundary.knots = TRUE)",
    "nsk(ph.ecog, df = 2)",
    "x + ave(x, id)",
    "I(x - ave(x, id, z, FUN = median)) + ave(dose, id, FUN = sd)",
    "ave(x, arm, FUN = length)",
    "ave(holed, id)",
    "ave(holed, id, FUN = function(v) mean(v, na.rm = TRUE))",
    "cut(dose, seq(0, 3, by = 1))",
    "cut(x, quantile(x, seq(0, 1, 0.25)), include.lowest = TRUE, dig.lab = 2)",
    "ns(x, knots = seq(-1, 1, length.out = 3))",
    "bs(x, knots = rep(0, 2))",
    "cut(x, 4, labels = FALSE)",
    "cut(x, c(-1, 0, 1), labels = FALSE) + z",
    "findInterval(x, c(-1, 0, 1))",
    "paste(arm, z)",
    'paste0("g", ph.ecog) + x + strata(paste(arm, z, sep = "/"))',
    "factor(grade, exclude = NULL)",
    "factor(grade, exclude = 3)",
    'factor(arm, exclude = c("low", NA)) + x',
    'factor(ph.ecog, labels = "grade")',
    'factor(grade, c(0, NA, 1), c("a", "unknown", "b"), exclude = NULL)',
    "addNA(grade)",
    "cut(x, c(-9, -1, 0, 9), ordered_result = TRUE)",
    "scale(poly(dose, 2, raw = TRUE))",
    "droplevels(factor(arm))",
    "pmax(holed, z, na.rm = TRUE) + pmin(holed, dose, 1, na.rm = TRUE)",
    "I(holed/IQR(holed, na.rm = TRUE)) + I(dose/var(dose) - sum(z))",
    "poly(x, dose, degree = 2)",
    "poly(x, dose, ph.ecog, degree = 2, raw = TRUE)",
    "poly(cbind(x, dose), 2)",
    "poly(x = dose, degree = 3)",
    "cbind(x, z)",
    "tolower(trimws(untidy))",
    "substr(began, 1, 4)",
    'factor(format(as.Date(began), "%Y"))',
    "plogis(x) + qnorm(plogis(dose)) + asinh(dose) + xor(z, x > 0)",
    "I(grade %in% c(1, NA))",
    f"as.numeric({ENDED} - {BEGAN})",
    'as.numeric(as.Date(as.character(packed), format = "%Y%m%d") + 30)',
    'as.numeric(as.Date(ph.ecog, origin = "1960-01-01"))',
    f'as.numeric(pmin({ENDED}, as.Date("2021-01-01")) - min({BEGAN}))',
    f"I(ifelse(z == 1, {ENDED}, {BEGAN}) - as.numeric({BEGAN}))",
    f'I({BEGAN} >= "2020-01-01")',
    f'as.numeric(difftime({ENDED}, {BEGAN}, units = "weeks"))',
]
