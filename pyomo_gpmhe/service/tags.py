"""The tags file: which OPC UA server, which nodes, and how the session is secured."""

import os
import sys
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import urlparse
from zoneinfo import available_timezones

from asyncua import ua

from .._types import Json, Keywords, OpcUaObject
from ..errors import InputError, positive, quoted, require_known
from ..logs.tidy.starts import start_column

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_FILES = ("certificate", "private_key", "server_certificate")
_TYPES = {
    **dict.fromkeys(("url", "username", "password_env", "lab_timezone"), str),
    **dict.fromkeys(("allow_plain_password", "write_quality"), bool),
    **dict.fromkeys(("read", "write", "labs", "record", "start", "stale_after", "security"), dict),
    **dict.fromkeys(("timeout", "bad_after"), object),
}
_RESERVED = ("time", "run", "watchdog", "status", "lab", "start")


def lab_tag(part: str, state: str) -> str:
    return f"lab {part} of {state}"


@dataclass(frozen=True)
class Tags:
    url: str
    read: dict[str, OpcUaObject]  # Names to node ids.
    write: dict[str, OpcUaObject]
    record: dict[str, OpcUaObject]  # Stored, but not used by the model.
    start: dict[str, OpcUaObject]  # By state.
    labs: dict[str, dict[str, OpcUaObject]]  # By state, the nodes of "value" and "time".
    lab_timezone: str | None
    bad_after: float | None
    stale_after: dict[str, float]
    security: Keywords
    timeout: float
    write_quality: bool
    username: str | None
    password: str | None = field(repr=False)
    key_password: str | None = field(repr=False)

    @cached_property
    def inputs(self) -> dict[str, OpcUaObject]:
        """Every node that is read."""
        labs = {lab_tag(k, state): v for state, pair in self.labs.items() for k, v in pair.items()}
        starts = {start_column(state): node for state, node in self.start.items()}
        return self.read | self.record | labs | starts

    def is_number(self, name: str) -> bool:
        return name not in ("run", "watchdog", *(lab_tag("time", state) for state in self.labs))


def read_tags(path: str, signals: list[str], estimates: list[str]) -> Tags:
    try:
        return _checked(
            tomllib.loads(Path(path).read_text("utf-8-sig")), Path(path).parent, signals, estimates
        )
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it.") from error
    except InputError as error:
        raise InputError(f"In {path}: {error}") from error


def _checked(given: Keywords, folder: Path, signals: list[str], estimates: list[str]) -> Tags:
    url = str(given.get("url", ""))
    if "password" in given or "@" in url:
        raise InputError(
            "Keep passwords out of this file; name an environment variable in password_env."
        )
    require_known("setting", given, _TYPES)
    for name, value in given.items():
        if not isinstance(value, _TYPES[name]):
            raise InputError(f"{name} has the wrong type; see docs/service.md for an example.")
    if urlparse(url).scheme != "opc.tcp" or not urlparse(url).hostname:
        raise InputError('Give the server, like url = "opc.tcp://host:4840".')
    security = _security(given.get("security", {}), folder)
    if "lab_timezone" in given:
        require_known("time zone", [given["lab_timezone"]], sorted(available_timezones()))
    limits = _flat(given.get("stale_after", {}))
    tags = Tags(
        url=url,
        read=_nodes(given.get("read", {})),
        write=_nodes(given.get("write", {})),
        record=_nodes(given.get("record", {})),
        start=_nodes(given.get("start", {})),
        labs=_labs(given.get("labs", {})),
        lab_timezone=given.get("lab_timezone"),
        bad_after=positive("bad_after", given["bad_after"]) if "bad_after" in given else None,
        stale_after={name: positive(f"stale_after of {name!r}", value) for name, value in limits},
        security=security,
        timeout=positive("timeout", given.get("timeout", 4.0)),
        write_quality=given.get("write_quality", True),
        username=given.get("username"),
        password=_password(given, security),
        key_password=_secret(security.get("private_key_password_env")),
    )
    _check_names(tags, signals, estimates)
    return tags


def _check_names(tags: Tags, signals: list[str], estimates: list[str]) -> None:
    outputs = [name + end for name in estimates for end in ("", "_std")]
    require_known("signal to read", tags.read, [*signals, "run", "watchdog"])
    require_known("value to write", tags.write, [*outputs, "heartbeat", "status", "quality"])
    require_known("state", [*tags.labs, *tags.start], estimates)
    require_known("tag", tags.stale_after, tags.read | tags.record)
    absent = [name for name in signals if name not in tags.read]
    if absent := absent + ([] if "heartbeat" in tags.write else ["heartbeat"]):
        raise InputError(f"{quoted(absent)} has no node; add it under [read] or [write].")
    if taken := [name for name in tags.record if name in (*signals, *_RESERVED)]:
        raise InputError(f"The name {quoted(taken)} under [record] is taken; choose another.")
    if len(set(tags.write.values()) - set(tags.inputs.values())) < len(tags.write):
        raise InputError("A node under [write] is used twice, or is also read; give each its own.")
    if not (tags.write_quality or "quality" in tags.write or "status" in tags.write):
        raise InputError(
            "With write_quality = false every estimate looks Good; give quality or status a node "
            "under [write]."
        )


def _labs(table: dict[str, Json]) -> dict[str, dict[str, OpcUaObject]]:
    pairs: dict[str, dict[str, Json]] = {}
    for name, node in _nodes(table).items():
        state, _, part = name.rpartition(".")
        pairs.setdefault(state, {})[part] = node
    if any(not state or set(pair) != {"value", "time"} for state, pair in pairs.items()):
        raise InputError(
            'Under [labs] each state has two nodes, like C4 = { value = "ns=2;s=Lab.C4", '
            'time = "ns=2;s=Lab.Drawn" }.'
        )
    return pairs


def _password(given: Keywords, security: Keywords) -> str | None:
    password = _secret(given.get("password_env"))
    if (
        password
        and security.get("mode") != "SignAndEncrypt"
        and not given.get("allow_plain_password")
    ):
        raise InputError(
            "The password would cross a channel that is not encrypted; add [security], or set "
            "allow_plain_password = true."
        )
    if bool(password) != ("username" in given):
        raise InputError("username and password_env go together; give both or neither.")
    return password


def _flat(table: dict[str, Json], prefix: str = "") -> Json:
    """TOML takes an unquoted LT201.PV for a table within a table."""
    for name, value in table.items():
        yield from (
            _flat(value, f"{prefix}{name}.")
            if isinstance(value, dict)
            else [(prefix + name, value)]
        )


def _nodes(table: dict[str, Json]) -> dict[str, OpcUaObject]:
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


def _security(table: dict[str, Json], folder: Path) -> Keywords:
    if not table:
        return {}
    security = {"policy": _POLICIES[0], "mode": "SignAndEncrypt", **table}
    require_known(
        "security setting", security, ["policy", "mode", "private_key_password_env", *_FILES]
    )
    require_known("security policy", [security["policy"]], _POLICIES)
    require_known("security mode", [security["mode"]], ["SignAndEncrypt", "Sign"])
    for name in _FILES:
        security[name] = folder / str(security.get(name, ""))
        if not security[name].is_file():
            raise InputError(
                f"[security] needs {name}, as the path of a .der or .pem file; give it."
            )
    return security


def _secret(variable: str | None) -> str | None:
    if variable is not None and not os.environ.get(variable):
        # Not named, in case the password itself was typed there.
        raise InputError(
            "The environment variable for a password is not set; set it for the service."
        )
    return variable and os.environ[variable]
