"""One OPC UA session. After any failure it is thrown away, and a new one is made."""

from collections.abc import Iterable
from datetime import datetime, timezone
from typing import NamedTuple

from asyncua import ua

from .._types import Json, OpcUaObject
from ..store.records import Row
from .connection import Connection, standard_node
from .namespaces import Namespaces
from .survey import NAMESPACE_LIST, Survey, survey
from .tags import DataValues, Tags

_QUALITY = {
    "ok": ua.StatusCodes.Good,
    "extrapolation": ua.StatusCodes.UncertainEngineeringUnitsExceeded,
    "model_mismatch": ua.StatusCodes.UncertainSensorNotAccurate,
    "deadline": ua.StatusCodes.UncertainSubstituteValue,
    "solve_failed": ua.StatusCodes.UncertainSubstituteValue,
    "outage": ua.StatusCodes.BadNoCommunication,
    "write_refused": ua.StatusCodes.BadConfigurationError,
    "stopped": ua.StatusCodes.BadOutOfService,
}
_SERVER_CLOCK = standard_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_NO_NODE = ua.DataValue(None, ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown)))
_VERDICT = ("status", "quality")  # The outputs that say whether to trust the estimates.
_DROPS_QUALITY = "it drops the quality"
Refusals = dict[str, str]  # Why, by output.


class Reading(NamedTuple):
    values: DataValues
    server_time: datetime


def each_refusal(refused: Refusals) -> tuple[str, ...]:
    return tuple(f"{name} ({why})" for name, why in refused.items())


def explain_refusals(refused: Refusals) -> str:
    if any(why in ("BadWriteNotSupported", _DROPS_QUALITY) for why in refused.values()):
        fix = "set write_quality = false, and give quality a node"
    else:
        fix = "correct the tags file or the server"
    return f"The server refuses {', '.join(each_refusal(refused))}; {fix}."


class Session:
    def __init__(self, tags: Tags, namespaces: Namespaces) -> None:
        self.nodes = Survey()
        self.needs_survey = True
        self._tags = tags
        self._namespaces = namespaces
        self._connection = Connection(tags)
        self._estimates = [name for name in tags.write if name not in (*_VERDICT, "heartbeat")]
        self._has_verdict = any(name in tags.write for name in _VERDICT)

    async def open(self) -> None:
        await self._connection.open()
        await self.survey()

    async def survey(self) -> None:
        self.nodes = await survey(self._connection, self._tags, self._namespaces)
        self.needs_survey = bool(self.nodes.problems)

    async def close(self) -> None:
        await self._connection.close()

    async def read(self, names: Iterable[str] | None = None) -> Reading:
        """The named tags, or all. One that the server lacks has a Bad quality."""
        names = list(names or self._tags.inputs)
        nodes = self.nodes  # As they are now, for they may be surveyed again during the request.
        present = {name: nodes.inputs[name] for name in names if name in nodes.inputs}
        *answers, clock, uris = await self._connection.read(
            [*present.values(), _SERVER_CLOCK, NAMESPACE_LIST]
        )
        if (uris.Value.Value or []) != nodes.uris:  # These may have been another unit's tags.
            await self.survey()
            return await self.read(names)

        values = dict.fromkeys(names, _NO_NODE) | dict(zip(present, answers))
        return Reading(values, clock.Value.Value or datetime.now(timezone.utc))

    async def write(self, row: Row, heartbeat: int | None) -> Refusals:
        """Writes in such an order that no doubtful value ever stands beside a good status.

        So a doubtful status goes before the estimates, and a good one after them. The heartbeat
        comes last, and says that all the rest was taken.
        """
        status = row["status"]
        is_good = _quality_of(status) == ua.StatusCodes.Good
        refused: Refusals = {}
        if not is_good:
            refused = await self._write_verdict(status)
        if self._tags.write_quality or not refused:  # Their own quality can warn of them.
            refused |= await self._write_estimates(row)
        if is_good and not refused:
            refused = await self._write_verdict(status)
        if heartbeat is not None and not refused:
            refused = await self._write({"heartbeat": heartbeat})

        if refused and status != "stopped":
            self.needs_survey = True
            await self._tell_of_refusal()
        return refused

    async def _tell_of_refusal(self) -> None:
        if not self._has_verdict:
            return
        refused = await self._write_verdict("write_refused")
        if not refused:
            await self._write({"heartbeat": 0})  # Unlike the count of a service that died.

    async def _write_verdict(self, status: str) -> Refusals:
        return await self._write({"status": status, "quality": _quality_of(status)})

    async def _write_estimates(self, row: Row) -> Refusals:
        values = {name: row[name] for name in self._estimates if name in row}
        if not self._tags.write_quality:
            return await self._write(values)

        quality = ua.StatusCode(ua.UInt32(_quality_of(row["status"])))
        refused = await self._write(values, quality, datetime.fromisoformat(row["time"]))
        if refused or quality.is_good() or self._has_verdict:
            return refused

        # Nothing else carries the quality, and some servers take the value and drop the rest.
        held = await self._connection.read(self.nodes.outputs[name].node for name in values)
        still_good = [name for name, data in zip(values, held) if data.StatusCode.is_good()]
        return dict.fromkeys(still_good, _DROPS_QUALITY)

    async def _write(
        self, values: Row, quality: ua.StatusCode | None = None, time: OpcUaObject = None
    ) -> Refusals:
        """Writes those of the values that the tags file gives a node."""
        refused: Refusals = {}
        writes = {}
        for name, value in values.items():
            if output := self.nodes.outputs.get(name):
                variant = _as_variant(value, output.kind)
                writes[name] = output.node, ua.DataValue(variant, quality or ua.StatusCode(), time)
            elif name in self._tags.write:
                refused[name] = self.nodes.problems[f"write {name}"]

        codes = await self._connection.write(writes.values())
        for name, code in zip(writes, codes):
            if not code.is_good():
                refused[name] = code.name
        return refused

    async def try_quality(self) -> Refusals:
        """Finds the estimates' nodes that refuse a quality and a time stamp.

        Where the server does not say that a node takes them, it gets back just what it holds.
        """
        if not self._tags.write_quality:
            return {}
        refused: Refusals = {}
        for name in self._estimates:
            output = self.nodes.outputs[name]
            if output.declares_quality:
                continue
            (held,) = await self._connection.read([output.node])
            value = held.Value.Value
            if value is None and held.StatusCode.is_good():  # Any number would pass for Good.
                continue
            time = held.SourceTimestamp or datetime.now(timezone.utc)
            refused |= await self._write({name: value or 0.0}, held.StatusCode, time)
        return refused


def _quality_of(status: str) -> int:
    return _QUALITY.get(status, ua.StatusCodes.UncertainSubNormal)  # Some reading was lacking.


def _as_variant(value: Json, kind: ua.VariantType) -> ua.Variant:
    if kind == ua.VariantType.Boolean:  # The heartbeat toggles it.
        value = value % 2 == 1
    elif kind == ua.VariantType.Int32 and value >= 2**31:  # A Bad quality has the highest bit set.
        value -= 2**32
    return ua.Variant(value, kind)
