import os
import subprocess
import sys
import threading
import time
import warnings

import pytest

import pyomo_gpmhe as gm
from pyomo_gpmhe._parallel import Workers, map_tasks, sharing

PARENT = os.getpid()


@pytest.fixture
def two_workers(monkeypatch):
    monkeypatch.setattr(sharing, "_SECONDS_TO_DOUBLE", 0.0)
    with Workers(["math"], jobs=2) as workers:
        yield workers


def offered_to_the_child(workers, marker, function):
    """This process is kept busy until the child has begun the task."""

    def wait_for_the_child():
        deadline = time.monotonic() + 120
        while not marker.exists() and time.monotonic() < deadline:
            time.sleep(0.01)

    def announced():
        marker.touch()
        return function()

    task = workers.defer(announced)
    workers.defer(wait_for_the_child).result()
    return task.result()


def test_a_child_gives_back_its_result_and_warnings_but_not_what_it_prints(two_workers, tmp_path):
    def task():
        print("chatter", flush=True)
        warnings.warn("from afar", gm.DataWarning, stacklevel=1)
        return os.getpid()

    with pytest.warns(gm.DataWarning, match="from afar"):
        assert offered_to_the_child(two_workers, tmp_path / "begun", task) != PARENT


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: os._exit(1), threading.Lock])
def test_what_fails_in_a_child_is_done_here(two_workers, tmp_path, failure):
    def task():
        return "done here" if os.getpid() == PARENT else failure()

    assert offered_to_the_child(two_workers, tmp_path / "begun", task) == "done here"


def test_only_this_process_compiles(two_workers, tmp_path, monkeypatch):
    source = "from pyomo_gpmhe._compiled import compiled\n@compiled\ndef one():\n    return 1"
    (tmp_path / "fresh.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)

    def task():
        sys.path.append(str(tmp_path))
        return os.getpid() * __import__("fresh").one()

    assert offered_to_the_child(two_workers, tmp_path / "first", task) == PARENT
    assert offered_to_the_child(two_workers, tmp_path / "second", task) != PARENT


def test_short_work_starts_no_process(monkeypatch):
    started = []
    monkeypatch.setattr(sharing, "_SECONDS_TO_DOUBLE", 600.0)
    monkeypatch.setattr(subprocess, "Popen", started.append)
    assert list(map_tasks(abs, [(-1,), (2,), (-3,)], jobs=8)) == [1, 2, 3] and not started


def test_a_task_is_run_only_if_its_result_is_asked_for():
    done = []
    with Workers(["math"]) as workers:
        unwanted, wanted = (workers.defer(done.append, name) for name in ("unwanted", "wanted"))
        unwanted.cancel()
        wanted.result()
        with pytest.raises(ZeroDivisionError):
            workers.defer(divmod, 1, 0).result()
    assert done == ["wanted"]
