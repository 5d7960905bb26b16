"""A GP's posterior as Pyomo expressions."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from .._types import Expression, PyomoObject
from ..errors import InputError
from .components import fill, weighted_sum, without_units
from .kernels import LINEAR, profile, profile_slope
from .process import GaussianProcess, places_of

GPBlock: PyomoObject  # Defined by the decorator below.


def _in_order(gp: GaussianProcess, inputs: Expression) -> list:
    """From a sequence, a slice, a mapping, an indexed component or a single one."""
    if isinstance(inputs, IndexedComponent_slice):  # It answers to any attribute.
        inputs = pyo.Reference(inputs)
    if isinstance(inputs, Mapping) or hasattr(inputs, "is_indexed") and inputs.is_indexed():
        names, members = list(inputs), list(inputs.values())
    else:
        members = [inputs] if hasattr(inputs, "is_indexed") else list(inputs)
        names = [getattr(each, "local_name", None) for each in members]
    if gp.columns and (isinstance(inputs, Mapping) or set(names) == set(gp.columns)):
        return [members[i] for i in places_of(gp, names)]
    return members


@declare_custom_block(name="GPBlock")
class GPBlockData(BlockData):
    """A Gaussian process as Pyomo expressions:

        m.gp = GPBlock()
        m.gp.build(gp, [m.temperature, m.flow])

    It then has `mean`, `variance`, and `kernel[i]` for each training point. `help(m.gp.build)`
    tells more.
    """

    def build(
        self,
        gp: GaussianProcess,
        inputs: Expression,
        *,
        variance: bool = True,
        units: PyomoObject = None,
    ) -> None:
        """Adds the expressions to the block.

        Args:
            gp: A `GaussianProcess`.
            inputs: Variables, parameters or expressions, in the order of its inputs. If it was
                fitted on named columns, they may be a mapping from those names. Each counts as a
                number in its own units.
            variance: False leaves that out. It has N²/2 terms for N points.
            units: Those of the mean, like `pyo.units.K`.
        """
        if not isinstance(gp, GaussianProcess):
            raise InputError(
                f"Got a {type(gp).__name__}; give a GaussianProcess, for example from "
                "GaussianProcess.from_sklearn."
            )
        inputs = [without_units(each) for each in _in_order(gp, inputs)]
        if len(inputs) != gp.n_inputs:
            raise InputError(
                f"This GP takes {gp.n_inputs} inputs, not {len(inputs)}; give each once."
            )
        if self.component("mean") is not None:
            raise InputError(f"{self.name} is already built; use a new GPBlock for another GP.")
        terms, origin, points = gp.kernel.terms(), gp.kernel.origin.tolist(), gp.points.tolist()
        centred = [d - o for d, o in zip(inputs, origin)]

        def distance(term: int, i: int) -> Expression:
            kind, _, _, precisions = terms[term]
            if kind == LINEAR:
                return weighted_sum(precisions * (gp.points[i] - origin), centred)
            return weighted_sum(precisions, [(d - z) ** 2 for d, z in zip(inputs, points[i])])

        def kernel(i: int) -> Expression:
            return sum(
                scale * profile(kind, shape, self._distance[term, i], pyo)
                for term, (kind, scale, shape, _) in enumerate(terms)
            )

        self.points = pyo.RangeSet(0, len(points) - 1)
        self._distance = pyo.Expression(range(len(terms)), self.points)
        self.kernel = pyo.Expression(self.points)
        fill(self._distance, distance)
        fill(self.kernel, kernel)
        k = list(self.kernel.values())
        mean = gp.intercept + weighted_sum(gp.slope, inputs) + weighted_sum(gp.weights, k)
        self.mean = pyo.Expression(expr=mean if units is None else mean * units)
        if not variance:
            return
        squares = [each**2 for each in centred]
        prior = sum(
            scale * (weighted_sum(precisions, squares) if kind == LINEAR else 1)
            for kind, scale, _, precisions in terms
        )
        self._whitened = pyo.Expression(self.points)
        fill(self._whitened, lambda i: weighted_sum(gp.root[i], k))
        self._difference = pyo.Expression(expr=prior - sum(w**2 for w in self._whitened.values()))
        # Rounding can push the difference below zero. A smooth |·| mends that for any solver.
        rounding = 1e-15 * float(gp.kernel.variances.sum())
        size = pyo.sqrt(self._difference**2 + rounding**2)
        self.variance = pyo.Expression(expr=size if units is None else size * units**2)


def mean_slope(
    block: PyomoObject, gp: GaussianProcess, inputs: Sequence[Expression], a: int
) -> Expression:
    """∂mean/∂inputs[a] of a block that was built from `gp` and `inputs`."""
    total = float(gp.slope[a])
    for term, (kind, scale, shape, precisions) in enumerate(gp.kernel.terms()):
        for i, z in enumerate(gp.points[:, a].tolist()):
            ds = z - float(gp.kernel.origin[a]) if kind == LINEAR else 2 * (inputs[a] - z)
            slope = profile_slope(kind, shape, block._distance[term, i], pyo)
            total = total + float(gp.weights[i] * scale * precisions[a]) * slope * ds
    return total


GPBlock.__doc__ = GPBlockData.__doc__  # noqa: F821  The decorator has defined it.
