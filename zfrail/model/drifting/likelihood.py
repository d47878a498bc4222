"""The partial likelihood in (beta, u), where some columns are multiplied by functions of time."""

import weakref
from concurrent.futures import CancelledError
from itertools import combinations_with_replacement

import numpy as np

from ..._arrays import Flags, Floats, Ints, product
from ..._ext.delegated import DelegatedLikelihood
from .effects import block_by_pairs, is_cheaper_than_products
from .sets import DriftingSets


class DriftingLikelihood(DelegatedLikelihood):
    """Parameters that share a function of time are of one kind. Kind 0 has the function 1."""

    def attach(
        self,
        sets: DriftingSets,
        columns: Floats,
        changing: Flags,
        layers: tuple[Ints, Floats | None],
    ) -> None:
        self.layers = layers
        self.drifting, self.design, self.changing = sets, columns, np.flatnonzero(changing)
        self.layout, self.weights = sets.layout, sets.weight
        self.events = self.weights * self.layout.dies
        functions = [np.ones(sets.n_times)]
        self.kinds = np.zeros(len(self.gradient), int)
        for column, function in zip(self.changing, self.layout.f, strict=True):
            same = (at for at, known in enumerate(functions) if np.array_equal(known, function))
            self.kinds[column] = next(same, len(functions))
            if self.kinds[column] == len(functions):
                functions.append(function)
        self.functions = np.array(functions)
        # exposure[a, b] is each row's expected events, weighted by the functions of two kinds.
        self.exposure: dict[tuple[int, int], Floats] = {}

    def _watch(self) -> None:
        owner = weakref.ref(self)  # a cycle would keep the fit's memory until a collection

        def poll() -> None:
            if (likelihood := owner()) is not None and likelihood.cancelled:
                raise CancelledError

        self.layout.poll = poll

    def _by_kind(self, rows: Floats | list[Floats]) -> Floats:
        """The transposed design times each parameter's own kind of row values."""
        projected = np.array([self.projected(values) for values in rows])
        return projected[self.kinds, np.arange(len(self.kinds))]

    def _curved(self, sums: Floats) -> Floats:
        """The risk sets' sums of risk * v, turned into the information's cross terms."""
        staying, mixed, tied = self.drifting.curvatures()
        dying, others = sums[..., 0], sums[..., 1]
        return np.stack([mixed * others + tied * dying, staying * others + mixed * dying], axis=-1)

    def compute_value(self, point: Floats) -> float:
        self._watch()
        sets, constant = self.drifting, point.copy()
        constant[self.changing] = 0
        eta = self.combined(constant, True)
        if not np.isfinite(np.ptp(eta) + np.abs(point).sum()):
            return np.nan
        hazard, log_risk = sets.move_to(eta, point[self.changing])
        if not np.isfinite(log_risk):
            return np.nan
        kinds = range(len(self.functions))
        pairs = list(combinations_with_replacement(kinds, 2))
        shaped = [hazard * (self.functions[a] * self.functions[b])[:, None] for a, b in pairs]
        for (a, b), total in zip(pairs, sets.route.accumulate(np.array(shaped)), strict=True):
            self.exposure[a, b] = self.exposure[b, a] = self.weights * total
        observed = self.events * self.functions[:, self.layout.last]
        np.asarray(self.gradient)[:] = self._by_kind(
            [observed[a] - self.exposure[0, a] for a in kinds]
        )
        np.asarray(self.risk)[:] = self.weights * sets.final
        np.asarray(self.expected)[:] = self.exposure[0, 0]
        return float(product(self.events, sets.log_final) - log_risk)

    def compute_product(self, vector: Floats) -> Floats:
        route, functions, kinds = self.drifting.route, self.functions[..., None], self.kinds
        parts = np.array([self.combined(vector * (kinds == a)) for a in range(len(functions))])
        cross = self._curved((route.sums(parts * self.weights) * functions).sum(axis=0))
        rows = -self.weights * route.accumulate(cross * functions)
        for (a, b), exposure in self.exposure.items():
            rows[a] += exposure * parts[b]
        return self._by_kind(rows)

    def compute_information(self) -> None:
        route, p = self.drifting.route, self.n_columns
        if not self.exposure:
            return
        information, magnitude = np.asarray(self.information), np.asarray(self.magnitude)
        shapes = self.functions[self.kinds[:p], :, None]
        sums = route.sums(self.design * self.weights) * shapes
        cross = self._curved(sums)
        shared = self.weights * route.accumulate(cross) if self.n_clusters else None
        for c, (column, own) in enumerate(zip(self.design, self.kinds, strict=False)):
            leading = [self.exposure[own, a] * column for a in range(len(self.functions))]
            information[c] = self._by_kind(leading)
            magnitude[c] = max(magnitude[c], information[c, c])
            if shared is not None:
                information[c, p:] = self.projected(leading[0] - shared[c])[p:]
        block = information[:, :p] - product(cross.reshape(p, -1), sums.reshape(p, -1).T)
        information[:, :p] = (block + block.T) / 2

    def effects_block(self) -> Floats | None:
        """The information of the effects, unless one product for each is the cheaper way."""
        if not is_cheaper_than_products(self.drifting, self.n_clusters):
            return None
        return block_by_pairs(self.drifting, self.exposure[0, 0], *self.layers, self.n_clusters)
