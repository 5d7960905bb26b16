"""From the node ids in a tags file to those that the server uses now.

A namespace's index is only its place in a list, which can change when the server restarts. So an
index stands for the URI that it had when its node was first found.
"""

import json

from asyncua import ua

from .messages import log

_FIRST_MOVABLE = 2  # 0 is the standard's, and 1 the server's own.


class Namespaces:
    def __init__(self, url: str, saved: bytes | None = None) -> None:
        self._url, self._saved = url, json.loads(saved or "{}")
        self._pinned: dict[str, str] = {}  # Only for the nodes that are still in the tags file.
        self._told: set[tuple[int, int]] = set()

    def save(self) -> bytes:
        return json.dumps(self._pinned or self._saved).encode()

    def _key(self, name: str, node: ua.NodeId) -> str:
        return json.dumps([self._url, name, node.to_string()])

    def uri_of(self, name: str, node: ua.NodeId) -> str | None:
        key = self._key(name, node)
        if key in self._saved:
            self._pinned[key] = self._saved[key]
        return getattr(node, "NamespaceUri", None) or self._pinned.get(key)

    def pin(self, name: str, node: ua.NodeId, uris: list[str]) -> None:
        if _FIRST_MOVABLE <= node.NamespaceIndex < len(uris) and not self.uri_of(name, node):
            self._pinned[self._key(name, node)] = uris[node.NamespaceIndex]

    def resolve(self, name: str, node: ua.NodeId, uris: list[str]) -> ua.NodeId | None:
        """None if the server lacks the node's namespace."""
        uri, given = self.uri_of(name, node), node.NamespaceIndex
        if uri and uri not in uris:
            return None
        index = uris.index(uri) if uri else given
        if given and index != given and (given, index) not in self._told:
            self._told.add((given, index))
            log.warning(
                "The namespace %s has moved from ns=%d to ns=%d, and is followed there. Write "
                '"nsu=%s;..." in the tags file.',
                uri,
                given,
                index,
                uri,
            )
        return ua.NodeId(node.Identifier, ua.Int16(index))
