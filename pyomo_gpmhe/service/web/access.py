"""Who may see the status page, and who may enter a lab result."""

import hmac
import ipaddress
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import urlsplit

from flask import Request

TOKEN_VARIABLE = "GPMHE_TOKEN"
HEADERS = {
    # Plotly sets styles from its script.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Refusal(NamedTuple):
    why: str
    code: HTTPStatus


class Access(NamedTuple):
    token: str | None
    is_loopback: bool
    host: str  # As it was given to --http.

    def refusal(self, request: Request) -> Refusal | None:
        """None if the request is allowed."""
        if _is_from_another_site(request):
            return Refusal("Other sites may not use this page.", HTTPStatus.FORBIDDEN)
        if self._has_token(request):
            return None
        # Another site can point its own name at this computer, and is then its own origin.
        if self.is_loopback and not self._is_own_name(request.host):
            return Refusal("Open this page as 127.0.0.1 or localhost.", HTTPStatus.FORBIDDEN)
        is_reading = request.method in ("GET", "HEAD")
        if self.is_loopback and is_reading:
            return None
        if self.token is None:
            why = f"Start the service with {TOKEN_VARIABLE} set to enter results."
            return Refusal(why, HTTPStatus.FORBIDDEN)
        return Refusal("The token is missing or wrong.", HTTPStatus.UNAUTHORIZED)

    def _has_token(self, request: Request) -> bool:
        """A program sends it as a bearer token, and a browser as the password."""
        sent = request.authorization
        if not (sent and self.token):
            return False
        given = sent.token or sent.password or ""
        return hmac.compare_digest(given.encode(), self.token.encode())

    def _is_own_name(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name in ("localhost", self.host.lower()):
                return True
            return ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False


def _is_from_another_site(request: Request) -> bool:
    """A link to the page from elsewhere is fine."""
    headers = request.headers
    if "Origin" in headers:
        _, _, origin_host = headers["Origin"].partition("://")
        if origin_host != headers.get("Host"):
            return True
    is_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    return headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not is_link
