"""What the formulation asks of a form."""

from abc import ABC, abstractmethod

from ..._types import Expression, PyomoObject
from ...gp.components import weighted_sum
from ...settings.settings import Settings
from ...solver.implicit import Implicit


class Form(ABC):
    """Expressions for a `row` of [f; h] at stage k, whose point d holds the states and inputs.

    This class writes the linear part, offset + matrix·d, and a subclass the rest.
    """

    formula: Implicit | None = None  # The physics' step, if its equations are in the block.

    def __init__(self, block: PyomoObject, settings: Settings) -> None:
        self.block, self.settings = block, settings
        self.system, self.scheme = settings.system, settings.scheme
        self.points = [self._point(k) for k in block.stages]

    def _point(self, k: int) -> list[Expression]:
        states = [self.block.state[k, name] for name in self.system.names]
        inputs = [self.block.input[k, name] for name in self.system.inputs]
        return states + inputs

    def mean(self, k: int, row: int) -> Expression:
        linear = weighted_sum(self.system.matrix[row], self.points[k])
        return float(self.system.offset[row]) + linear + self._nonlinear_mean(k, row)

    def slope(self, k: int, row: int, state: int) -> Expression:
        """Of the mean, by one state: an entry of the paper's A or C."""
        return float(self.system.matrix[row, state]) + self._nonlinear_slope(k, row, state)

    def named(self, expression: Expression) -> Expression:
        """For an expression that is used often. Pyomo's writers expand an unnamed one each time."""
        return self.block._terms.add(len(self.block._terms), expression)

    @abstractmethod
    def variance(self, k: int, row: int) -> Expression:
        """The paper's one-step-ahead uncertainty σ²."""

    @abstractmethod
    def _nonlinear_mean(self, k: int, row: int) -> Expression: ...

    @abstractmethod
    def _nonlinear_slope(self, k: int, row: int, state: int) -> Expression: ...
