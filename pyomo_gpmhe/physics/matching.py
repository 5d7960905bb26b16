"""Finds the square system of equations that some of a flowsheet's unknowns depend on."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._compiled import Mask
from .._types import PyomoObject
from ..errors import InputError, quoted

MOST_NAMED = 3  # Of a flowsheet's components, in one message.
_UNMATCHED = -1


class SquareSystem(NamedTuple):
    """Places in the whole system. Each equation determines the unknown at its own position."""

    equations: list[int]
    unknowns: list[int]


def square_system(
    sparsity: ca.Sparsity,
    is_wanted: Mask,
    *,
    equalities: list[PyomoObject],
    unknowns: list[PyomoObject],
) -> SquareSystem:
    """`sparsity` has a row for each of the equalities, and a column for each of the unknowns."""
    # SciPy 1.11 matches only with indices of 32 bits.
    rows, columns = np.array(sparsity.get_triplet(), np.int32)
    uses = csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(equalities), len(unknowns)))
    equation_of = maximum_bipartite_matching(uses, perm_type="row")

    def unknowns_in(equation: int) -> set[int]:
        return set(uses[[equation]].indices.tolist())

    needed: set[int] = set()
    waiting = set(np.flatnonzero(is_wanted).tolist())
    while waiting:
        unknown = waiting.pop()
        needed.add(unknown)
        if equation_of[unknown] == _UNMATCHED:
            raise InputError(
                f"The flowsheet does not determine {unknowns[unknown].name}; fix what is constant "
                "at every time point, and list every state and input."
            )
        waiting |= unknowns_in(equation_of[unknown]) - needed

    matched = set(equation_of.tolist())
    spare = [
        equality.name
        for i, equality in enumerate(equalities)
        if i not in matched and needed & unknowns_in(i)
    ]
    if spare or not needed:
        culprits = quoted(spare, MOST_NAMED) or "the states are fixed"
        raise InputError(
            f"The flowsheet has too many equations ({culprits}); unfix all initial conditions but "
            "the states, and list no algebraic variable as a state."
        )

    in_order = sorted(needed)
    return SquareSystem(equations=equation_of[in_order].tolist(), unknowns=in_order)
