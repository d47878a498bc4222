"""The marginal log-likelihood as a function of theta, with all else at its best."""

import math

from ..effects.solver import Choice
from ..errors import ConvergenceWarning, warn
from ..model.profile import likelihood_curve
from .estimate import CoarseEstimate
from .intercept import MAX_THETA, require_theta
from .search import Search


@likelihood_curve.register(CoarseEstimate)
class Curve:
    largest_theta = MAX_THETA

    def __init__(self, estimate: CoarseEstimate) -> None:
        self.estimate, self.search = estimate, Search(estimate.likelihood())
        self.heights = {estimate.theta: estimate.marginal_loglik}
        if estimate.theta > 0:
            self.search.remember(estimate.point)
        self.warned = False

    def profile(self, theta: float) -> float:
        if theta not in self.heights:
            require_theta(theta)
            found = self.search.at(theta)
            if not found.converged and not self.warned:
                self.warned = True
                warn(f"The fit at theta = {theta:.4g} has not converged.", ConvergenceWarning)
            self.heights[theta] = found.state.loglik
        return self.heights[theta]

    def by_likelihood(self) -> Choice:
        if self.estimate.estimated[-1]:
            return self.estimate.theta, self.estimate.sound or self.estimate.theta < MAX_THETA / 4
        found = self.search.best()
        self.heights[found.state.theta] = found.state.loglik
        return found.state.theta, found.converged

    def smallest_theta(self) -> float:
        spans = self.estimate.spans
        return 0.1 * math.sqrt(len(self.estimate.u)) / float(spans.weight @ spans.failed)
