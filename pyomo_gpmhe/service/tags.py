"""The tags file: which OPC UA server, which nodes, and how the session is secured."""

import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlparse
from zoneinfo import available_timezones

from asyncua import ua

from .._types import Json, OpcUaObject
from ..errors import InputError, positive, quoted, require_known
from ..logs.tidy.starts import start_column

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Table = dict[str, Json]  # Of TOML.
Nodes = dict[str, ua.NodeId]  # By the name of their tag.
DataValues = dict[str, OpcUaObject]  # What a server holds in such nodes, with quality and times.

_DEFAULT_TIMEOUT = 4.0  # seconds
_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_MODES = ("SignAndEncrypt", "Sign")
_FILES = ("certificate", "private_key", "server_certificate")
_SETTING_TYPES = {
    "url": str,
    "username": str,
    "password_env": str,
    "lab_timezone": str,
    "allow_plain_password": bool,
    "write_quality": bool,
    "read": dict,
    "write": dict,
    "labs": dict,
    "record": dict,
    "start": dict,
    "stale_after": dict,
    "security": dict,
    "timeout": object,  # `positive` checks these two.
    "bad_after": object,
}
_RESERVED = ("time", "run", "watchdog", "status", "lab", "start")


def lab_tag(part: str, state: str) -> str:
    """The name of the tag with the "value" or the "time" of a state's lab results."""
    return f"lab {part} of {state}"


class Security(NamedTuple):
    """The table [security]."""

    policy: str
    mode: str
    certificate: Path
    private_key: Path
    server_certificate: Path
    private_key_password_env: str | None = None


@dataclass(frozen=True)
class Tags:
    url: str
    read: Nodes
    write: Nodes
    record: Nodes  # Stored, but not used by the model.
    start: Nodes  # By state.
    labs: dict[str, Nodes]  # By state, the nodes of "value" and "time".
    lab_timezone: str | None
    bad_after: float | None
    stale_after: dict[str, float]
    security: Security | None
    timeout: float
    write_quality: bool
    username: str | None
    password: str | None = field(repr=False)
    key_password: str | None = field(repr=False)

    @cached_property
    def inputs(self) -> Nodes:
        """Every node that is read."""
        nodes = self.read | self.record
        for state, pair in self.labs.items():
            nodes |= {lab_tag(part, state): node for part, node in pair.items()}
        return nodes | {start_column(state): node for state, node in self.start.items()}

    def is_number(self, name: str) -> bool:
        """Whether that tag must hold a number."""
        lab_times = [lab_tag("time", state) for state in self.labs]
        return name not in ("run", "watchdog", *lab_times)


def read_tags(path: str, signals: list[str], estimates: list[str]) -> Tags:
    """Reads the file, and checks it against the names of a model's signals and estimates."""
    try:
        given = tomllib.loads(Path(path).read_text("utf-8-sig"))
        _check_settings(given)
        tags = _as_tags(given, folder=Path(path).parent)
        _check_names(tags, signals, estimates)
        _check_outputs(tags)
        return tags
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it.") from error
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error


def _check_settings(given: Table) -> None:
    url = str(given.get("url", ""))
    if "password" in given or "@" in url:
        raise InputError(
            "Keep passwords out of this file; name an environment variable in password_env."
        )
    require_known("setting", given, _SETTING_TYPES)
    for name, value in given.items():
        if not isinstance(value, _SETTING_TYPES[name]):
            raise InputError(f"{name} has the wrong type; see docs/service.md for an example.")
    address = urlparse(url)
    if address.scheme != "opc.tcp" or not address.hostname:
        raise InputError('Give the server, like url = "opc.tcp://host:4840".')


def _as_tags(given: Table, folder: Path) -> Tags:
    security = _security(given.get("security", {}), folder)
    if "lab_timezone" in given:
        require_known("time zone", [given["lab_timezone"]], sorted(available_timezones()))
    return Tags(
        url=given["url"],
        read=_nodes(given.get("read", {})),
        write=_nodes(given.get("write", {})),
        record=_nodes(given.get("record", {})),
        start=_nodes(given.get("start", {})),
        labs=_labs(given.get("labs", {})),
        lab_timezone=given.get("lab_timezone"),
        bad_after=positive("bad_after", given["bad_after"]) if "bad_after" in given else None,
        stale_after=_stale_after(given.get("stale_after", {})),
        security=security,
        timeout=positive("timeout", given.get("timeout", _DEFAULT_TIMEOUT)),
        write_quality=given.get("write_quality", True),
        username=given.get("username"),
        password=_password(given, security),
        key_password=_secret(security.private_key_password_env) if security else None,
    )


