"""One OPC UA session. After any failure it is thrown away, and a new one is made."""

import asyncio
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

from .store import Row
from .tags import Tags

_QUALITY = {
    "ok": ua.StatusCodes.Good,
    "extrapolation": ua.StatusCodes.UncertainEngineeringUnitsExceeded,
    "model_mismatch": ua.StatusCodes.UncertainSensorNotAccurate,
    "deadline": ua.StatusCodes.UncertainSubstituteValue,
    "solve_failed": ua.StatusCodes.UncertainSubstituteValue,
}
_REALS = (ua.VariantType.Double, ua.VariantType.Float)
_INTEGERS = tuple(ua.VariantType[f"{sign}Int{bits}"] for sign in ("", "U") for bits in (16, 32, 64))
_SERVER_CLOCK = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))


def quality_of(status: str) -> int:
    return _QUALITY.get(status, ua.StatusCodes.UncertainSubNormal)  # Some reading was lacking.


class Session:
    def __init__(self, tags: Tags) -> None:
        self.tags, self.types = tags, dict[str, Any]()
        self.client = Client(
            tags.url, timeout=tags.timeout, watchdog_intervall=max(1.0, tags.timeout)
        )
        self.client.session_timeout = 60_000  # Servers have few sessions; free a dead one soon.

    async def open(self) -> None:
        tags, client = self.tags, self.client
        if security := tags.security:
            await self._secure(security)
        if tags.username and tags.password:
            client.set_user(tags.username)
            client.set_password(tags.password)
        await client.connect()
        for name, node in tags.write.items():
            with suppress(ua.UaStatusCodeError):  # `problems` reports it.
                self.types[name] = await client.get_node(node).read_data_type_as_variant_type()

    async def _secure(self, security: dict[str, Any]) -> None:
        own, server = [
            await uacrypto.load_certificate(security[name])
            for name in ("certificate", "server_certificate")
        ]
        if (
            not server.not_valid_before_utc
            <= datetime.now(timezone.utc)
            <= server.not_valid_after_utc
        ):
            raise ValueError("the server certificate is outside its dates of validity")
        # Servers insist that the application's name is the one in its certificate.
        names = own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        self.client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        await self.client.set_security(
            getattr(security_policies, f"SecurityPolicy{security['policy']}"),
            str(security["certificate"]),
            str(security["private_key"]),
            self.tags.key_password,
            str(security["server_certificate"]),  # Given this, asyncua accepts no other.
            ua.MessageSecurityMode[security["mode"]],
        )

    async def close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(self.client.disconnect(), min(1.0, self.tags.timeout))
        with suppress(Exception):
            self.client.disconnect_socket()

    async def read(self) -> tuple[dict[str, Any], datetime]:
        """Each tag's DataValue, and the server's own clock."""
        nodes = [
            ua.ReadValueId(NodeId=node, AttributeId=ua.AttributeIds.Value)
            for node in (*self.tags.read.values(), _SERVER_CLOCK)
        ]
        request = ua.ReadParameters(
            MaxAge=0, TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=nodes
        )
        *values, clock = await self.client.uaclient.read(request)
        now = clock.Value.Value if clock.Value else None
        return dict(zip(self.tags.read, values)), now or datetime.now(timezone.utc)

    async def write(self, row: Row, heartbeat: int) -> dict[str, str]:
        """Returns why, for each node that refused."""
        quality = quality_of(row["status"])
        values, writes = {**row, "heartbeat": heartbeat, "quality": quality}, []
        for name, node in self.tags.write.items():
            kind = self.types.get(name, ua.VariantType.Double)
            value = values[name] % 2 == 1 if kind == ua.VariantType.Boolean else values[name]
            marks: dict[str, Any] = {}
            if self.tags.write_quality and name not in ("heartbeat", "status", "quality"):
                marks = {"SourceTimestamp": datetime.fromisoformat(row["time"])}
            data = ua.DataValue(
                ua.Variant(value, kind), ua.StatusCode(ua.UInt32(quality if marks else 0)), **marks
            )
            writes.append(ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=data))
        results = await self.client.uaclient.write(ua.WriteParameters(NodesToWrite=writes))
        return {
            name: code.name for name, code in zip(self.tags.write, results) if not code.is_good()
        }

    async def problems(self) -> dict[str, str]:
        """What is wrong with each node for good, found without writing anything."""
        found = {}
        for name, data in (await self.read())[0].items():
            if data.StatusCode.name.startswith(("BadNodeId", "BadNotReadable", "BadUserAccess")):
                found[f"read {name}"] = data.StatusCode.name
            elif name not in ("run", "watchdog") and not isinstance(
                data.Value.Value, (int, float, type(None))
            ):
                found[f"read {name}"] = "it does not hold a number"
        allowed = {
            "status": [ua.VariantType.String],
            "quality": [*_INTEGERS[1:3], *_INTEGERS[4:], ua.VariantType.Double],
            "heartbeat": [*_INTEGERS, *_REALS, ua.VariantType.Boolean],
        }
        for name, node in self.tags.write.items():
            if name not in self.types:
                found[f"write {name}"] = "there is no such variable"
            elif self.types[name] not in (kinds := allowed.get(name, list(_REALS))):
                found[f"write {name}"] = (
                    f"it is a {self.types[name].name}, and must be a {kinds[0].name}"
                )
            else:
                variable = self.client.get_node(node)
                rights = await variable.get_access_level() & await variable.get_user_access_level()
                if ua.AccessLevel.CurrentWrite not in rights:
                    found[f"write {name}"] = "this user may not write it"
        return found
