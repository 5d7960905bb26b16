"""The linear stand-ins for opaque functions in an NLP, and the numbers that they take."""

import casadi as ca
import numpy as np

from .._compiled import Array
from ..gp.expansions import VALUE
from .buffered import Input
from .symbols import column
from .translation import BatchCalls


class Nodes:
    """Those of one batch. There is a node for each output that is used, of each call."""

    def __init__(self, batch_calls: BatchCalls) -> None:
        self._batch = batch_calls.batch
        calls = list(batch_calls.calls.values())
        free = self._batch.free
        self._call_count = len(calls)

        self.points = column([call.arguments for call in calls])
        self.free_arguments = column([call.arguments[:free] for call in calls])
        self.anchors = column([call.anchor for call in calls])

        call_of_node, output_of_node, expansions = [], [], []
        for i, call in enumerate(calls):
            for output, coefficients in call.coefficients.items():
                call_of_node.append(i)
                output_of_node.append(output)
                expansions.append(coefficients)
        self._places = np.array(call_of_node), np.array(output_of_node)

        self.values = column([each[VALUE] for each in expansions])
        self.coefficients = Input.of(column(expansions))
        hessians = [ca.SX.sym("h", free, free) for _ in calls]
        self.curvatures = Input.of(ca.diagcat(*hessians))

    def move(self, points: Array) -> None:
        """Sets the coefficients, from the numbers of `self.points`."""
        self._local = self._batch.at(points.reshape(self._call_count, -1))
        self.coefficients.numbers[:] = self._local.expansion[self._places].ravel()

    def weigh(self, slopes: Array) -> None:
        """Sets the curvatures, from the Lagrangian's slopes in the nodes' values."""
        if not slopes.any():  # As at a start without multipliers.
            self.curvatures.numbers[:] = 0.0
            return
        weights = np.zeros(self._local.expansion.shape[:2])
        weights[self._places] = slopes
        self.curvatures.numbers[:] = self._local.curvature(weights).ravel()