def _check_names(tags: Tags, signals: list[str], estimates: list[str]) -> None:
    outputs = []
    for name in estimates:
        outputs += [name, f"{name}_std"]
    require_known("signal to read", tags.read, [*signals, "run", "watchdog"])
    require_known("value to write", tags.write, [*outputs, "heartbeat", "status", "quality"])
    require_known("state", [*tags.labs, *tags.start], estimates)
    require_known("tag", tags.stale_after, tags.read | tags.record)

    absent = [name for name in signals if name not in tags.read]
    if "heartbeat" not in tags.write:
        absent.append("heartbeat")
    if absent:
        raise InputError(f"{quoted(absent)} has no node; add it under [read] or [write].")

    taken = [name for name in tags.record if name in signals or name in _RESERVED]
    if taken:
        raise InputError(f"The name {quoted(taken)} under [record] is taken; choose another.")


def _check_outputs(tags: Tags) -> None:
    only_written = set(tags.write.values()) - set(tags.inputs.values())
    if len(only_written) < len(tags.write):
        raise InputError("A node under [write] is used twice, or is also read; give each its own.")
    if not (tags.write_quality or "quality" in tags.write or "status" in tags.write):
        raise InputError(
            "With write_quality = false every estimate looks Good; give quality or status a node "
            "under [write]."
        )


def _stale_after(table: Table) -> dict[str, float]:
    return {name: positive(f"stale_after of {name!r}", value) for name, value in _flat(table)}


def _labs(table: Table) -> dict[str, Nodes]:
    pairs: dict[str, Nodes] = {}
    for name, node in _nodes(table).items():
        state, _, part = name.rpartition(".")
        pairs.setdefault(state, {})[part] = node
    if any(not state or set(pair) != {"value", "time"} for state, pair in pairs.items()):
        raise InputError(
            'Under [labs] each state has two nodes, like C4 = { value = "ns=2;s=Lab.C4", '
            'time = "ns=2;s=Lab.Drawn" }.'
        )
    return pairs


def _password(given: Table, security: Security | None) -> str | None:
    password = _secret(given.get("password_env"))
    is_encrypted = security is not None and security.mode == "SignAndEncrypt"
    if password and not is_encrypted and not given.get("allow_plain_password"):
        raise InputError(
            "The password would cross a channel that is not encrypted; add [security], or set "
            "allow_plain_password = true."
        )
    if bool(password) != ("username" in given):
        raise InputError("username and password_env go together; give both or neither.")
    return password


def _flat(table: Table, prefix: str = "") -> Iterator[tuple[str, Json]]:
    """Each value with its dotted name. TOML takes an unquoted LT201.PV for a table in a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _nodes(table: Table) -> Nodes:
    nodes = {}
    for name, text in _flat(table):
        try:
            nodes[name] = ua.NodeId.from_string(str(text))
        except ua.UaError:
            raise InputError(
                f'The node of {name!r} is {text!r}; write it like "ns=2;s=Level" or '
                '"nsu=urn:plant;s=Level".'
            ) from None
    return nodes


def _security(table: Table, folder: Path) -> Security | None:
    if not table:
        return None
    security: Table = {"policy": _POLICIES[0], "mode": _MODES[0], **table}
    require_known(
        "security setting", security, ["policy", "mode", "private_key_password_env", *_FILES]
    )
    require_known("security policy", [security["policy"]], _POLICIES)
    require_known("security mode", [security["mode"]], _MODES)
    for name in _FILES:
        security[name] = folder / str(security.get(name, ""))
        if not security[name].is_file():
            raise InputError(
                f"[security] needs {name}, as the path of a .der or .pem file; give it."
            )
    return Security(**security)


def _secret(variable: str | None) -> str | None:
    if variable is None:
        return None
    if not isinstance(variable, str) or not os.environ.get(variable):
        # Not named, in case the password itself was typed there.
        raise InputError(
            "The environment variable for a password is not set; set it for the service."
        )
    return os.environ[variable]
