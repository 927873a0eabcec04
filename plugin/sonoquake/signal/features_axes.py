"""The principal-axes transform, which makes features uncorrelated and of unit variance (Beyreuther 2011, 2.2.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sonoquake.signal.compiled import kernel
from sonoquake.signal.features import Table


@dataclass(frozen=True)
class PrincipalAxes:
    mean: Table
    matrix: Table
    """[feature, axis], the axis of greatest variance first."""

    @classmethod
    def fit(cls, table: Table, shrink: float = 0.0) -> PrincipalAxes:
        """Axes without variance are dropped. `shrink` is added to each variance of the standardised features."""
        mean, spread = table.mean(axis=0), table.std(axis=0)
        spread = np.where(spread > 1e-9, spread, np.inf)
        standard = (table - mean) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(table))
        kept = np.flatnonzero(variances > 1e-6)[::-1]
        return cls(mean, np.ascontiguousarray(axes[:, kept] / np.sqrt(variances[kept] + shrink) / spread[:, None]))

    def __call__(self, table: Table) -> Table:
        return _product(np.ascontiguousarray(table - self.mean), self.matrix)


@kernel
def _product(table: Table, matrix: Table) -> Table:
    """Unlike a BLAS product, a row's rounding does not depend on how many rows there are."""
    result = np.zeros((len(table), matrix.shape[1]))
    for row in range(len(table)):
        for feature in range(len(matrix)):
            value = table[row, feature]
            for axis in range(matrix.shape[1]):
                result[row, axis] += value * matrix[feature, axis]
    return result
