"""Sandwiches and bands the slow way: dense matrices, refits and numerical derivatives."""

import numpy as np
from scipy import linalg

from .bruteforce import Model, penalty


class Dense:
    """Breslow's likelihood for the columns x and z, x * log(t) if `changing`, and some effects.

    `blocks` has a (rows, effects) matrix and a covariance for each group. A gamma frailty has its
    variance in place of the covariance.
    """

    def __init__(self, data, blocks=(), changing=False, start=False, strata=False, weights=False):
        self.data, self.blocks, self.changing, self.p = data, blocks, changing, 2 + changing
        self.strata = data.s.to_numpy() * strata
        self.w = data.w.to_numpy(float) if weights else np.ones(len(data))
        time, status = data.time.to_numpy(), data.status.to_numpy()
        entry = data.start.to_numpy() if start else None
        terms = Model(
            time, status, np.empty((len(data), 0)), None, entry, self.strata, ties="breslow"
        )
        self.times, self.dying, self.at_risk = terms.times, terms.dying, terms.counted
        self.time_strata = self.strata[self.dying.argmax(axis=1)]
        effects = np.hstack([np.empty((len(data), 0)), *(matrix for matrix, _ in blocks)])
        self.design = self.rows(data, effects)
        self.point = self.maximise(self.w, 1.0, np.zeros(self.design.shape[2]))

    def rows(self, data, effects):
        """(event times, rows, parameters)."""
        x = data[["x", "z"]].to_numpy()
        return np.array(
            [np.hstack([x, x[:, : int(self.changing)] * np.log(t), effects]) for t in self.times]
        )

    def prior(self, point):
        """The penalty's gradient and curvature."""
        slopes, curvatures, at = [np.zeros(self.p)], [np.zeros((self.p, self.p))], self.p
        for matrix, covariance in self.blocks:
            u, at = point[at : at + matrix.shape[1]], at + matrix.shape[1]
            if np.ndim(covariance):
                curvature = np.linalg.inv(covariance)
                slope = curvature @ u
            else:
                _, slope, diagonal = penalty(u, "gamma", covariance)
                curvature = np.diag(diagonal)
            slopes.append(slope)
            curvatures.append(curvature)
        return np.concatenate(slopes), linalg.block_diag(*curvatures)

    def derivatives(self, point, w):
        risk = self.at_risk * w * np.exp(self.design @ point)
        share, events = risk / risk.sum(axis=1)[:, None], self.dying @ w
        centred = self.design - np.einsum("tj,tjc->tc", share, self.design)[:, None]
        flat = centred.reshape(-1, len(point))
        return (self.dying * w).ravel() @ flat, flat.T * (events[:, None] * share).ravel() @ flat

    def maximise(self, w, strength, point):
        for _ in range(50):
            (score, information), (slope, curvature) = self.derivatives(point, w), self.prior(point)
            step = np.linalg.solve(
                information + (strength * curvature.T).T, score - strength * slope
            )
            point = point + step / max(np.abs(step).max(), 1)
            if np.abs(step).max() < 1e-7:
                return point
        raise AssertionError("the dense fit did not converge")

    def inverse(self):
        return np.linalg.inv(self.derivatives(self.point, self.w)[1] + self.prior(self.point)[1])

    def jackknife(self, units, owners):
        """Each unit's rows, and the effects that `owners` gives it, count a little more in turn.

        Effects of the owner -1 belong to no unit, and keep the variance that the model gives them.
        """
        units = np.asarray(units)
        owners, step, moves = np.r_[np.full(self.p, -2), owners], 1e-6, []
        for unit in np.unique(units):
            more = self.w * (1 + step * (units == unit)), 1 + step * (owners == unit)
            moves.append((self.maximise(*more, self.point) - self.point)[: self.p] / step)
        shared = self.inverse()[: self.p] * (owners == -1)
        return np.transpose(moves) @ moves + shared @ self.prior(self.point)[1] @ shared.T

    def log_hazard(self, new, effects, times, stratified=False):
        """The log cumulative hazard of some rows and its variance, each (rows, times)."""
        rows, events = self.rows(new, effects), self.dying @ self.w
        own = self.time_strata[:, None] == new.s.to_numpy() * stratified

        def hazard(point, power=1):
            totals = (self.at_risk * np.exp(self.design @ point)) @ self.w
            steps = own * events[:, None] * (np.exp(rows @ point) / totals[:, None]) ** power
            return steps.T @ (self.times[:, None] <= times)

        nudges, fitted = 1e-5 * np.eye(len(self.point)), hazard(self.point)
        gradient = (
            np.array([hazard(self.point + d) - hazard(self.point - d) for d in nudges]) / 2e-5
        )
        variance = hazard(self.point, 2) + np.einsum(
            "art,ab,brt->rt", gradient, self.inverse(), gradient, optimize=True
        )
        return np.log(fitted), variance / fitted**2


def indicators(labels, levels=None):
    labels = np.asarray(labels)
    return (labels[:, None] == np.unique(labels if levels is None else levels)).astype(float)
