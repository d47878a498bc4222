"""What a frailty family may ask of the fitter, which knows no family itself."""

from collections.abc import Callable
from typing import Protocol

from .._arrays import Floats

# A value of theta, and whether the search for it converged.
Choice = tuple[float, bool]


class Clusters(Protocol):
    """The clusters at the fitter's current point."""

    @property
    def loglik(self) -> float:
        """The partial log-likelihood, less any penalty on the coefficients."""

    @property
    def penalty(self) -> float: ...
    @property
    def u(self) -> Floats: ...
    @property
    def events(self) -> Floats: ...
    @property
    def expected(self) -> Floats: ...
    @property
    def exposure(self) -> Floats:
        """The expected events at u = 0."""

    @property
    def event_counts(self) -> tuple[Floats, Floats]:
        """Numbers of events, and how many clusters have each."""

    @property
    def sparse(self) -> bool: ...
    def diagonal(self) -> Floats:
        """Of the clusters' block of the information."""

    def matrix(self) -> Floats: ...


class Solver(Protocol):
    """A measure is a ratio less one, which crosses zero upwards at the theta that is sought."""

    @property
    def clusters(self) -> Clusters: ...
    @property
    def unit(self) -> float:
        """The mean case weight, which scales every log-likelihood."""

    @property
    def total_events(self) -> float: ...
    def fit_at(self, theta: float, tolerance: float = 0.0) -> bool: ...
    def marginal(self, theta: float) -> float: ...
    def explained(self, theta: float) -> float:
        """The sum of 1 - var(u) / theta: the frailty's df, where nothing else is penalised."""

    def df_per_theta(self) -> float: ...
    def root_near(self, measure: Callable[[float], float], start: float) -> Choice: ...
    def from_boundary(
        self,
        measure: Callable[[float], float],
        chance: Callable[[], float],
        shortcut: Callable[[float], float],
    ) -> Choice:
        """`shortcut` goes from a first guess to the root, or nearly; it gives up with NaN."""

    def sweep(self, theta: float, tolerance: float = 0.0, added_df: float = 0.0) -> float:
        """Solve for everything at once, by the kernel's rule for this family; or give NaN."""

    def highest_profile(self) -> Choice: ...
    def place(self) -> Floats: ...
    def return_to(self, place: Floats, theta: float) -> None: ...
