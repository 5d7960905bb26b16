"""Sparse matrices with one pattern and a lane each, as a Jacobian has at several points."""

import casadi as ca
import numpy as np

from .._compiled import Indices, Matrices, Matrix, Struct, compiled, fill, helper
from .lanes import LANES, copysign, everywhere, load, sqrt, store


def entries_of(matrix: ca.SX) -> ca.SX:
    """As a column, in the order of its `Pattern`."""
    return ca.sparsity_cast(matrix, ca.Sparsity.dense(matrix.nnz(), 1))


class Pattern(Struct):
    """Where the entries are, column by column."""

    rows: Indices
    starts: Indices  # Of each column's entries, and the end of the last one's.

    def __init__(self, sparsity: ca.Sparsity) -> None:
        self.rows = sparsity.row()
        self.starts = sparsity.colind()

    @compiled
    def add_products(self, matrices: Matrices, vectors: Matrices, totals: Matrices) -> None:
        """Adds matrices[i]·vectors[j] to the totals, where j runs fastest. A matrix is given as
        the table of its entries."""
        for i in range(len(matrices)):
            for j in range(len(vectors)):
                entries, vector = matrices[i], vectors[j]
                total = totals[i * len(vectors) + j]
                for column in range(len(vector)):
                    factor = load(vector, column)
                    for entry in _entries_in(self, column):
                        row = self.rows[entry]
                        store(total, row, load(total, row) + load(entries, entry) * factor)


class QR(Struct):
    """A[row_order][:, column_order] = Q·R, where Q is the product of the reflections I − v·vᵀ.

    This is Householder's method for a square sparse matrix. It needs no pivoting, so every lane
    takes the same steps.
    """

    _row_order: Indices
    _column_order: Indices
    _ordered: Pattern  # Of A, in those orders.
    _entry_order: Indices  # The place in A of each of its entries.
    _reflections: Pattern  # A column for each v.
    _triangle: Pattern  # Of R. The diagonal is the last entry of each column.
    _v: Matrix  # A table of the reflections' entries.
    _r: Matrix  # Likewise of the triangle's, with reciprocals on the diagonal.
    _x: Matrix  # A table of the vector that is being worked on.

    def __init__(self, sparsity: ca.Sparsity) -> None:
        reflections, triangle, row_places, column_order = sparsity.qr_sparse(True)
        self._row_order = np.argsort(row_places)
        self._column_order = column_order
        ordered, self._entry_order = sparsity.sub(self._row_order.tolist(), column_order)
        self._ordered = Pattern(ordered)
        self._reflections = Pattern(reflections)
        self._triangle = Pattern(triangle)

        self._v = np.zeros((reflections.nnz(), LANES))
        self._r = np.zeros((triangle.nnz(), LANES))
        self._x = np.zeros((sparsity.size1(), LANES))

    @compiled
    def factorise(self, entries: Matrix) -> None:
        """Each column goes through the reflections so far, and its own then clears what is left
        below the diagonal: with s = sign(x₀)·‖x‖ and v = (x + s·e₀)/√(s·(x₀ + s)), x → −s·e₀."""
        x, reflections, triangle = self._x, self._reflections, self._triangle
        zero, one = everywhere(0.0), everywhere(1.0)
        fill(x, 0.0)
        for column in range(len(x)):
            for entry in _entries_in(self._ordered, column):
                store(x, self._ordered.rows[entry], load(entries, self._entry_order[entry]))

            diagonal = _diagonal_in(triangle, column)
            for entry in range(triangle.starts[column], diagonal):
                row = triangle.rows[entry]
                _reflect(reflections, self._v, row, x)
                store(self._r, entry, load(x, row))
                store(x, row, zero)

            square = zero
            for entry in _entries_in(reflections, column):
                left = load(x, reflections.rows[entry])
                square = square + left * left
            s = copysign(sqrt(square), load(x, column))

            store(x, column, load(x, column) + s)
            scale = one / sqrt(s * load(x, column))
            for entry in _entries_in(reflections, column):
                store(self._v, entry, scale * load(x, reflections.rows[entry]))
                store(x, reflections.rows[entry], zero)
            store(self._r, diagonal, zero - one / s)

    @compiled
    def solve(self, vector: Matrix) -> None:
        """vector ← A⁻¹·vector, which is not finite if A is singular."""
        x, triangle = self._x, self._triangle
        for row in range(len(x)):
            store(x, row, load(vector, self._row_order[row]))
        for column in range(len(x)):
            _reflect(self._reflections, self._v, column, x)

        # Back substitution, with R.
        for column in range(len(x) - 1, -1, -1):
            diagonal = _diagonal_in(triangle, column)
            solved = load(x, column) * load(self._r, diagonal)
            store(vector, self._column_order[column], solved)
            for entry in range(triangle.starts[column], diagonal):
                row = triangle.rows[entry]
                store(x, row, load(x, row) - load(self._r, entry) * solved)

    @compiled
    def solve_transposed(self, vector: Matrix) -> None:
        """vector ← A⁻ᵀ·vector"""
        x, triangle = self._x, self._triangle
        # Forward substitution, with Rᵀ.
        for column in range(len(x)):
            diagonal = _diagonal_in(triangle, column)
            rest = load(vector, self._column_order[column])
            for entry in range(triangle.starts[column], diagonal):
                rest = rest - load(self._r, entry) * load(x, triangle.rows[entry])
            store(x, column, rest * load(self._r, diagonal))

        for column in range(len(x) - 1, -1, -1):
            _reflect(self._reflections, self._v, column, x)
        for row in range(len(x)):
            store(vector, self._row_order[row], load(x, row))


def symmetric_product(left: Matrices, right: Matrices) -> Matrices:
    """The dot products left[i]·right[j], which must be known to be symmetric in i and j."""
    product = np.empty((len(left), len(right), LANES))
    _multiply(left, right, product)
    return product


@compiled
def _multiply(left: Matrices, right: Matrices, product: Matrices) -> None:
    for i in range(len(left)):
        for j in range(i + 1):
            a, b = left[i], right[j]
            total = everywhere(0.0)
            for row in range(len(a)):
                total = total + load(a, row) * load(b, row)
            store(product[i], j, total)
            store(product[j], i, total)


@helper
def _entries_in(pattern: Pattern, column: int) -> range:
    return range(pattern.starts[column], pattern.starts[column + 1])


@helper
def _diagonal_in(triangle: Pattern, column: int) -> int:
    return int(triangle.starts[column + 1]) - 1


@helper
def _reflect(reflections: Pattern, v: Matrix, column: int, x: Matrix) -> None:
    """x ← (I − v·vᵀ)·x"""
    rows = reflections.rows
    along = everywhere(0.0)
    for entry in _entries_in(reflections, column):
        along = along + load(v, entry) * load(x, rows[entry])
    for entry in _entries_in(reflections, column):
        store(x, rows[entry], load(x, rows[entry]) - along * load(v, entry))
