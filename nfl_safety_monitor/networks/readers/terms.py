"""The coefficients of a traced tensor on one source, as sparse matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.errors import Unbounded

#: The most entries in a constant, and the most coefficients in a term that are not zero.
MAX_ENTRIES = 4096**2
#: A dense product is about this many times faster for each multiplication.
_DENSE_GAIN = 50


class Term(NamedTuple):
    """Coefficients with a row for each entry of the tensor, and a column for each value of the
    source.

    `sizes` is what the operations that gave `values` give on absolute values. It scales their
    rounding errors.
    """

    values: csr_array
    sizes: csr_array

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> Term:
        values = csr_array(finite(matrix))
        return cls(values, abs(values))

    @classmethod
    def identity(cls, size: int) -> Term:
        return cls(*[csr_array((np.ones(size), np.arange(size), np.arange(size + 1)))] * 2)

    @classmethod
    def zeros(cls, rows: int, columns: int) -> Term:
        return cls(*[csr_array((rows, columns))] * 2)

    @classmethod
    def stacked(cls, parts: Sequence[Term], axis: int) -> Term:
        if len(parts) == 1:
            return parts[0]
        _check_count(sum(part.sizes.nnz for part in parts) // 2)
        stack = sparse.hstack if axis else sparse.vstack
        return cls(*(csr_array(stack(each, format="csr")) for each in zip(*parts, strict=True)))

    def is_identity(self) -> bool:
        rows, columns = self.values.shape
        return bool(rows == columns == self.values.nnz and (self.values.diagonal() == 1).all())

    def dense(self) -> Floats:
        """The values, then the sizes, along a first axis."""
        _check_count(int(np.prod(self.values.shape)) // 2)
        return np.array([self.values.toarray(), self.sizes.toarray()])

    def rows(self, index: NDArray[Any]) -> Term:
        _check_count(np.diff(self.sizes.indptr)[index].sum())
        return Term(self.values[index], self.sizes[index])

    def columns(self, index: NDArray[Any]) -> Term:
        if len(index) == self.values.shape[1]:
            return self
        return Term(self.values[:, index], self.sizes[:, index])

    def plus(self, other: Term) -> Term:
        return Term(self.values + other.values, self.sizes + other.sizes)

    def by_row(self, operation: Callable[[Floats, Floats], Floats], operands: Floats) -> Term:
        """Each row multiplied or divided by its own number."""

        def apply(matrix: csr_array, numbers: Floats) -> csr_array:
            data = operation(matrix.data, np.repeat(numbers, np.diff(matrix.indptr)))
            result = csr_array((data, matrix.indices, matrix.indptr), matrix.shape, copy=True)
            result.eliminate_zeros()
            return result

        return Term(apply(self.values, operands), apply(self.sizes, np.abs(operands)))

    def repeated(self, times: int) -> Term:
        """The block-diagonal matrix that applies this one to each of `times` groups of rows."""
        if times == 1:
            return self
        _check_count(times * self.sizes.nnz)
        blocks = Term.identity(times).values
        return Term(*(csr_array(sparse.kron(blocks, each, format="coo")) for each in self))

    def times(self, other: Term) -> Term:
        """The matrix product."""
        (rows, inner), columns = self.sizes.shape, other.sizes.shape[1]
        products = int(np.diff(other.sizes.indptr)[self.sizes.indices].sum())
        _check_count(min(products, rows * columns))
        fits = max(rows * inner, inner * columns, rows * columns) <= MAX_ENTRIES
        if fits and products * _DENSE_GAIN > rows * inner * columns:
            return Term(*map(csr_array, self.dense() @ other.dense()))
        return Term(self.values @ other.values, self.sizes @ other.sizes)


def finite(values: NDArray[Any]) -> Floats:
    """The values in float64, after checking that they are finite."""
    if not np.isfinite(values).all():
        raise InputError(
            "its weights hold NaN or infinity; export a checkpoint that has not diverged"
        )
    return values.astype(np.float64)


def _check_count(coefficients: int) -> None:
    """Refuses a term with too many coefficients. A few bytes of a file could otherwise ask for any
    amount of memory.
    """
    if coefficients > MAX_ENTRIES:
        raise Unbounded(f"a layer has over {MAX_ENTRIES:,} weights; use a smaller network")
