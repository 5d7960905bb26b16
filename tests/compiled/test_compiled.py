"""Structs: what Python and compiled code share."""

import copy
import gc
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyomo_gpmhe as gm
from pyomo_gpmhe._compiled import Matrix, Struct, Vector, compiled, copy_into, decay, fill, shift_up
from pyomo_gpmhe._compiled.layout import FOLDERS_THAT_COMPILE


class Tank(Struct):
    level: float
    fillings: int
    is_full: bool
    history: Vector

    def __init__(self, level=0.0):
        self.level, self.history, self.told = level, np.zeros(3), []

    @compiled
    def add(self, amount: float) -> float:
        self.level += amount
        self.fillings += 1
        self.is_full = self.level > 10
        shift_up(self.history)
        self.history[-1] = self.level
        return self.level

    def tell(self, amount: float, is_last: bool) -> int:
        if amount < 0:
            raise ValueError("negative")
        self.told.append((amount, is_last, self.level))
        return len(self.told)


class Vat(Tank):
    table: Matrix

    @compiled
    def note(self, row: int) -> None:
        fill(self.table, -1.0)
        copy_into(self.table[row], self.history)


class Farm(Struct):
    tanks: tuple[Tank, ...]
    spare: Tank | None

    def __init__(self, tanks, spare=None):
        self.tanks, self.spare = tuple(tanks), spare

    @compiled
    def share(self, amount: float) -> int:
        told = 0
        for tank in self.tanks:
            told += self._pour(tank, amount=amount)
        if self.spare is not None:
            self.spare.add(1)
        return told

    @compiled
    def _pour(self, tank: Tank, amount: float) -> int:
        tank.add(amount)
        return tank.tell(amount, is_last=tank.is_full)


def test_python_sees_what_compiled_code_did_and_the_reverse():
    tank = Tank(1)
    assert tank.add(2) == 3 and not tank.is_full
    tank.level = 9.5
    tank.add(1.0)
    assert (tank.level, tank.fillings, tank.is_full) == (10.5, 2, True)
    assert tank.history.tolist() == [0, 3, 10.5]


def test_compiled_code_calls_other_structs_and_python():
    farm = Farm([Tank(1), Vat(9)], spare=Tank())
    assert [farm.share(2.0), farm.share(0.5)] == [2, 4]
    assert farm.tanks[1].told == [(2, True, 11), (0.5, True, 11.5)]
    assert farm.spare.level == 2 and Farm([]).share(1.0) == 0


def test_an_error_in_python_comes_out_through_compiled_code():
    tank = Tank()
    farm = Farm([tank])
    references = sys.getrefcount(tank)
    farm.share(1.0)
    with pytest.raises(ValueError, match="negative"):
        farm.share(-1.0)
    gc.collect()
    assert sys.getrefcount(tank) == references


@pytest.mark.parametrize("columns", [2, 4])
def test_a_subclass_adds_to_its_base_and_a_copy_stays_within_its_target(columns):
    vat = Vat()
    vat.table = np.zeros((columns, 3)).T  # In the wrong order for compiled code.
    for amount in (1, 1, 1):
        vat.add(amount)
    vat.note(1)
    assert vat.table.tolist() == [[-1] * columns, [1, 2, 3, -1][:columns], [-1] * columns]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_is_whole_and_apart(clone):
    tank = Tank(1)
    farm = Farm([tank], spare=tank)
    twin = clone(farm)
    twin.share(2.0)
    assert twin.spare.history.tolist() == [0, 3, 4] and twin.spare is twin.tanks[0]
    assert tank.level == 1 and not tank.history.any()


def test_what_compiled_code_would_misread_is_refused():
    with pytest.raises(TypeError, match="axes"):
        Tank().history = np.zeros((2, 2))
    with pytest.raises(TypeError):
        Farm([])._pour(Farm([]), 1.0)
    with pytest.raises(TypeError, match="cannot take"):
        type("Wrong", (Struct,), {"__annotations__": {"names": list}})


@compiled
def decays(rates):
    found = np.empty(len(rates))
    for i in range(len(rates)):
        found[i] = decay(rates[i])
    return found


def test_decay_is_the_exponential_to_rounding():
    rates = np.r_[0.0, np.geomspace(1e-12, 699, 5000)]
    errors = np.abs(decays(rates) / np.exp(-rates) - 1)
    assert (errors <= 5e-16 * (1 + rates)).all()
    np.testing.assert_array_equal(decays(np.array([701, 1e300, np.inf, np.nan])), [0, 0, 0, np.nan])


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_pickle_protocol_works(protocol):
    assert pickle.loads(pickle.dumps(Tank(2.0), protocol)).add(1.0) == 3.0


def test_threads_may_make_the_first_estimators_at_once(tank_model, tmp_path):
    tank_model.save(tmp_path / "m.gpmhe")
    program = """
import sys
from concurrent.futures import ThreadPoolExecutor
import pyomo_gpmhe as gm
model, Estimator = gm.load(sys.argv[1]), gm.Estimator
def estimate(_):
    estimator = Estimator(model, solver="realtime")
    return [estimator.step({"pump": 1.2, "lower": 2.0}) for _ in range(200)][-1].state["upper"]
with ThreadPoolExecutor(4) as pool:
    print(len(set(pool.map(estimate, range(4)))))
"""
    command = [sys.executable, "-c", program, tmp_path / "m.gpmhe"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "1\n"


def test_a_change_to_any_struct_or_helper_renews_the_cache():
    package = Path(gm.__file__).parent
    sources = {path: path.read_text(encoding="utf-8") for path in package.rglob("*.py")}
    marked = [path for path, text in sources.items() if "(Struct)" in text or "@helper" in text]
    folders = {path.parent.relative_to(package).as_posix() for path in marked}
    assert "gp" in folders and folders <= set(FOLDERS_THAT_COMPILE)
