"""Where the status page listens. It is served from threads of its own."""

import ipaddress
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from waitress import create_server, wasyncore

from ..._types import Json
from ...errors import InputError
from ..messages import log
from ..sensor import Sensor
from .access import TOKEN_VARIABLE, Access
from .app import make_app

_LARGEST_BODY = 4096  # bytes
_IDLE_SECONDS = 30


class Site(NamedTuple):
    family: socket.AddressFamily
    address: Json
    access: Access


def site_for(host: str, port: int) -> Site:
    try:
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
    except (OSError, UnicodeError) as error:
        raise InputError(f"--http names the host {host!r} ({error}); check it.") from error
    is_loopback = ipaddress.ip_address(address[0]).is_loopback
    token = os.environ.get(TOKEN_VARIABLE, "").strip() or None
    if not (is_loopback or token):
        raise InputError(
            f"Other computers can reach {host}, so the page needs a token; set {TOKEN_VARIABLE} to "
            "a long secret, or give --http only a port."
        )
    return Site(family, address, Access(token, is_loopback, host))


@contextmanager
def serving(sensor: Sensor, site: Site) -> Iterator[str]:
    """Yields the page's address. Waitress buffers both ways, so a slow browser holds no thread."""
    logging.getLogger("waitress").setLevel(logging.ERROR)
    try:
        listener = socket.create_server(site.address, family=site.family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {site.address[0]}, port {site.address[1]} ({error.strerror}); give "
            "--http another."
        ) from error
    channels: dict[int, Json] = {}
    server = create_server(
        make_app(sensor, site.access),
        map=channels,
        sockets=[listener],
        threads=2,
        max_request_body_size=_LARGEST_BODY,
        channel_timeout=_IDLE_SECONDS,
        cleanup_interval=_IDLE_SECONDS // 3,
        ident="gpmhe",
    )
    thread = threading.Thread(target=server.run, name="status page", daemon=True)
    thread.start()
    host, port = listener.getsockname()[:2]
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
    log.info("The status page is at %s", url)
    try:
        yield url
    finally:
        server.task_dispatcher.shutdown(timeout=2)
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(2)
