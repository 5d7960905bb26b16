"""Between a model's names and the data containers of `pyomo.contrib.mpc`."""

from collections.abc import Iterable, Mapping

from pyomo.contrib.mpc import ScalarData, TimeSeriesData
from pyomo.contrib.mpc.data.get_cuid import get_indexed_cuid
from pyomo.core import ComponentUID

from .._types import PyomoObject
from ..errors import require_known


class Keys:
    """A name stands for the time-indexed variable given for it, or else for `name[*]`."""

    def __init__(self, names: Iterable[str], variables: Mapping[str, PyomoObject] | None) -> None:
        names = list(names)
        require_known("state or signal", variables or {}, names)
        self.key = {name: _default_key(name) for name in names}
        self.key |= {name: get_indexed_cuid(each) for name, each in (variables or {}).items()}

    def _by_name(self, data: PyomoObject) -> dict[str, PyomoObject]:
        """What is not the model's is left out, as a plant's data holds much else."""
        found, text = data.get_data(), {str(key): value for key, value in data.get_data().items()}
        return {
            name: found.get(key, text.get(name))
            for name, key in self.key.items()
            if key in found or name in text
        } or text

    def samples(
        self, data: PyomoObject, time: object, after: float
    ) -> list[tuple[Mapping[str, PyomoObject], PyomoObject]]:
        """(values by name, time) for each sample. Of a series, only those `after` a time."""
        if isinstance(data, TimeSeriesData):
            columns, times = self._by_name(data), enumerate(data.get_time_points())
            return [
                ({name: each[i] for name, each in columns.items()}, t)
                for i, t in times
                if t > after
            ]
        return [(self._by_name(data) if isinstance(data, ScalarData) else data, time)]

    def scalar(self, values: Mapping[str, float]) -> ScalarData:
        return ScalarData({self.key[name]: value for name, value in values.items()})

    def series(self, values: Mapping[str, list[float]], times: list[float]) -> TimeSeriesData:
        return TimeSeriesData({self.key[name]: each for name, each in values.items()}, times)


def _default_key(name: str) -> ComponentUID:
    plain = all(part.isidentifier() for part in name.split("."))
    return ComponentUID(f"{name if plain else repr(name)}[*]")
