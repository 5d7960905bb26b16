"""Brings an estimator to where a store left off."""

import warnings
from collections import deque
from typing import NamedTuple

from ..errors import DataWarning, InputError
from ..estimation.estimator import Estimator
from ..estimation.state import model_digest
from ..model.file.writing import to_bytes
from ..model.model import Model
from ..store.records import Row
from ..store.store import Store
from .messages import log
from .progress import Progress, Run

# Another model catches up on enough samples to settle, and to meet the last few lab results.
_FEWEST_SAMPLES = 200
_MOST_SAMPLES = 10_000
_LAB_RESULTS = 10


class _PastSample(NamedTuple):
    time: float  # The estimator's.
    values: Row


class _PastResult(NamedTuple):
    drawn: float  # In the estimator's time.
    state: str
    value: float


def resume(estimator: Estimator, store: Store, progress: Progress, switch: bool) -> None:
    _warm_up(estimator)
    is_restored = restore(estimator, store, switch)
    model = estimator.model
    digest = model_digest(model)
    if store.model_digest() != digest:
        store.add_model(digest, to_bytes(model), model.units)

    if progress.run and is_restored:
        log.info("Resumed from %s.", store.name)
    elif progress.run:
        _catch_up(estimator, store, progress.run)
        # What was kept for withdrawing the last sample is the other estimator's.
        progress.is_doubted = False
        progress.before_doubt = None


def restore(estimator: Estimator, store: Store, switch: bool) -> bool:
    """False if the store is empty, or if it is another estimator's and may be switched."""
    is_of_another_model = store.model_digest() not in (None, model_digest(estimator.model))
    if is_of_another_model and not switch:
        raise InputError(
            f"{store.name} was made with another model; give that one, or add --switch-model "
            "to go on with this one and keep the history."
        )
    if not store.latest(1):
        return False
    try:
        estimator.restore_state(store.state("now") or b"")
    except InputError as error:
        if switch:
            return False
        raise InputError(
            f"Cannot resume {store.name}. {error} Or add --switch-model, which keeps the history."
        ) from error
    return True


def _warm_up(estimator: Estimator) -> None:
    """Building and compiling must not count against the first deadlines."""
    model = estimator.model
    usual = dict(zip([*model.transition, *model.inputs], model.region.mean.tolist()))
    for _ in range(2):
        estimator.step({name: usual.get(name) for name in model.inputs + model.measured})
    estimator.reset()


def _catch_up(estimator: Estimator, store: Store, run: Run) -> None:
    """Takes another estimator through the present run, or through the end of it."""
    model = estimator.model
    samples = [
        _PastSample(stored.stamp + run.shifts[stored.part], stored.sample)
        for stored in store.latest(_MOST_SAMPLES)
        if stored.part in run.shifts
    ]
    results = _results_during(samples, store, run, model)

    needs_its_start = bool(model.learned or run.start)  # Balances add up from a batch's start.
    if needs_its_start and len(samples) < _MOST_SAMPLES:
        start = {name: value for name, value in (run.start or {}).items() if name in model.states}
        estimator.reset(start or None)
    else:
        samples = _recent_samples(samples, results)
        results = [result for result in results if result.drawn >= samples[0].time]
        estimator.reset()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # They were told when they came.
        given = _replay(estimator, samples, results)
    store.set_state("now", estimator.save_state())
    log.info(
        "Switched the model, and caught up on %d samples and %d lab results.", len(samples), given
    )


def _results_during(
    samples: list[_PastSample], store: Store, run: Run, model: Model
) -> list[_PastResult]:
    """The run's lab results of the model's states, in the order of their drawing."""
    end = run.time + _half_period(model)
    results = []
    for part, shift in run.shifts.items():
        for lab in store.labs(part):
            drawn = lab.drawn + shift
            if lab.state in model.states and samples[0].time <= drawn <= end:
                results.append(_PastResult(drawn, lab.state, lab.value))
    return sorted(results)


def _recent_samples(samples: list[_PastSample], results: list[_PastResult]) -> list[_PastSample]:
    """Those back to the last few lab results, and enough before them to settle."""
    drawings = sorted({result.drawn for result in results})[-_LAB_RESULTS:]
    before_labs = len(samples)
    if drawings:
        before_labs = sum(sample.time < drawings[0] for sample in samples)
    first = max(before_labs - _FEWEST_SAMPLES, 0)
    return samples[first:]


def _replay(estimator: Estimator, samples: list[_PastSample], results: list[_PastResult]) -> int:
    """Gives each lab result after the sample nearest to it. Returns how many were taken."""
    model = estimator.model
    pending = deque(results)
    given = 0
    refusals = set()
    for sample in samples:
        signals = {name: sample.values.get(name) for name in model.inputs + model.measured}
        estimator.step(signals, time=sample.time)
        while pending and pending[0].drawn <= sample.time + _half_period(model):
            result = pending.popleft()
            try:
                estimator.add_lab(result.state, result.value, drawn=result.drawn)
                given += 1
            except InputError as error:
                refusals.add(str(error))

    for refusal in refusals:
        log.warning("Stored lab results were not used. %s", refusal)
    return given


def _half_period(model: Model) -> float:
    return (model.sample_time or 0.0) / 2
