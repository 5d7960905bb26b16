"""One OPC UA session. After any failure it is thrown away, and a new one is made."""

from collections.abc import Iterable
from datetime import datetime, timezone

from asyncua import ua

from .._types import Json, OpcUaObject
from ..store.store import Row
from .connection import Connection, standard_node
from .namespaces import Namespaces
from .survey import NAMESPACE_LIST, Survey, survey
from .tags import Tags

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
_VERDICT = ("status", "quality")
Refusals = dict[str, str]  # Why, by output.


def quality_of(status: str) -> int:
    return _QUALITY.get(status, ua.StatusCodes.UncertainSubNormal)  # Some reading was lacking.


class Session:
    def __init__(self, tags: Tags, namespaces: Namespaces) -> None:
        self._tags, self._namespaces, self._connection = tags, namespaces, Connection(tags)
        self._estimates = [name for name in tags.write if name not in (*_VERDICT, "heartbeat")]
        self._has_verdict = any(name in tags.write for name in _VERDICT)
        self.nodes, self.needs_survey = Survey(), True

    async def open(self) -> None:
        await self._connection.open()
        await self.survey()

    async def survey(self) -> None:
        self.nodes = await survey(self._connection, self._tags, self._namespaces)
        self.needs_survey = bool(self.nodes.problems)

    async def close(self) -> None:
        await self._connection.close()

    async def read(
        self, names: Iterable[str] | None = None
    ) -> tuple[dict[str, OpcUaObject], datetime]:
        """Each tag's DataValue, and the server's own clock."""
        found, nodes = dict.fromkeys(names or self._tags.inputs, _NO_NODE), self.nodes
        present = {name: nodes.inputs[name] for name in found if name in nodes.inputs}
        *values, clock, uris = await self._connection.read(
            [*present.values(), _SERVER_CLOCK, NAMESPACE_LIST]
        )
        if (uris.Value.Value or []) != nodes.uris:  # These may have been another unit's tags.
            await self.survey()
            return await self.read(found)
        now = clock.Value.Value or datetime.now(timezone.utc)
        return found | dict(zip(present, values)), now

    async def write(self, row: Row, heartbeat: int | None) -> Refusals:
        """In an order such that no doubtful value stands beside a good status, even for a moment.
        The heartbeat comes last, and says that all the rest was taken."""
        is_good = quality_of(row["status"]) == ua.StatusCodes.Good
        refused = {} if is_good else await self._write_verdict(row["status"])
        if self._tags.write_quality or not refused:
            refused |= await self._write_estimates(row)
        if is_good and not refused:
            refused = await self._write_verdict(row["status"])
        if heartbeat is not None and not refused:
            refused = await self._write({"heartbeat": heartbeat})
        if refused and row["status"] != "stopped":
            self.needs_survey = True
            if self._has_verdict and not await self._write_verdict("write_refused"):
                await self._write({"heartbeat": 0})  # Unlike the count of a service that died.
        return refused

    async def _write_verdict(self, status: str) -> Refusals:
        return await self._write({"status": status, "quality": quality_of(status)})

    async def _write_estimates(self, row: Row) -> Refusals:
        values = {name: row[name] for name in self._estimates if name in row}
        if not self._tags.write_quality:
            return await self._write(values)
        quality = ua.StatusCode(ua.UInt32(quality_of(row["status"])))
        refused = await self._write(values, quality, datetime.fromisoformat(row["time"]))
        if refused or quality.is_good() or self._has_verdict:
            return refused
        # Nothing else carries the quality, and some servers take the value and drop the rest.
        held = await self._connection.read(self.nodes.outputs[name].node for name in values)
        kept_good = (name for name, data in zip(values, held) if data.StatusCode.is_good())
        return dict.fromkeys(kept_good, "it drops the quality")

    async def _write(
        self, values: Row, quality: ua.StatusCode | None = None, time: Json = None
    ) -> Refusals:
        nodes, refused, writes = self.nodes, {}, {}
        for name in (name for name in values if name in self._tags.write):
            if output := nodes.outputs.get(name):
                value = _as_variant(values[name], output.kind)
                writes[name] = output.node, ua.DataValue(value, quality or ua.StatusCode(), time)
            else:
                refused[name] = nodes.problems[f"write {name}"]
        codes = await self._connection.write(writes.values())
        return refused | {
            name: code.name for name, code in zip(writes, codes) if not code.is_good()
        }

    async def try_quality(self) -> Refusals:
        """Where the server does not say that an output takes a quality and a time stamp, writes
        back to it just what it holds."""
        refused: Refusals = {}
        for name in self._estimates if self._tags.write_quality else []:
            if not (output := self.nodes.outputs[name]).declares_quality:
                (held,) = await self._connection.read([output.node])
                value, time = held.Value.Value, held.SourceTimestamp or datetime.now(timezone.utc)
                if value is not None or not held.StatusCode.is_good():
                    refused |= await self._write({name: value or 0.0}, held.StatusCode, time)
        return refused


def _as_variant(value: Json, kind: ua.VariantType) -> ua.Variant:
    if kind == ua.VariantType.Boolean:
        value = value % 2 == 1
    elif kind == ua.VariantType.Int32 and value >= 2**31:  # A Bad quality has the highest bit set.
        value -= 2**32
    return ua.Variant(value, kind)
