"""Brings an estimator to where a store left off."""

import warnings

from ..errors import DataWarning, InputError
from ..estimation.estimator import Estimator
from ..estimation.state import model_digest
from ..model.file.writing import to_bytes
from ..store.store import Store
from .messages import log
from .progress import Progress, Run

# Another model catches up on enough samples to settle, and to meet the last few lab results.
_FEWEST_SAMPLES, _MOST_SAMPLES, _LAB_RESULTS = 200, 10_000, 10


def resume(estimator: Estimator, store: Store, progress: Progress, switch: bool) -> None:
    _warm_up(estimator)
    is_restored = restore(estimator, store, switch)
    model, digest = estimator.model, model_digest(estimator.model)
    if store.model_digest() != digest:
        store.add_model(digest, to_bytes(model), model.units)
    if progress.run and is_restored:
        log.info("Resumed from %s.", store.name)
    elif progress.run:
        samples, results = _catch_up(estimator, store, progress.run)
        store.set_state("now", estimator.save_state())
        progress.is_doubted, progress.before_doubt = False, None
        log.info(
            "Switched the model, and caught up on %d samples and %d lab results.", samples, results
        )


def restore(estimator: Estimator, store: Store, switch: bool) -> bool:
    """False if the store is empty, or if it is another estimator's and may be switched."""
    if store.model_digest() not in (None, model_digest(estimator.model)) and not switch:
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


def _catch_up(estimator: Estimator, store: Store, run: Run) -> tuple[int, int]:
    """Returns the number of samples and of lab results."""
    model, half = estimator.model, (estimator.model.sample_time or 0.0) / 2
    samples = [
        (each.stamp + run.shifts[each.part], each.sample)
        for each in store.latest(_MOST_SAMPLES)
        if each.part in run.shifts
    ]
    results = sorted(
        (lab.drawn + shift, lab.state, lab.value)
        for part, shift in run.shifts.items()
        for lab in store.labs(part)
        if lab.state in model.states and samples[0][0] <= lab.drawn + shift <= run.time + half
    )
    is_whole_batch = bool(model.learned or run.start) and len(samples) < _MOST_SAMPLES
    if not is_whole_batch:  # Balances add up from the start of a batch.
        drawings = sorted({drawn for drawn, _, _ in results})[-_LAB_RESULTS:]
        before_labs = sum(time < drawings[0] for time, _ in samples) if drawings else len(samples)
        samples = samples[max(before_labs - _FEWEST_SAMPLES, 0) :]
        results = [each for each in results if each[0] >= samples[0][0]]
    start = {name: value for name, value in (run.start or {}).items() if name in model.states}
    estimator.reset(start or None if is_whole_batch else None)
    given, refusals = 0, set()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # They were told when they came.
        for time, sample in samples:
            estimator.step(
                {name: sample.get(name) for name in model.inputs + model.measured}, time=time
            )
            while results and results[0][0] <= time + half:
                drawn, state, value = results.pop(0)
                try:
                    estimator.add_lab(state, value, drawn=drawn)
                    given += 1
                except InputError as error:
                    refusals.add(str(error))
    for refusal in refusals:
        log.warning("Stored lab results were not used. %s", refusal)
    return len(samples), given
