"""Our Gaussian processes as IDAES surrogates. This is the one module that imports IDAES."""

import base64
import json
from collections.abc import Mapping, Sequence
from typing import TextIO

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.config import ConfigValue

from ._types import Keywords, PyomoObject
from .errors import InputError, optional_module, require_known
from .gp.block import GPBlock
from .gp.components import fill, units_of
from .gp.process import GaussianProcess, on_inputs
from .logs.table import numbers
from .model.file.reading import from_bytes
from .model.file.writing import to_bytes

__all__ = ["GPSurrogate", "GPTrainer"]

_base = optional_module("idaes.core.surrogate.base.surrogate_base", "idaes")
_FORMAT, _VERSION = "pyomo-gpmhe surrogate", 1


class GPSurrogate(_base.SurrogateBase):  # type: ignore[name-defined]
    """An IDAES surrogate made of Gaussian processes. `GPTrainer` makes one from data.

    Args:
        gps: A `GaussianProcess` for each output label, all on the same inputs.
        input_labels: The names of those inputs.
        input_bounds: By input, the (lower, upper) that the surrogate is good for.
    """

    def __init__(
        self,
        gps: Mapping[str, GaussianProcess],
        input_labels: Sequence[str],
        input_bounds: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        super().__init__(list(input_labels), list(gps), input_bounds)
        self.gps = {label: on_inputs(gp, input_labels) for label, gp in gps.items()}

    def populate_block(
        self, block: PyomoObject, additional_options: Keywords | None = None
    ) -> None:
        """Adds the surrogate's equations to a `block`. IDAES calls it from `build_model`.

        Args:
            additional_options: Those of `build_model`. `variance=True` also gives
                `block.variance[label]`.
        """
        variance = (additional_options or {}).pop("variance", False)  # IDAES wants it used up.
        inputs, outputs = block.input_vars_as_dict(), block.output_vars_as_dict()
        labels = self.output_labels()
        block.gp = GPBlock(labels)
        for label, gp in self.gps.items():
            arguments = [inputs[name] for name in self.input_labels()]
            block.gp[label].build(gp, arguments, variance=variance, units=units_of(outputs[label]))
        block.prediction = pyo.Constraint(labels)
        fill(block.prediction, lambda label: outputs[label] == block.gp[label].mean)
        if variance:
            block.variance = pyo.Expression(labels)
            fill(block.variance, lambda label: block.gp[label].variance)

    def evaluate_surrogate(self, dataframe: pd.DataFrame) -> pd.DataFrame:
        """Returns a table of the outputs, for each row of the inputs in `dataframe`."""
        x = numbers(dataframe, self.input_labels())
        means = {label: gp.predict(x)[0] for label, gp in self.gps.items()}
        return pd.DataFrame(means, dataframe.index)

    def evaluate_variance(self, dataframe: pd.DataFrame) -> pd.DataFrame:
        """Returns their variances for each row of `dataframe`, without the noise."""
        x = numbers(dataframe, self.input_labels())
        variances = {label: gp.predict(x)[1] for label, gp in self.gps.items()}
        return pd.DataFrame(variances, dataframe.index)

    def save(self, strm: TextIO) -> None:
        """Writes it as JSON to the text stream `strm`."""
        gps = {label: base64.b64encode(to_bytes(gp)).decode() for label, gp in self.gps.items()}
        content = {"inputs": self.input_labels(), "bounds": self.input_bounds(), "gps": gps}
        json.dump({"format": _FORMAT, "version": _VERSION, **content}, strm, default=float)

    @classmethod
    def load(cls, strm: TextIO) -> "GPSurrogate":
        """Returns the surrogate that `save` wrote, from the text stream `strm`."""
        source = getattr(strm, "name", "The stream")
        try:
            saved = json.load(strm)
            require_known("format", [saved["format"]], [_FORMAT])
            if saved["version"] > _VERSION:
                raise InputError(f"{source} is from a newer release; upgrade pyomo-gpmhe.")
            gps = {
                label: from_bytes(base64.b64decode(text), source, GaussianProcess)
                for label, text in saved["gps"].items()
            }
            bounds = saved["bounds"]
            if bounds:  # IDAES wants tuples, which JSON has made lists.
                bounds = {label: tuple(pair) for label, pair in bounds.items()}
            return cls(gps, saved["inputs"], bounds)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{source} is damaged or is not a GPSurrogate; train it again."
            ) from error


class GPTrainer(_base.SurrogateTrainer):  # type: ignore[name-defined]
    """An IDAES trainer that fits a Gaussian process to each output.

    Args:
        input_labels, output_labels: Columns of the data.
        training_dataframe: The data.
        validation_dataframe: Not used here.
        input_bounds: By input, (lower, upper). By default the range of the data.
        settings: The keywords of `GaussianProcess.fit`.
    """

    CONFIG = _base.SurrogateTrainer.CONFIG()
    for _name, _default in (GaussianProcess.fit.__kwdefaults__ or {}).items():
        CONFIG.declare(_name, ConfigValue(default=_default))

    def train_surrogate(self) -> GPSurrogate:
        """Returns the `GPSurrogate`."""
        data, inputs = self._training_dataframe, self.input_labels()
        x, keywords = numbers(data, inputs), self.config.value()
        gps = {
            label: GaussianProcess.fit(x, numbers(data, [label]), **keywords)
            for label in self.output_labels()
        }
        return GPSurrogate(gps, inputs, self.input_bounds())
