"""What the server has of the nodes in the tags file. It is found without writing anything."""

from dataclasses import dataclass, field

from asyncua import ua

from .connection import Connection, standard_node
from .namespaces import Namespaces
from .tags import Tags

NAMESPACE_LIST = standard_node(ua.ObjectIds.Server_NamespaceArray)
_ABSENT = ("BadNodeId", "BadAttributeId", "BadNotReadable", "BadUserAccess")  # Starts of codes.
_REALS = ["Double", "Float"]
_WIDE_INTEGERS = ["UInt32", "Int32", "UInt64", "Int64"]
# Those that an output's node may have, the best first. An estimate's has one of _REALS.
_TYPES = {
    "status": ["String"],
    "quality": [*_WIDE_INTEGERS, "Double"],
    "heartbeat": ["Int16", "UInt16", *_WIDE_INTEGERS, *_REALS, "Boolean"],
}
_STAMPED = {ua.AccessLevel.StatusWrite, ua.AccessLevel.TimestampWrite}


@dataclass(frozen=True)
class Output:
    node: ua.NodeId
    kind: ua.VariantType
    declares_quality: bool  # Many servers take a quality without saying so.


@dataclass
class Survey:
    uris: list[str] = field(default_factory=list)  # Of the namespaces.
    inputs: dict[str, ua.NodeId] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)  # Those that can be written.
    problems: dict[str, str] = field(default_factory=dict)  # By "read NAME" or "write NAME".


async def survey(connection: Connection, tags: Tags, namespaces: Namespaces) -> Survey:
    (listed,) = await connection.read([NAMESPACE_LIST])
    surveyor = _Surveyor(connection, namespaces, uris=listed.Value.Value or [])
    await surveyor.find_inputs(tags)
    await surveyor.find_outputs(tags)
    return surveyor.found


class _Surveyor:
    def __init__(self, connection: Connection, namespaces: Namespaces, uris: list[str]) -> None:
        self.found = Survey(uris)
        self._connection = connection
        self._namespaces = namespaces

    async def find_inputs(self, tags: Tags) -> None:
        found = self.found
        found.inputs = self._resolved("read", tags.inputs)
        values = await self._connection.read(found.inputs.values())
        for name, data in zip(found.inputs, values):
            if data.StatusCode.name.startswith(_ABSENT):
                found.problems[f"read {name}"] = data.StatusCode.name
                continue
            self._namespaces.pin(name, tags.inputs[name], found.uris)
            is_number_or_empty = isinstance(data.Value.Value, int | float | None)
            if tags.is_number(name) and not is_number_or_empty:
                found.problems[f"read {name}"] = "it does not hold a number"

    async def find_outputs(self, tags: Tags) -> None:
        found = self.found
        for name, node in self._resolved("write", tags.write).items():
            output = await self._output_or_problem(name, node)
            if self._is_taken(node):  # Once by its index, and once by its URI.
                found.problems[f"write {name}"] = "its node is used twice"
            elif isinstance(output, str):
                found.problems[f"write {name}"] = output
            else:
                self._namespaces.pin(name, tags.write[name], found.uris)
                found.outputs[name] = output

    def _resolved(self, verb: str, nodes: dict[str, ua.NodeId]) -> dict[str, ua.NodeId]:
        """The ids that the server uses now. A node whose namespace it lacks is a problem."""
        uris = self.found.uris
        resolved = {}
        for name, node in nodes.items():
            present_id = self._namespaces.resolve(name, node, uris)
            if present_id is not None:
                resolved[name] = present_id
            else:
                self.found.problems[f"{verb} {name}"] = (
                    f"the server has no namespace {self._namespaces.uri_of(name, node)} (it has "
                    f"{', '.join(uris[1:])}; name the right one with nsu=)"
                )
        return resolved

    def _is_taken(self, node: ua.NodeId) -> bool:
        written = [output.node for output in self.found.outputs.values()]
        return node in self.found.inputs.values() or node in written

    async def _output_or_problem(self, name: str, node: ua.NodeId) -> Output | str:
        kind = await self._connection.variant_type(node)
        if kind is None:
            return "there is no such variable"
        allowed = _TYPES.get(name, _REALS)
        if kind.name not in allowed:
            return f"it is a {kind.name}, and must be a {allowed[0]}"
        rights = await self._rights(node)
        if ua.AccessLevel.CurrentWrite not in rights:
            return "this user may not write it"
        return Output(node, kind, declares_quality=rights >= _STAMPED)

    async def _rights(self, node: ua.NodeId) -> set[ua.AccessLevel]:
        """What this user may do with it. An access level that is not stated forbids nothing."""
        rights = set(ua.AccessLevel)
        for attribute in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
            (level,) = await self._connection.read([node], attribute)
            if level.Value.Value is not None:
                rights &= ua.AccessLevel.parse_bitfield(level.Value.Value)
        return rights
