"""Fit a model with a shared frailty, or with none."""

from dataclasses import replace
from typing import Any

from .._arrays import some
from ..errors import ReliabilityWarning
from .cautions import search_cautions
from .covariance import UNUSABLE, Covariance
from .engine import Engine, Hint
from .estimate import Caution, Estimate
from .search import Search

# Frailty df per event. On simulated pairs AIC takes 0.45 to 1, and up to doubles the coefficients.
_MAX_AIC_DF = 0.35


class SharedFitter:
    def __init__(self, engine: Engine, hint: Hint | None) -> None:
        self.engine, self.search = engine, Search(engine, hint)
        self.theta, self.found, self.settled = 0.0, True, False

    def fit(self) -> Covariance:
        """Also again, after the penalties on the coefficients have changed."""
        engine, frailty, variances = self.engine, self.engine.design.frailty, self.search.variances
        if self.theta > 0:
            beta = engine.point[: engine.p] / engine.scale
            self.search.hint = Hint(beta, engine.u.copy(), self.theta)
        covariance = self._attempt()
        failed = some(covariance.inflation > UNUSABLE) and not variances.exact_coefficients
        if failed and frailty and frailty.rule not in ("em", "fixed"):
            # These rules rest on the variances, so they must not rest on the faulty ones.
            variances.exact_coefficients = True
            again = self._attempt()
            return replace(again, inflation=covariance.inflation, blame=covariance.blame)
        return covariance

    def _attempt(self) -> Covariance:
        if (frailty := self.engine.design.frailty) is not None:
            self.theta, self.found = self.search.choose(frailty)
        self.settled = self.search.fit_at(self.theta)
        return self.search.variances.at(self.theta, UNUSABLE)

    def estimate(
        self, covariance: Covariance, bounded: bool, cautions: tuple[Caution, ...], **fields: Any
    ) -> Estimate:
        engine, frailty = self.engine, self.engine.design.frailty
        greedy = covariance.frailty_df > _MAX_AIC_DF * self.search.total_events
        if frailty and frailty.rule == "aic" and greedy:
            message = (
                "The clusters are small, and there the choice of theta by AIC overfits: theta and "
                "the coefficients can be far too large. Fix theta, or use a gamma or gaussian "
                "frailty with its default rule."
            )
            cautions += ((message, ReliabilityWarning),)
        stopped = "" if self.found else f"the search for theta stopped at {self.theta:.6g}"
        return Estimate(
            theta=float(self.theta),
            u=engine.u.copy(),
            u_variance=covariance.u_variance,
            marginal_loglik=self.search.marginal(self.theta) + engine.newton.shrinkage_value,
            frailty_df=covariance.frailty_df,
            frailty_wald=covariance.wald,
            converged=self.found and self.settled and bounded,
            cautions=cautions + search_cautions(stopped, self.settled),
            **fields,
        )
