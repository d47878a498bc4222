"""A fit's residuals, and the tests of its assumptions."""

from typing import Any

import pandas as pd

from .._options import Seed, choice, generator
from ..diagnostics import crossvalidation, form, normality, proportional, randomised, soundness
from ..diagnostics.zresiduals import ZResiduals
from ..errors import ReliabilityWarning, warn
from ..model import residuals
from ..model.estimate import Estimate
from ..model.inference import HypothesisTest


class Checks:
    _estimate: Estimate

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
        replicates = randomised.checked_replicates(replicates, self._estimate.design.n)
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
        replicates = randomised.checked_replicates(replicates, self._estimate.design.n)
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
