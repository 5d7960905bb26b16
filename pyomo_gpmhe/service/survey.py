"""What the server has of the nodes in the tags file. It is found without writing anything."""

from dataclasses import dataclass, field

from asyncua import ua

from .._types import OpcUaObject
from .connection import Connection, standard_node
from .namespaces import Namespaces
from .tags import Tags

NAMESPACE_LIST = standard_node(ua.ObjectIds.Server_NamespaceArray)
_ABSENT = ("BadNodeId", "BadAttributeId", "BadNotReadable", "BadUserAccess")
_REALS = ["Double", "Float"]
_WIDE_INTEGERS = ["UInt32", "Int32", "UInt64", "Int64"]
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
    found = Survey(listed.Value.Value or [])

    def resolved(verb: str, nodes: dict[str, ua.NodeId]) -> dict[str, ua.NodeId]:
        present = {}
        for name, node in nodes.items():
            if (own := namespaces.resolve(name, node, found.uris)) is not None:
                present[name] = own
            else:
                found.problems[f"{verb} {name}"] = (
                    f"the server has no namespace {namespaces.uri_of(name, node)} (it has "
                    f"{', '.join(found.uris[1:])}; name the right one with nsu=)"
                )
        return present

    found.inputs = resolved("read", tags.inputs)
    for name, data in zip(found.inputs, await connection.read(found.inputs.values())):
        if data.StatusCode.name.startswith(_ABSENT):
            found.problems[f"read {name}"] = data.StatusCode.name
            continue
        namespaces.pin(name, tags.inputs[name], found.uris)
        if tags.is_number(name) and not isinstance(data.Value.Value, (int, float, type(None))):
            found.problems[f"read {name}"] = "it does not hold a number"
    for name, node in resolved("write", tags.write).items():
        output = await _output(connection, name, node)
        if node in found.inputs.values() or any(node == o.node for o in found.outputs.values()):
            output = "its node is used twice"  # Once by its index, and once by its URI.
        if isinstance(output, str):
            found.problems[f"write {name}"] = output
        else:
            namespaces.pin(name, tags.write[name], found.uris)
            found.outputs[name] = output
    return found


async def _output(connection: Connection, name: str, node: ua.NodeId) -> Output | str:
    """Or why it cannot be one."""
    kind, allowed = await connection.variant_type(node), _TYPES.get(name, _REALS)
    if kind is None:
        return "there is no such variable"
    if kind.name not in allowed:
        return f"it is a {kind.name}, and must be a {allowed[0]}"
    rights: OpcUaObject = set(ua.AccessLevel)
    for attribute in (ua.AttributeIds.AccessLevel, ua.AttributeIds.UserAccessLevel):
        (level,) = await connection.read([node], attribute)
        if level.Value.Value is not None:
            rights &= ua.AccessLevel.parse_bitfield(level.Value.Value)
    if ua.AccessLevel.CurrentWrite not in rights:
        return "this user may not write it"
    return Output(node, kind, rights >= _STAMPED)
