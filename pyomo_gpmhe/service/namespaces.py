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
        self._url = url
        # Each node's URI, by `_key`: as saved, and for those nodes that are still in the tags file.
        self._saved: dict[str, str] = json.loads(saved or "{}")
        self._pinned: dict[str, str] = {}
        self._logged_moves: set[tuple[int, int]] = set()

    def save(self) -> bytes:
        return json.dumps(self._pinned or self._saved).encode()

    def _key(self, name: str, node: ua.NodeId) -> str:
        return json.dumps([self._url, name, node.to_string()])

    def uri_of(self, name: str, node: ua.NodeId) -> str | None:
        """The URI that the tags file gives, or else the one that was pinned."""
        key = self._key(name, node)
        if key in self._saved:
            self._pinned[key] = self._saved[key]
        return getattr(node, "NamespaceUri", None) or self._pinned.get(key)

    def pin(self, name: str, node: ua.NodeId, uris: list[str]) -> None:
        """Remembers what the node's index stands for, now that the node has been found."""
        if _FIRST_MOVABLE <= node.NamespaceIndex < len(uris) and not self.uri_of(name, node):
            self._pinned[self._key(name, node)] = uris[node.NamespaceIndex]

    def resolve(self, name: str, node: ua.NodeId, uris: list[str]) -> ua.NodeId | None:
        """The node's id among the server's present `uris`, or None if its own is not there."""
        uri = self.uri_of(name, node)
        if not uri:
            return ua.NodeId(node.Identifier, ua.Int16(node.NamespaceIndex))
        if uri not in uris:
            return None

        index = uris.index(uri)
        if node.NamespaceIndex not in (0, index):  # It is 0 if the tags file gives the URI.
            self._log_move(uri, node.NamespaceIndex, index)
        return ua.NodeId(node.Identifier, ua.Int16(index))

    def _log_move(self, uri: str, old_index: int, new_index: int) -> None:
        if (old_index, new_index) in self._logged_moves:
            return
        self._logged_moves.add((old_index, new_index))
        log.warning(
            "The namespace %s has moved from ns=%d to ns=%d, and is followed there. Write "
            '"nsu=%s;..." in the tags file.',
            uri,
            old_index,
            new_index,
            uri,
        )
