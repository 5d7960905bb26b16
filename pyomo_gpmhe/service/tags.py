"""The tags file: which OPC UA server, which nodes, and how the session is secured."""

import os
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from asyncua import ua

from ..errors import InputError, positive, quoted, require_known

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_FILES = ("certificate", "private_key", "server_certificate")
_TYPES = {
    **dict.fromkeys(("url", "username", "password_env"), str),
    **dict.fromkeys(("allow_plain_password", "write_quality"), bool),
    **dict.fromkeys(("read", "write", "stale_after", "security"), dict),
    "timeout": object,
}


@dataclass(frozen=True)
class Tags:
    url: str
    read: dict[str, Any]  # Names to node ids.
    write: dict[str, Any]
    stale_after: dict[str, float]
    security: dict[str, Any]
    timeout: float
    write_quality: bool
    username: str | None
    password: str | None = field(repr=False)
    key_password: str | None = field(repr=False)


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


def _checked(given: dict[str, Any], folder: Path, signals: list[str], estimates: list[str]) -> Tags:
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
    read, write = (_nodes(given.get(part, {})) for part in ("read", "write"))
    outputs = [name + end for name in estimates for end in ("", "_std")]
    require_known("signal to read", read, [*signals, "run", "watchdog"])
    require_known("value to write", write, [*outputs, "heartbeat", "status", "quality"])
    if absent := [name for name in signals if name not in read] + ["heartbeat"] * (
        "heartbeat" not in write
    ):
        raise InputError(f"{quoted(absent)} has no node; add it under [read] or [write].")
    if len(set(write.values()) - set(read.values())) < len(write):
        raise InputError("A node under [write] is used twice, or is also read; give each its own.")
    stale_after = dict(_flat(given.get("stale_after", {})))
    require_known("tag", stale_after, read)
    security = _security(given.get("security", {}), folder)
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
    return Tags(
        url,
        read,
        write,
        {name: positive(f"stale_after of {name!r}", value) for name, value in stale_after.items()},
        security,
        positive("timeout", given.get("timeout", 4.0)),
        given.get("write_quality", True),
        given.get("username"),
        password,
        _secret(security.get("private_key_password_env")),
    )


def _flat(table: dict[str, Any], prefix: str = "") -> Any:
    """TOML takes an unquoted LT201.PV for a table within a table."""
    for name, value in table.items():
        yield from (
            _flat(value, f"{prefix}{name}.")
            if isinstance(value, dict)
            else [(prefix + name, value)]
        )


def _nodes(table: dict[str, Any]) -> dict[str, Any]:
    nodes = {}
    for name, text in _flat(table):
        try:
            nodes[name] = ua.NodeId.from_string(str(text))
        except ua.UaError:
            raise InputError(
                f'The node of {name!r} is {text!r}; write it like "ns=2;s=Level".'
            ) from None
    return nodes


def _security(table: dict[str, Any], folder: Path) -> dict[str, Any]:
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
