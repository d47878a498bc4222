"""The slow, plain version of a multilevel model: Z and Sigma written out in full."""

import numpy as np
import pandas as pd
from scipy import linalg

from .bruteforce import Model


def hierarchy(seed=0, rows=150, digits=2):
    """The columns of tests.samples.clustered, with groups a, b (within a), e (across) and id."""
    rng = np.random.default_rng(seed)
    a, b, e = (rng.integers(0, levels, rows) for levels in (7, 3, 6))
    x, z = rng.normal(size=rows), (rng.random(rows) < 0.4).astype(float)
    shift, slope, inner, across = (rng.normal(0, 0.7, levels) for levels in (7, 7, 21, 6))
    eta = 0.5 * x - 0.5 * z + shift[a] + slope[a] * x + inner[3 * a + b] + across[e]
    event, censor = 2 * rng.exponential(size=rows) / np.exp(eta), rng.exponential(6, rows)
    time = np.round(np.minimum(event, censor) + 10.0**-digits, digits)
    start = np.round(rng.random(rows) * (rng.random(rows) < 0.6), digits)
    return pd.DataFrame({
        "time": time, "status": (event <= censor).astype(int),
        "start": np.where(start < time, start, 0), "x": x, "z": z, "a": a, "b": b, "e": e,
        "id": np.arange(rows) // 3, "s": rng.integers(0, 3, rows), "w": rng.integers(1, 4, rows),
        "o": rng.normal(0, 0.3, rows),
    })  # fmt: skip


def siblings(ids, size):
    """Families of `size`, in which the first two are identical twins if there are over three."""
    family = np.full((size, size), 0.5) + 0.5 * np.eye(size)
    if size > 3:
        family[:2, :2] = 1
    return pd.DataFrame(np.kron(np.eye(ids // size + 1), family)[:ids, :ids])


class Dense:
    """`groups` maps each name to its grouping columns and its effects' columns, 1 for intercept."""

    def __init__(self, data, groups, kinship=None, covariates=("x", "z"), **options):
        self.data, self.groups, self.kinship, self.p = data, groups, kinship or {}, len(covariates)
        self.x, self.options, parts = data[list(covariates)].to_numpy(), options, []
        self.levels = {}
        for name, (factors, columns) in groups.items():
            members = np.eye(data.groupby(factors).ngroups)[data.groupby(factors).ngroup()]
            parts += [members * (1 if c == 1 else data[[c]].to_numpy()) for c in columns]
            self.levels[name] = members.shape[1]
        self.z = np.hstack(parts)

    def root(self, theta):
        sigma = linalg.block_diag(
            *(
                np.kron(np.atleast_2d(theta[name]), self.kinship.get(name, np.eye(levels)))
                for name, levels in self.levels.items()
            )
        )
        values, vectors = np.linalg.eigh(sigma)
        return vectors * np.sqrt(np.maximum(values, 0))

    def fit(self, theta, shrinkage=None):
        def column(name, option):
            return self.data[name].to_numpy() if self.options.get(option) else None

        root, p = self.root(theta), self.p
        model = Model(
            self.data.time.to_numpy(), self.data.status.to_numpy(),
            np.hstack([self.x, self.z @ root]), None, column("start", "start"),
            column("s", "strata"), column("o", "offset"), column("w", "weights"),
            self.options.get("ties", "efron"),
        )  # fmt: skip
        own = np.zeros((p, p)) if shrinkage is None else shrinkage
        penalty, point = linalg.block_diag(own, np.eye(len(root))), np.zeros(p + len(root))
        for _ in range(100):
            value, score, information = model.derivatives(point)
            step = np.linalg.solve(information + penalty, score - penalty @ point)
            if np.abs(step).max() < 1e-11:
                break
            point += step / max(np.abs(step).max(), 1)
        else:
            raise AssertionError("the dense fit did not converge")
        inverse, v = np.linalg.inv(information + penalty), point[p:]
        determinant = np.linalg.slogdet((information + penalty)[p:, p:])[1]
        return {
            "coef": point[:p], "se": np.sqrt(inverse.diagonal()[:p]), "effects": root @ v,
            "effect_se": np.sqrt(np.abs(np.diag(root @ inverse[p:, p:] @ root.T))), "loglik": value,
            "marginal_loglik": value - v @ v / 2 - determinant / 2,
            "effect_df": np.sum(1 - inverse.diagonal()[p:]),
            "martingale": self.data.status.to_numpy() - model.expected(point),
        }  # fmt: skip


def quantities(fit):
    """Under the names of Dense.fit."""
    tables = [
        fit.cluster_effects(group=group, term=term)
        for group, effects in fit.random_effects.items()
        for term in effects
    ]
    return {
        "coef": fit.coef, "se": fit.se, "loglik": fit.loglik,
        "effects": np.concatenate([e.to_numpy().T.ravel() for e in fit.random_effects.values()]),
        "effect_se": np.concatenate([table.se for table in tables]),
        "marginal_loglik": fit.marginal_loglik, "effect_df": fit.summary().frailty.df,
        "martingale": fit.residuals(),
    }  # fmt: skip


def covariances(fit):
    """As `theta=` takes them."""
    found = {}
    for group, rows in fit.variance_components.groupby("group", sort=False):
        own = rows[rows.kind == "variance"]
        names, matrix = list(own.term), np.eye(len(own))
        for row in rows[rows.kind == "correlation"].dropna().itertuples():
            i, j = map(names.index, row.term.split(", "))
            matrix[i, j] = matrix[j, i] = row.estimate
        found[group] = matrix * np.sqrt(np.outer(own.estimate, own.estimate))
    return found
