"""The board, for Prometheus."""

import math
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..board import Board, Snapshot


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board = self._board
        snapshot = board.snapshot
        yield from _of_service(board, snapshot)
        yield from _of_estimates(snapshot)

        usable = {tag: float(tag not in snapshot.left_out) for tag in snapshot.values}
        yield _gauge("tag_usable", "0 if the tag is left out.", "tag", usable)

        errors = {state: snapshot.lab_error(state) for state in board.model.states}
        rmse = {state: error.rmse for state, error in errors.items() if error}
        yield _gauge("lab_rmse", "The error against recent lab results.", "state", rmse)


def _of_service(board: Board, snapshot: Snapshot) -> Iterator[Metric]:
    yield GaugeMetricFamily("gpmhe_healthy", "1 if /health is fine.", not board.troubles())
    yield GaugeMetricFamily("gpmhe_link_up", "1 if the plant is reached.", board.link.is_up)
    if math.isfinite(snapshot.age):
        yield GaugeMetricFamily("gpmhe_sample_age_seconds", "Since the last.", snapshot.age)

    samples = CounterMetricFamily("gpmhe_samples", "Since the start.", labels=["status"])
    for status, count in snapshot.statuses.items():
        samples.add_metric([status], count)
    yield samples


def _of_estimates(snapshot: Snapshot) -> Iterator[Metric]:
    row = snapshot.last_row
    values = {name: row[name] for name in snapshot.estimated}
    stds = {name: row[f"{name}_std"] for name in snapshot.estimated}
    yield _gauge("estimate", "The last estimate.", "state", values)
    yield _gauge("estimate_std", "Its standard deviation.", "state", stds)


def _gauge(name: str, about: str, label: str, values: dict[str, float]) -> Metric:
    gauge = GaugeMetricFamily(f"gpmhe_{name}", about, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge
