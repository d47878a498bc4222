"""Choose the strength of each penalty on the coefficients: for a given df, or by AIC."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from ..effects.shrinkage import Shrinkage
from ..errors import OptionError
from .covariance import Blocks, Covariance, effective_df, inverse_of
from .engine import Engine

MAX_ROUNDS = 50
_DF_TOLERANCE = 1e-8
# On the log scale, around the strength that balances the information: further out, one of the
# two is lost in the other's rounding error.
_REACH = 25.0
_AIC_GRID = np.arange(-6.0, 15.0, 2.0)
# Several terms chosen by AIC take turns; later turns move them by less than their noise.
_AIC_TURNS = 3


class UnreachableError(OptionError):
    """No strength gives the term called `label` its df."""

    label: str


class Smoothing:
    """`fit` refits at the engine's strengths, variances included."""

    def __init__(self, engine: Engine, start: tuple[float, ...]) -> None:
        self.engine, self.terms = engine, engine.design.shrunk
        self.columns = [np.flatnonzero(np.isin(engine.estimable, t.span)) for t in self.terms]
        own = Blocks(engine).own
        self.balance = [self._balance(own, at) for at in range(len(self.terms))]
        if len(start) != len(self.terms):
            start = tuple(map(math.exp, self.balance))
        engine.shrink(
            tuple(
                s if t.strength is None else t.strength
                for t, s in zip(self.terms, start, strict=True)
            )
        )
        self._solve_for_df((own, own), False)

    def _penalty(self, strengths: tuple[float, ...]) -> Floats:
        used = self.engine.estimable
        return self.engine.shrinkage_at(strengths)[np.ix_(used, used)]

    def _balance(self, information: Floats, at: int) -> float:
        own = self.columns[at]
        data, unit = information.diagonal()[own], self._penalty((1.0,) * len(self.terms))
        scale = self.engine.scale[self.engine.estimable][own] ** 2
        total = data @ scale, unit.diagonal()[own] @ scale
        return math.log(total[0] / total[1]) if min(total) > 0 else 0.0

    def _with(self, at: int, log_strength: float) -> tuple[float, ...]:
        present = self.engine.strengths
        return (*present[:at], math.exp(log_strength), *present[at + 1 :])

    def _df(self, at: int, cov: Floats, reduced: tuple[Floats, Floats]) -> float:
        information = reduced[0] if self.terms[at].own_df else reduced[1]
        return effective_df(cov, cov @ information @ cov, self.columns[at])

    def _solve_for_df(self, reduced: tuple[Floats, Floats], strict: bool) -> None:
        """With the information held fixed this needs no fit, only small matrices."""
        from scipy.optimize import brentq

        def excess(log_strength: float, at: int, target: float) -> float:
            total = reduced[0] + self._penalty(self._with(at, log_strength))
            if not (total.diagonal() > 0).all():  # the sparse approximation has broken down
                return -target
            return self._df(at, inverse_of(total, total.diagonal()), reduced) - target

        for at, term in enumerate(self.terms):
            if term.df is None:
                continue
            near = math.log(self.engine.strengths[at])
            miss = excess(near, at, term.df)
            width = math.copysign(max(2 * min(abs(miss), 1), 1e-12), miss)
            while (rest := excess(near + width, at, term.df)) * miss > 0:
                near, width = near + width, math.copysign(min(4 * abs(width), 4), width)
                if abs(near - self.balance[at]) > _REACH:
                    if strict:
                        raise _unreachable(term, term.df + rest)
                    near = self.balance[at]
                    break
            else:
                near = brentq(excess, near, near + width, (at, term.df), xtol=1e-11)
            self.engine.shrink(self._with(at, near))

    def _fit_with_df(self, fit: Callable[[], Covariance]) -> tuple[Covariance, bool]:
        for _ in range(MAX_ROUNDS):
            found = fit()
            if found.reduced is None:
                return found, True
            misses = [
                abs(self._df(at, found.matrix, found.reduced) - term.df)
                for at, term in enumerate(self.terms)
                if term.df is not None
            ]
            if max(misses, default=0) < _DF_TOLERANCE:
                return found, True
            before = self.engine.strengths
            self._solve_for_df(found.reduced, True)
        self.engine.shrink(before)
        # The variances' own tolerance can keep df from settling any further.
        return found, max(misses) < 1e3 * _DF_TOLERANCE

    def run(self, fit: Callable[[], Covariance]) -> tuple[Covariance, bool]:
        """The last fit, and whether the strengths converged."""
        from scipy.optimize import minimize_scalar

        def aic(log_strength: float, at: int) -> float:
            self.engine.shrink(self._with(at, log_strength))
            found = self._fit_with_df(fit)[0]
            df = effective_df(found.matrix, found.unpenalised, self.columns[at])
            if self.terms[at].corrected_aic:  # Hurvich, Simonoff and Tsai (1998)
                room = 1 - (df + 2) / self.engine.event_weight.sum()
                df = (df + 1) / max(room, 1e-9) - 1
            return df - self.engine.likelihood.value

        free = [at for at, t in enumerate(self.terms) if t.strength is None and t.df is None]
        for at in free * (_AIC_TURNS if len(free) > 1 else 1):
            grid = self.balance[at] + _AIC_GRID
            best = int(np.argmin([aic(value, at) for value in grid[::-1]][::-1]))
            bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            found = minimize_scalar(aic, bounds=bounds, args=(at,), options={"xatol": 1e-5})
            self.engine.shrink(self._with(at, found.x))
        return self._fit_with_df(fit)


def _unreachable(term: Shrinkage, reached: float) -> UnreachableError:
    error = UnreachableError(
        f"No theta gives {term.label} df = {term.df:g}: these data allow about {reached:.3g}. "
        f"Ask for {'less' if reached < (term.df or 0) else 'more'}."
    )
    error.label = term.label
    return error
