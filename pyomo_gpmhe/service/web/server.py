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

from ...errors import InputError
from ..messages import log
from ..sensor import Sensor
from .access import TOKEN_VARIABLE, Access
from .app import make_app

_LARGEST_BODY = 4096  # bytes
_IDLE_SECONDS = 30
_SECONDS_TO_STOP = 2


class Site(NamedTuple):
    family: socket.AddressFamily
    address: tuple  # As `socket` takes it: the IP address, the port, and more for IPv6.
    access: Access


def site_for(host: str, port: int) -> Site:
    try:
        candidates = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"--http names the host {host!r} ({error}); check it.") from error
    family, _, _, _, address = min(candidates)  # IPv4 before IPv6.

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
    listener = _listen(site)
    channels: dict[int, wasyncore.dispatcher] = {}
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
    url = _url_of(listener)
    log.info("The status page is at %s", url)
    try:
        yield url
    finally:
        server.task_dispatcher.shutdown(timeout=_SECONDS_TO_STOP)
        # The server's own thread closes the channels, and ends when it has none left.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        thread.join(_SECONDS_TO_STOP)


def _listen(site: Site) -> socket.socket:
    try:
        return socket.create_server(site.address, family=site.family)
    except OSError as error:
        host, port = site.address[:2]
        raise InputError(
            f"Cannot listen on {host}, port {port} ({error.strerror}); give --http another."
        ) from error


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if listener.family == socket.AF_INET6:
        host = f"[{host}]"
    return f"http://{host}:{port}/"
