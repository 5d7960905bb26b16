"""A GP's posterior as Pyomo expressions."""

from collections.abc import Mapping, Sequence

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from .._types import Argument, Expression, PyomoObject
from ..errors import InputError
from .components import fill, weighted_sum, without_units
from .kernels import LINEAR, profile, profile_slope
from .process import GaussianProcess, places_of

GPBlock: PyomoObject  # Defined by the decorator below.

_ROUNDING = 1e-15  # Of the variance, as a share of the prior's.


def _in_order(gp: GaussianProcess, inputs: Argument) -> list[Expression]:
    """From a sequence, a slice, a mapping, an indexed component or a single one."""
    if isinstance(inputs, IndexedComponent_slice):  # It answers to any attribute.
        inputs = pyo.Reference(inputs)
    is_mapping, is_component = isinstance(inputs, Mapping), hasattr(inputs, "is_indexed")
    if is_mapping or (is_component and inputs.is_indexed()):
        names, members = list(inputs), list(inputs.values())
    else:
        members = [inputs] if is_component else list(inputs)
        names = [getattr(each, "local_name", None) for each in members]
    goes_by_name = gp.columns and (is_mapping or set(names) == set(gp.columns))
    if goes_by_name:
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
        inputs: Argument,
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

        centred = [d - origin for d, origin in zip(inputs, gp.kernel.origin.tolist())]
        self._add_kernel(gp, inputs, centred)
        trend = gp.intercept + weighted_sum(gp.slope, inputs)
        mean = trend + weighted_sum(gp.weights, self.kernel.values())
        self.mean = pyo.Expression(expr=mean if units is None else mean * units)
        if variance:
            size = self._write_variance(gp, centred)
            self.variance = pyo.Expression(expr=size if units is None else size * units**2)

    def _add_kernel(
        self, gp: GaussianProcess, inputs: list[Expression], centred: list[Expression]
    ) -> None:
        """k = Σ variance·φ(s), between the inputs and each training point. See `kernels`."""
        terms, points = gp.kernel.terms(), gp.points.tolist()

        def s(term: int, i: int) -> Expression:
            precisions = terms[term].precisions
            if terms[term].kind == LINEAR:
                return weighted_sum(precisions * (gp.points[i] - gp.kernel.origin), centred)
            return weighted_sum(precisions, [(d - z) ** 2 for d, z in zip(inputs, points[i])])

        def k(i: int) -> Expression:
            return sum(
                term.variance * profile(term.kind, term.shape, self._distance[number, i], pyo)
                for number, term in enumerate(terms)
            )

        self.points = pyo.RangeSet(0, len(points) - 1)
        self._distance = pyo.Expression(range(len(terms)), self.points)
        self.kernel = pyo.Expression(self.points)
        fill(self._distance, s)
        fill(self.kernel, k)

    def _write_variance(self, gp: GaussianProcess, centred: list[Expression]) -> Expression:
        """k(d, d) − ‖root·k‖²"""
        k, squares = list(self.kernel.values()), [each**2 for each in centred]
        prior: Expression = 0
        for term in gp.kernel.terms():
            at_itself = weighted_sum(term.precisions, squares) if term.kind == LINEAR else 1
            prior = prior + term.variance * at_itself
        self._whitened = pyo.Expression(self.points)
        fill(self._whitened, lambda i: weighted_sum(gp.root[i], k))
        explained = sum(each**2 for each in self._whitened.values())
        self._difference = pyo.Expression(expr=prior - explained)
        # Rounding can push the difference below zero. A smooth |·| mends that for any solver.
        rounding = _ROUNDING * float(gp.kernel.variances.sum())
        return pyo.sqrt(self._difference**2 + rounding**2)


def mean_slope(
    block: PyomoObject, gp: GaussianProcess, inputs: Sequence[Expression], a: int
) -> Expression:
    """∂mean/∂inputs[a] of a block that was built from `gp` and `inputs`, by the chain rule."""
    total = float(gp.slope[a])
    for number, term in enumerate(gp.kernel.terms()):
        for i, z in enumerate(gp.points[:, a].tolist()):
            factor = float(gp.weights[i] * term.variance * term.precisions[a])
            phi_slope = profile_slope(term.kind, term.shape, block._distance[number, i], pyo)
            s_slope = z - float(gp.kernel.origin[a]) if term.kind == LINEAR else 2 * (inputs[a] - z)
            total = total + factor * phi_slope * s_slope
    return total


GPBlock.__doc__ = GPBlockData.__doc__  # noqa: F821  The decorator has defined it.
