"""The status page's addresses."""

from functools import cache
from http import HTTPStatus
from importlib import resources

from flask import Flask, Response, jsonify, request
from flask.typing import ResponseReturnValue
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ...errors import InputError
from ..board import Board
from ..messages import Skipped
from ..sensor import Sensor
from .access import HEADERS, Access, Refusal
from .metrics import Metrics
from .status import status

_PLOTLY_CACHE_SECONDS = 86400


def make_app(sensor: Sensor, access: Access) -> Flask:
    app = Flask(__name__)
    board = sensor.board
    registry = CollectorRegistry()
    registry.register(Metrics(board))

    @app.before_request
    def guard() -> ResponseReturnValue | None:
        refusal = access.refusal(request)
        return _refuse(refusal) if refusal else None

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("page.html")

    @app.get("/plotly.js")
    def plotly() -> Response:
        cached = {"Cache-Control": f"private, max-age={_PLOTLY_CACHE_SECONDS}"}
        return Response(_plotly(), mimetype="text/javascript", headers=cached)

    @app.get("/status.json")
    def current() -> Response:
        return jsonify(status(board) | {"takes_labs": access.token is not None})

    @app.get("/health")
    def health() -> ResponseReturnValue:
        return _health(board)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    @app.post("/lab")
    def lab() -> ResponseReturnValue:
        return _enter_lab_results(sensor)

    return app


@cache
def _plotly() -> bytes:
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()


def _error(text: str, code: HTTPStatus) -> Response:
    response = jsonify(error=text)
    response.status_code = code
    return response


def _refuse(refusal: Refusal) -> Response:
    response = _error(refusal.why, refusal.code)
    if refusal.code == HTTPStatus.UNAUTHORIZED:
        # "Basic" has a browser ask for the token. The lab form has its own field for that.
        is_get = request.method == "GET"
        challenge = 'Basic realm="gpmhe", charset="UTF-8"' if is_get else "Bearer"
        response.headers["WWW-Authenticate"] = challenge
    return response


def _health(board: Board) -> ResponseReturnValue:
    troubles = board.troubles()
    last_status = board.snapshot.last_row.get("status")
    code = HTTPStatus.SERVICE_UNAVAILABLE if troubles else HTTPStatus.OK
    return jsonify(healthy=not troubles, troubles=troubles, status=last_status), code


def _enter_lab_results(sensor: Sensor) -> Response:
    line = request.get_json(silent=True)
    if not isinstance(line, dict) or not line.get("lab"):
        usage = 'Send JSON like {"time": ..., "lab": {state: value}}.'
        return _error(usage, HTTPStatus.BAD_REQUEST)
    try:
        return jsonify(told=sensor.take_labs(line))
    except Skipped as error:
        return _error(f"The result was not taken: {error}", HTTPStatus.BAD_REQUEST)
    except InputError as error:  # Of the store.
        return _error(str(error), HTTPStatus.INSUFFICIENT_STORAGE)
