"""The status page's addresses."""

from functools import cache
from importlib import resources

from flask import Flask, Response, jsonify, request
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ..._types import Json
from ...errors import InputError
from ..messages import Skipped
from ..sensor import Sensor
from .access import HEADERS, Access
from .metrics import Metrics
from .status import status

_DAY = 86400


@cache
def _plotly() -> bytes:
    return (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()


def make_app(sensor: Sensor, access: Access) -> Flask:
    app, board, registry = Flask(__name__), sensor.board, CollectorRegistry()
    registry.register(Metrics(board))

    @app.before_request
    def guard() -> Json:
        if (refusal := access.refusal(request)) is None:
            return None
        asks_for_token = refusal.code == 401 and request.method == "GET"
        challenge = 'Basic realm="gpmhe", charset="UTF-8"' if asks_for_token else "Bearer"
        headers = {"WWW-Authenticate": challenge} if refusal.code == 401 else {}
        return jsonify(error=refusal.why), refusal.code, headers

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
        cached = {"Cache-Control": f"private, max-age={_DAY}"}
        return Response(_plotly(), mimetype="text/javascript", headers=cached)

    @app.get("/status.json")
    def current() -> Response:
        return jsonify(status(board) | {"takes_labs": access.token is not None})

    @app.get("/health")
    def health() -> Json:
        troubles, trend = board.troubles(), board.snapshot.trend
        last = trend[-1].row["status"] if trend else None
        return jsonify(
            healthy=not troubles, troubles=troubles, status=last
        ), 503 if troubles else 200

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    @app.post("/lab")
    def lab() -> Json:
        line = request.get_json(silent=True)
        if not isinstance(line, dict) or not line.get("lab"):
            return jsonify(error='Send JSON like {"time": ..., "lab": {state: value}}.'), 400
        try:
            return jsonify(told=sensor.take_labs(line))
        except Skipped as error:
            return jsonify(error=f"The result was not taken: {error}"), 400
        except InputError as error:  # Of the store.
            return jsonify(error=str(error)), 507

    return app
