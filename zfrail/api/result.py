"""The result of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._options import Seed, choice, flag, generator, non_negative, probability
from .._text import Printable
from ..design.checked import TIES
from ..design.newdata import NewRows, read_new_rows
from ..diagnostics import crossvalidation, form, normality, proportional, randomised, soundness
from ..diagnostics.zresiduals import ZResiduals
from ..errors import DataWarning, OptionError, ReliabilityWarning, warn
from ..model import inference, prediction, residuals
from ..model.baseline import Baseline
from ..model.estimate import Estimate
from ..model.inference import HypothesisTest, Interval, Profile
from ..model.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class CoxFit(Printable):
    """A fitted Cox model, made by `coxph` or `coxph_arrays`.

    Per-row output covers the rows used, in the data's order and under the data's index.
    """

    _estimate: Estimate

    def _by_column(self, values: Floats, name: str) -> pd.Series:
        values = np.where(self._estimate.aliased, np.nan, values)
        return pd.Series(values, pd.Index(self._estimate.design.names), name=name)

    @property
    def formula(self) -> str | None:
        """The formula, or None for a fit from arrays."""
        source = self._estimate.design.source
        return None if source is None else source.formula.text

    @property
    def coef(self) -> pd.Series:
        """The coefficients; NaN for a constant or collinear column."""
        return self._by_column(self._estimate.beta, "coef")

    @property
    def se(self) -> pd.Series:
        """The standard errors, at the fitted theta."""
        return self._by_column(np.sqrt(self._estimate.cov.diagonal()), "se")

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        aliased, names = self._estimate.aliased, pd.Index(self._estimate.design.names)
        values = np.where(aliased | aliased[:, None], np.nan, self._estimate.cov)
        return pd.DataFrame(values, names, names)

    @property
    def theta(self) -> float:
        """The frailty variance; exactly 0.0 on the boundary, and without a frailty."""
        return self._estimate.theta

    @property
    def log_frailty(self) -> pd.Series:
        """Each cluster's u; empty without a frailty."""
        cluster = self._estimate.design.cluster
        index = None if cluster is None else cluster.labels.rename(cluster.name)
        return pd.Series(self._estimate.u, index, name="log_frailty", copy=True)

    @property
    def loglik(self) -> float:
        """The partial log-likelihood, without the penalty."""
        return self._estimate.loglik

    @property
    def marginal_loglik(self) -> float:
        """R's I-likelihood for gamma frailties; Laplace's for gaussian, and by quadrature for t."""
        return self._estimate.marginal_loglik

    @property
    def df(self) -> float:
        """The total effective degrees of freedom."""
        return self._estimate.df

    @property
    def aic(self) -> float:
        """-2 `loglik` + 2 `df`, as R's ``AIC``."""
        return 2 * (self.df - self.loglik)

    @property
    def converged(self) -> bool:
        """Whether theta and every coefficient reached a finite optimum."""
        return self._estimate.converged

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._estimate.design.n

    @property
    def n_events(self) -> int:
        """The number of rows that end in an event, whatever their weights."""
        return int(self._estimate.design.status.sum())

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for a missing value or a zero weight."""
        return len(self._estimate.design.given_index) - self.n

    @property
    def linear_predictor(self) -> pd.Series:
        """x beta + u + offset, not centred."""
        return pd.Series(self._estimate.linear_predictor(), self._estimate.design.index, name="lp")

    @property
    def kendall_tau(self) -> float:
        """theta / (theta + 2): the rank correlation of two like rows of a gamma-frailty cluster."""
        if self._estimate.prior.distribution != "gamma":
            raise OptionError("Kendall's tau is available for the gamma frailty only.")
        return self.theta / (self.theta + 2)

    @property
    def concordance(self) -> float:
        """Harrell's C within strata. As in R it uses the fitted frailties, so it flatters."""
        fitted = self._estimate
        return inference.concordance(
            fitted.timeline, fitted.linear_predictor(), fitted.design.weights
        )

    def summary(self, *, level: float = 0.95) -> Summary:
        """The regression table, with intervals at the given level."""
        return Summary(self._estimate, probability("level", level))

    def __str__(self) -> str:
        return str(self.summary())

    def baseline_cumhaz(self, method: str = "breslow") -> pd.Series:
        """The cumulative hazard at x = 0, u = 0 and offset 0, at every observed time.

        Parameters
        ----------
        method : {"breslow", "efron"}
            How tied events add to the hazard.
        """
        hazard = Baseline(self._estimate, choice("method", method, TIES)).at_zero()
        if not 1e-300 < hazard.max() < np.inf:
            warn(
                "x = 0 is so far from the data that the hazard there does not fit a double. "
                "Centre the covariates, or use predict_cumhaz.",
                DataWarning,
            )
        return hazard

    def residuals(self, kind: str = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals of one kind, per unit of weight except for "dfbeta".

        Parameters
        ----------
        kind : str
            "martingale", "deviance", "cox-snell" and "censored-z" give a Series. "score" and
            "dfbeta" give a column per coefficient; so do "schoenfeld" and "scaled-schoenfeld",
            for the events only.
        """
        design = self._estimate.design
        if choice("kind", kind, residuals.PER_ROW + residuals.PER_COLUMN) in residuals.PER_ROW:
            return pd.Series(residuals.row_residuals(self._estimate, kind), design.index, name=kind)
        index = design.index[design.status] if "schoenfeld" in kind else design.index
        values = residuals.column_residuals(self._estimate, kind)
        return pd.DataFrame(values, index, pd.Index(design.names))

    def frailty_test(self) -> HypothesisTest:
        """The likelihood-ratio test of theta = 0, allowing for the boundary."""
        return Profile(self._estimate).test()

    def theta_interval(self, level: float = 0.95) -> Interval:
        """The profile-likelihood interval for theta, as (lower, upper)."""
        return Profile(self._estimate).interval(probability("level", level))

    def theta_profile(self, thetas: Any = None) -> pd.Series:
        """The marginal log-likelihood at each theta; by default on a grid around its maximum."""
        if thetas is not None:
            thetas = np.array([non_negative("theta", theta) for theta in np.ravel(thetas)])
        return Profile(self._estimate).curve(thetas)

    def cluster_effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each cluster's size, u and its standard error, and exp(u) with a Wald interval."""
        return inference.cluster_effects(self._estimate, probability("level", level))

    def _new_rows(self, newdata: Any, marginal: bool, **arrays: Any) -> NewRows:
        clustered = not flag("marginal", marginal)
        return read_new_rows(self._estimate.design, newdata, arrays, clustered)

    def predict_survival(
        self,
        newdata: Any,
        times: Any,
        *,
        marginal: bool = False,
        method: str = "breslow",
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Survival from time zero: one row per subject, one column per time.

        Parameters
        ----------
        newdata : table
            The formula's variables. For a fit from arrays, a matrix like X.
        times : array_like
            The curve stays level after the last event time.
        marginal : bool
            Average over the frailty distribution, instead of using each row's fitted frailty.
            A cluster that the fit never saw is always averaged, with a warning.
        method : {"breslow", "efron"}
            See `baseline_cumhaz`.
        cluster, strata, offset : array_like, optional
            For a fit from arrays only.
        """
        hazard = self.predict_cumhaz(
            newdata, times, marginal=marginal, method=method, cluster=cluster, strata=strata,
            offset=offset,
        )  # fmt: skip
        return pd.DataFrame(np.exp(-hazard.to_numpy()), hazard.index, hazard.columns)

    def predict_cumhaz(
        self,
        newdata: Any,
        times: Any,
        *,
        marginal: bool = False,
        method: str = "breslow",
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.DataFrame:
        """Minus the log of `predict_survival`, with the same arguments."""
        rows = self._new_rows(newdata, marginal, cluster=cluster, strata=strata, offset=offset)
        method = choice("method", method, TIES)
        return prediction.cumulative_hazard(self._estimate, rows, times, method)

    def predict_linear_predictor(
        self,
        newdata: Any,
        *,
        marginal: bool = False,
        cluster: Any = None,
        strata: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """x beta + u + offset for new rows; u is 0 if `marginal`. See `predict_survival`."""
        rows = self._new_rows(newdata, marginal, cluster=cluster, strata=strata, offset=offset)
        return prediction.linear_predictor(self._estimate, rows)

    def z_residuals(
        self, *, replicates: int = 1, rng: Seed = None, method: str = "conditional"
    ) -> ZResiduals:
        """Randomised residuals that are standard normal when the model is true.

        Parameters
        ----------
        replicates : int
            Number of randomisations.
        rng : int or numpy.random.Generator, optional
        method : {"conditional", "posterior", "predictive"}
            "conditional" is the paper's, and uses the fitted frailties; it is unsound for small
            clusters. "posterior" draws the frailties anew for each replicate. "predictive"
            integrates each row's frailty out, given the other rows of its cluster.
        """
        method = choice("method", method, randomised.METHODS)
        replicates = randomised.checked_replicates(replicates, self.n)
        return randomised.fit_residuals(self._estimate, method, replicates, generator(rng))

    def cv_z_residuals(
        self,
        *,
        folds: int | str = 10,
        replicates: int = 1,
        rng: Seed = None,
        method: str = "predictive",
    ) -> ZResiduals:
        """Z-residuals of each row under a refit that leaves its fold out.

        Parameters
        ----------
        folds : int or "loo"
            Number of folds; "loo" leaves one row out at a time.
        replicates, rng
            See `z_residuals`. All replicates share one split into folds.
        method : {"predictive", "conditional"}
            Integrate the frailty out given the training rows, or use its fitted value.
        """
        method = choice("method", method, ("predictive", "conditional"))
        replicates = randomised.checked_replicates(replicates, self.n)
        return crossvalidation.cv_residuals(
            self._estimate, folds, method, replicates, generator(rng)
        )

    def censored_sf_test(self) -> HypothesisTest:
        """The paper's CZ-CSF: a Shapiro-Francia test of the censored Z-residuals."""
        values = residuals.row_residuals(self._estimate, "censored-z")
        result = normality.censored_shapiro_francia(values, self._estimate.design.status)
        soundness.doubts_about(self._estimate, "conditional").voice()
        return HypothesisTest("CZ-CSF", *result)

    def form_test(self, by: Any) -> form.FormTest:
        """Test whether the hazard depends on a variable in a way that the model misses.

        Parameters
        ----------
        by : str or array_like
            A column, in the model or not, a formula expression, an array, or "lp" for
            x beta + offset.
        """
        return form.form_test(self._estimate, by)

    def ph_test(self, *, transform: str = "km") -> pd.DataFrame:
        """Score tests of proportional hazards: `statistic`, `df` and `pvalue` per term and GLOBAL.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The time scale on which a coefficient is allowed to drift, as in R's ``cox.zph``.
        """
        transform = choice("transform", transform, proportional.TRANSFORMS)
        table = proportional.ph_table(self._estimate, transform)
        if len(untested := table.index[table.df == 0]):
            warn(
                f"No test (NaN) for {', '.join(untested)}: there is no finite coefficient, or "
                "too few distinct event times inform it.",
                ReliabilityWarning,
            )
        soundness.doubts_about(self._estimate, "score").voice()
        return table
