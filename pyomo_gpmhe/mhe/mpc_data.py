"""Between a model's names and the data containers of `pyomo.contrib.mpc`."""

from collections.abc import Iterable, Mapping

from pyomo.contrib.mpc import ScalarData, TimeSeriesData
from pyomo.contrib.mpc.data.get_cuid import get_indexed_cuid
from pyomo.core import ComponentUID

from .._types import Argument, PyomoObject
from ..errors import require_known
from ..logs.table import Moment

Sample = tuple[Mapping[str, float], Moment | None]  # Values by name, and their time.


class Keys:
    """A name stands for the time-indexed variable given for it, or else for `name[*]`."""

    def __init__(self, names: Iterable[str], variables: Mapping[str, PyomoObject] | None) -> None:
        names, variables = list(names), variables or {}
        require_known("state or signal", variables, names)
        self._keys = {name: _default_key(name) for name in names}
        self._keys |= {name: get_indexed_cuid(each) for name, each in variables.items()}

    def samples(self, data: Argument, time: Moment | None, after: float) -> list[Sample]:
        """From a mapping or a container. Of a series, only those `after` a time."""
        if isinstance(data, ScalarData):
            return [(self._by_name(data), time)]
        if not isinstance(data, TimeSeriesData):
            return [(data, time)]
        columns = self._by_name(data)
        samples: list[Sample] = []
        for i, moment in enumerate(data.get_time_points()):
            if moment > after:
                samples.append(({name: column[i] for name, column in columns.items()}, moment))
        return samples

    def scalar(self, values: Mapping[str, float]) -> ScalarData:
        return ScalarData({self._keys[name]: value for name, value in values.items()})

    def series(self, values: Mapping[str, list[float]], times: list[float]) -> TimeSeriesData:
        return TimeSeriesData({self._keys[name]: each for name, each in values.items()}, times)

    def _by_name(self, data: ScalarData | TimeSeriesData) -> dict[str, Argument]:
        """What is not the model's is left out, as a plant's data holds much else."""
        by_key = data.get_data()
        by_text = {str(key): value for key, value in by_key.items()}
        found = {}
        for name, key in self._keys.items():
            if key in by_key:
                found[name] = by_key[key]
            elif name in by_text:
                found[name] = by_text[name]
        return found or by_text  # If nothing matches, the error that follows names what was given.


def _default_key(name: str) -> ComponentUID:
    is_plain = all(part.isidentifier() for part in name.split("."))
    return ComponentUID(f"{name if is_plain else repr(name)}[*]")
