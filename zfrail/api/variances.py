"""A fit's variances and cluster effects."""

from typing import Any

import numpy as np
import pandas as pd

from .._options import non_negative, probability
from ..model import inference
from ..model.estimate import Estimate
from ..model.inference import HypothesisTest, Interval
from ..model.profile import Profile, component_intervals


class Variances:
    _estimate: Estimate

    @property
    def theta(self) -> float:
        """The frailty variance; exactly 0.0 on the boundary, and without a frailty."""
        self._estimate.intercepts("theta")
        return self._estimate.theta

    @property
    def log_frailty(self) -> pd.Series:
        """Each cluster's u; empty without a frailty."""
        cluster = self._estimate.intercepts("log_frailty")
        index = None if cluster is None else cluster.labels.rename(cluster.name)
        return pd.Series(self._estimate.u, index, name="log_frailty", copy=True)

    @property
    def kendall_tau(self) -> float:
        """theta / (theta + 2): the rank correlation of two like rows of a gamma-frailty cluster."""
        return self._estimate.prior.kendall_tau()

    def frailty_test(self) -> HypothesisTest:
        """The likelihood-ratio test of theta = 0, allowing for the boundary."""
        return Profile(self._estimate).test()

    def theta_interval(self, level: float = 0.95) -> Interval:
        """The profile-likelihood interval for theta, as (lower, upper).

        It surrounds the likelihood's maximum, so a theta that was fixed, or chosen by df or by
        AIC, can lie outside it.
        """
        return Profile(self._estimate).interval(probability("level", level))

    def theta_profile(self, thetas: Any = None) -> pd.Series:
        """The marginal log-likelihood at each theta; by default on a grid around its maximum.

        The penalties of pspline() and ridge() are held at their fitted strength, and taken off.
        """
        if thetas is not None:
            thetas = np.array([non_negative("theta", theta) for theta in np.ravel(thetas)])
        return Profile(self._estimate).curve(thetas)

    def cluster_effects(
        self, *, level: float = 0.95, group: str | None = None, term: str | None = None
    ) -> pd.DataFrame:
        """Each cluster's size, u and its standard error, and exp(u) with a Wald interval.

        Parameters
        ----------
        level : float
        group : str, optional
            Which of a multilevel fit's groups; needed if it has several.
        term : str, optional
            Which of that group's effects; by default the first.
        """
        return inference.cluster_effects(self._estimate, probability("level", level), group, term)

    @property
    def variance_components(self) -> pd.DataFrame:
        """One row per variance or correlation: its `group`, `term`, `kind` and `estimate`."""
        rows = [found[:4] for found in self._estimate.components()]
        table = pd.DataFrame(rows, columns=["group", "term", "kind", "estimate"])
        return table.astype({"estimate": float})

    def variance_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`variance_components` with `lower` and `upper` from the profile likelihood."""
        found = component_intervals(self._estimate, probability("level", level))
        lower, upper = np.reshape(found, (-1, 2)).T
        return self.variance_components.assign(lower=lower, upper=upper)

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """For each group, the predicted effects on the log hazard: levels by terms."""
        return {
            found.groups.name: pd.DataFrame(
                found.values.T,
                found.groups.labels.rename(found.groups.name),
                pd.Index(found.terms),
                copy=True,
            )
            for found in self._estimate.group_effects()
        }
