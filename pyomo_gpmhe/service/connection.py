"""A connection to an OPC UA server: its security, and requests of a size that it takes."""

import asyncio
import sys
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from asyncua import Client, ua
from asyncua.crypto import security_policies

from .._types import OpcUaObject
from . import certificates
from .tags import Security, Tags

# The nodes in which a server states how many nodes one request may name.
_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
}
_SESSION_MILLISECONDS = 60_000  # Servers have few sessions, so they should free a dead one soon.


def standard_node(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))


class Connection:
    def __init__(self, tags: Tags) -> None:
        self._tags = tags
        self._most_nodes = dict.fromkeys(_LIMITS, sys.maxsize)
        self._client = Client(
            tags.url, timeout=tags.timeout, watchdog_intervall=max(1.0, tags.timeout)
        )
        self._client.session_timeout = _SESSION_MILLISECONDS

    async def open(self) -> None:
        tags, client = self._tags, self._client
        if tags.security:
            await self._secure(tags.security)
        if tags.username and tags.password:
            client.set_user(tags.username)
            client.set_password(tags.password)
        await client.connect()

        for kind, number in _LIMITS.items():
            (limit,) = await self.read([standard_node(number)])
            self._most_nodes[kind] = limit.Value.Value or sys.maxsize

    async def _secure(self, security: Security) -> None:
        own = await certificates.load_valid(security.certificate)
        await certificates.load_valid(security.server_certificate)
        # Servers insist that the application's name is the one in its certificate.
        self._client.application_uri = certificates.application_uri(own, security.certificate)
        await self._client.set_security(
            getattr(security_policies, f"SecurityPolicy{security.policy}"),
            str(security.certificate),
            str(security.private_key),
            self._tags.key_password,
            str(security.server_certificate),  # Given this, asyncua accepts no other.
            ua.MessageSecurityMode[security.mode],
        )

    async def close(self) -> None:
        with suppress(Exception):
            await asyncio.wait_for(self._client.disconnect(), min(1.0, self._tags.timeout))
        with suppress(Exception):
            self._client.disconnect_socket()

    async def read(
        self, nodes: Iterable[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[OpcUaObject]:
        """A DataValue for each node."""

        def request(items: list[ua.ReadValueId]) -> Awaitable[list[OpcUaObject]]:
            both = ua.TimestampsToReturn.Both
            parameters = ua.ReadParameters(MaxAge=0, TimestampsToReturn=both, NodesToRead=items)
            return self._client.uaclient.read(parameters)

        items = [ua.ReadValueId(NodeId=node, AttributeId=attribute) for node in nodes]
        return await self._in_pieces("read", items, request)

    async def write(self, values: Iterable[tuple[ua.NodeId, ua.DataValue]]) -> list[ua.StatusCode]:
        def request(items: list[ua.WriteValue]) -> Awaitable[list[ua.StatusCode]]:
            return self._client.uaclient.write(ua.WriteParameters(NodesToWrite=items))

        items = [
            ua.WriteValue(NodeId=node, AttributeId=ua.AttributeIds.Value, Value=data)
            for node, data in values
        ]
        return await self._in_pieces("write", items, request)

    async def variant_type(self, node: ua.NodeId) -> ua.VariantType | None:
        """None if there is no such variable."""
        with suppress(ua.UaStatusCodeError):
            return await self._client.get_node(node).read_data_type_as_variant_type()
        return None

    async def _in_pieces(
        self,
        kind: str,
        items: list[OpcUaObject],
        request: Callable[[list[OpcUaObject]], Awaitable[list[OpcUaObject]]],
    ) -> list[OpcUaObject]:
        """Makes as many requests as the server's limit calls for, and joins their answers."""
        results: list[OpcUaObject] = []
        remaining = items
        while piece := remaining[: self._most_nodes[kind]]:
            try:
                answers = await request(piece)
            except ua.UaStatusCodeError as error:  # Not every server states its limits.
                if error.code != ua.StatusCodes.BadTooManyOperations or len(piece) == 1:
                    raise
                self._most_nodes[kind] = len(piece) // 2
                continue
            if len(answers) != len(piece):
                raise ua.UaError(f"{len(answers)} answers came for {len(piece)} nodes")
            results += answers
            remaining = remaining[len(piece) :]
        return results
