"""The slow, plain version of the model: every risk set written out in full."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special


@dataclass
class Model:
    """`x` is rows by covariates. Parameters are the coefficients, then the log frailties."""

    time: np.ndarray
    status: np.ndarray
    x: np.ndarray
    cluster: np.ndarray | None = None
    start: np.ndarray | None = None
    strata: np.ndarray | None = None
    offset: np.ndarray | None = None
    weights: np.ndarray | None = None
    ties: str = "efron"

    def __post_init__(self):
        n = len(self.time)
        self.p = self.x.shape[1]
        members = np.zeros((n, 0))
        if self.cluster is not None:
            members = self.cluster[:, None] == np.unique(self.cluster)
        self.design = np.column_stack([self.x, members]).astype(float)
        self.w = np.ones(n) if self.weights is None else self.weights.astype(float)
        self.events = (self.w * self.status) @ self.design[:, self.p :]
        self.times, self.dying, self.counted = map(np.array, zip(*self.terms(), strict=True))

    def terms(self):
        """Per term of the likelihood: its time, and each row's weight as an event and at risk."""
        strata = np.zeros(len(self.time)) if self.strata is None else self.strata
        dead = self.status == 1
        for stratum, time in sorted(set(zip(strata[dead], self.time[dead], strict=True))):
            at_risk = (strata == stratum) & (self.time >= time)
            if self.start is not None:
                at_risk &= self.start < time
            dying = at_risk & dead & (self.time == time)
            steps = dying.sum() if self.ties == "efron" else 1
            for step in range(steps):
                yield time, self.w * dying / steps, self.w * at_risk * (1 - dying * step / steps)

    def shares(self, point):
        """The likelihood, and for each term its weight and each row's share of its risk set."""
        eta = self.design @ point + (0 if self.offset is None else self.offset)
        present = np.where(self.counted > 0, eta, -np.inf)
        top = present.max(axis=1)
        risks = self.counted * np.exp(present - top[:, None])
        totals = risks.sum(axis=1)
        value = np.sum(self.dying * (eta - (top + np.log(totals))[:, None]))
        return value, self.dying.sum(axis=1), risks / totals[:, None]

    def derivatives(self, point, drift=None):
        """Likelihood, score and information; with drift(times), also in the columns x * drift."""
        value, weight, share = self.shares(point)
        means = share @ self.design

        def score(scale):
            return scale @ self.dying @ self.design - (scale * weight) @ means

        def information(scale):
            second = (self.design.T * ((scale * weight) @ share)) @ self.design
            return second - (means.T * scale * weight) @ means

        ones, x = np.ones(len(weight)), slice(self.p)
        if drift is None:
            return value, score(ones), information(ones)
        g = drift(self.times)
        blocks = [
            [information(ones), information(g)[:, x]],
            [information(g)[x], information(g**2)[x, x]],
        ]
        return value, np.append(score(ones), score(g)[x]), np.block(blocks)

    def expected(self, point):
        """Each row's cumulative hazard."""
        _, weight, share = self.shares(point)
        return weight @ share / self.w

    def score_residuals(self, point):
        _, weight, share = self.shares(point)
        excess = (self.dying - weight[:, None] * share) / self.w
        return np.einsum("tj,tjc->jc", excess, self.x - (share @ self.x)[:, None])

    def penalised(self, point, distribution, theta):
        value, score, information = self.derivatives(point)
        if theta:
            cost, slope, curvature = penalty(point[self.p :], distribution, theta)
            value, score = value - cost, score - np.r_[np.zeros(self.p), slope]
            information = information + np.diag(np.r_[np.zeros(self.p), curvature])
        return value, score, information

    def maximise(self, distribution, theta):
        point = np.zeros(self.design.shape[1])
        for _ in range(200):
            value, score, information = self.penalised(point, distribution, theta)
            values, vectors = np.linalg.eigh(information)
            step = vectors @ (score @ vectors / np.abs(values))
            if score @ step < 1e-22:
                return point
            while self.penalised(point + step, distribution, theta)[0] < value - 1e-11:
                step /= 2
            point = point + step
        raise AssertionError("the brute-force fit did not converge")

    def covariance(self, point, distribution, theta, sparse):
        """V, and the frailty's degrees of freedom. `sparse` may also be "fallback"."""
        information, u = self.penalised(point, distribution, theta)[2], slice(self.p, None)
        exact, block = np.linalg.inv(information), information[u, u].copy()
        if sparse == "fallback":
            # Only the variance of u given the coefficients is approximated.
            inverse = exact
            inverse[u, u] += np.diag(1 / block.diagonal()) - np.linalg.inv(block)
        else:
            information[u, u] = np.diag(block.diagonal())
            inverse = np.linalg.inv(information) if sparse else exact
        curvature = penalty(point[self.p :], distribution, theta)[2]
        return inverse, np.sum(1 - inverse.diagonal()[self.p :] * curvature)

    def quantities(self, distribution, sparse, theta):
        """Under the names of tests.samples.quantities."""
        point, p = self.maximise(distribution, theta), self.p
        inverse, df = self.covariance(point, distribution, theta, sparse)
        curvature = penalty(point[p:], distribution, theta)[2]
        given_u = (inverse - inverse[:, p:] * curvature @ inverse[p:]).diagonal()[:p]
        errors, loglik = np.sqrt(inverse.diagonal()), self.derivatives(point)[0]
        term_df = np.append(given_u / errors[:p] ** 2, df)
        found = {
            "coef": point[:p], "log_frailty": point[p:], "se": errors[:p], "se2": np.sqrt(given_u),
            "frailty_se": errors[p:], "term_df": term_df, "loglik": loglik,
            "aic": 2 * (term_df.sum() - loglik), "martingale": self.status - self.expected(point),
        }  # fmt: skip
        if distribution == "gamma":
            found["marginal_loglik"] = self.gamma_marginal(theta)
        return found

    def gamma_marginal(self, theta):
        nu, d = 1 / theta, self.events
        value = self.penalised(self.maximise("gamma", theta), "gamma", theta)[0]
        return value + np.sum(
            d + nu * np.log(nu) - (nu + d) * np.log(nu + d)
            + special.gammaln(nu + d) - special.gammaln(nu)
        )  # fmt: skip

    def best_theta(self, distribution, sparse, bounds):
        """By the distribution's own rule, within the bounds."""

        def fitted(theta):
            point = self.maximise(distribution, theta)
            return point, *self.covariance(point, distribution, theta, sparse)

        def reml(theta):
            point, inverse, _ = fitted(theta)
            return np.mean((point**2 + inverse.diagonal())[self.p :]) - theta

        def loss(theta):
            if distribution == "gamma":
                return -self.gamma_marginal(theta)
            point, _, df = fitted(theta)
            return df - self.derivatives(point)[0]

        if distribution == "gaussian":
            return optimize.brentq(reml, *bounds, xtol=1e-9)
        return optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-6}).x


def penalty(u, distribution, theta):
    if distribution == "gamma":
        return np.sum(np.exp(u) - 1 - u) / theta, (np.exp(u) - 1) / theta, np.exp(u) / theta
    if distribution == "gaussian":
        return u @ u / (2 * theta), u / theta, np.ones(len(u)) / theta
    spread = 3 * theta + u**2
    return (
        3 * np.log(spread / (3 * theta)).sum(),
        6 * u / spread,
        6 * (3 * theta - u**2) / spread**2,
    )


def model_of(fit, data, *, ties="efron", start=False, strata=False, weights=False, offset=False):
    """For a table with the tests' usual columns, whose covariates are plain columns."""

    def column(name, wanted=True):
        return data[name].to_numpy() if wanted else None

    return Model(
        column("time"), column("status"), data[list(fit.coef.index)].to_numpy(float),
        column("id", len(fit.log_frailty) > 0), column("start", start), column("s", strata),
        column("o", offset), column("w", weights), ties,
    )  # fmt: skip


def point_of(fit):
    return np.r_[fit.coef.to_numpy(), fit.log_frailty.to_numpy()]
