import json
import shutil
import socket
import urllib.error
import urllib.request
from contextlib import ExitStack, closing

import numpy as np
import pandas as pd
import pytest
from conftest import CHROMIUM_FLAGS, until
from prometheus_client.parser import text_string_to_metric_families

import pyomo_gpmhe as gm
from pyomo_gpmhe.service.sensor import Sensor
from pyomo_gpmhe.service.web.server import serving, site_for
from pyomo_gpmhe.store.store import Store

TOKEN, STATE, TAG = "a long secret", "<b>C4</b>", '<img src=x onerror="alert(1)">'
START = pd.Timestamp("2026-03-01T08:00:00+00:00")
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def at(minute):
    return (START + pd.Timedelta(minutes=minute)).isoformat()


@pytest.fixture
def sensor():
    physics = gm.Physics.discrete(
        lambda v: {STATE: v[STATE]},
        states=[STATE],
        output=lambda v: {TAG: v[STATE]},
        sample_time=60,
    )
    model = gm.Model.from_physics(
        physics, prior=[2], prior_cov=1, process_cov=1e-3, measurement_cov=1e-2
    )
    estimator = gm.Estimator(model, scheme="ekf", lab_std={STATE: 0.1}, valid_range={TAG: (0, 9)})
    with closing(Store(None)) as store:
        yield Sensor(estimator, store, 10, np.inf, False)


def feed(sensor, minutes):
    return [sensor.take({"time": at(k), TAG: 2 + 0.1 * np.sin(k)})[0] for k in minutes]


@pytest.fixture
def serve(sensor, monkeypatch):
    with ExitStack() as running:

        def serve(token=TOKEN, as_if_public=False):
            monkeypatch.setenv("GPMHE_TOKEN", token)
            site = site_for("127.0.0.1", 0)
            site = site._replace(access=site.access._replace(is_loopback=not as_if_public))
            return running.enter_context(serving(sensor, site))

        yield serve


def ask(url, body=None, **headers):
    headers = {"Content-Type": "application/json"} | headers
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    try:
        answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    except urllib.error.HTTPError as refusal:
        answer = refusal
    with answer:
        assert "Access-Control-Allow-Origin" not in answer.headers
        return answer.status, answer.read().decode()


def test_health_and_metrics(sensor, serve):
    url = serve()
    assert ask(url + "health")[0] == 503 and ask(url + "status.json")[0] == 200
    rows = feed(sensor, range(10))
    sensor.take({"time": at(4), "lab": {STATE: 2.25}})
    assert ask(url + "health")[0] == 200
    families = text_string_to_metric_families(ask(url + "metrics")[1])
    found = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert found["gpmhe_estimate", STATE] == rows[-1][STATE]
    assert found["gpmhe_lab_rmse", STATE] == pytest.approx(2.25 - rows[4][STATE])
    assert found["gpmhe_samples_total", "ok"] == 10 and found["gpmhe_tag_usable", TAG] == 1
    for k in range(10, 35):
        sensor.take({"time": at(k), TAG: None})
    status, text = ask(url + "health")
    assert status == 503 and "away too long" in text


def test_who_may_enter_a_lab_result(sensor, serve):
    url, line = serve(), {"time": at(2), "lab": {STATE: 2.1}}
    feed(sensor, range(5))
    assert ask(serve(token="") + "lab", line, Authorization="Bearer ")[0] == 403
    for headers, status in (
        ({}, 401),
        ({"Authorization": "Bearer a long"}, 401),
        (BEARER | {"Origin": "http://other.invalid"}, 403),
        (BEARER | {"Origin": "null"}, 403),
        (BEARER | {"Content-Type": "text/plain"}, 400),
    ):
        assert ask(url + "lab", line, **headers)[0] == status
    for wrong in (
        {"lab": line["lab"]},
        line | {"lab": {"C5": 1}},
        line | {"lab": {STATE: "2"}},
        [1],
    ):
        assert ask(url + "lab", wrong, **BEARER)[0] == 400
    assert sensor.board.snapshot.labs == ()
    assert "counts from the next sample" in ask(url + "lab", line, **BEARER)[1]
    assert [lab.value for lab in sensor.board.snapshot.labs] == [2.1]


def test_who_may_read(serve, monkeypatch):
    local, public = serve(), serve(as_if_public=True)
    for path in ("", "status.json", "metrics", "static/page.js"):
        assert ask(local + path)[0] == ask(public + path, **BEARER)[0] == 200
        assert ask(local + path, Host="other.invalid")[0] == 403
        assert ask(local + path, **{"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert ask(public + path)[0] == ask(public + "health")[0] == 401
    monkeypatch.delenv("GPMHE_TOKEN")
    with pytest.raises(gm.InputError, match="set GPMHE_TOKEN"):
        site_for("0.0.0.0", 0)


def test_browsers_that_stall_hold_nothing_up(sensor, serve):
    url = serve()
    address = "127.0.0.1", int(url.rstrip("/").rpartition(":")[2])
    with ExitStack() as stalled:
        for request in 4 * [b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n", b"POST /lab HT"]:
            stalled.enter_context(socket.create_connection(address)).sendall(request)
        assert len(feed(sensor, range(20))) == 20 and ask(url + "health")[0] == 200
    with pytest.raises(gm.InputError, match="Cannot listen"), serving(sensor, site_for(*address)):
        pass


@pytest.mark.parametrize("as_if_public", [False, True])
def test_the_page_in_a_browser(sensor, serve, as_if_public):
    if not (browser := shutil.which("chromium")):
        pytest.skip("it needs Chromium")
    from playwright.sync_api import expect, sync_playwright

    url, rows, trouble = serve(as_if_public=as_if_public), feed(sensor, range(30)), []
    login = {"http_credentials": {"username": "any", "password": TOKEN}} if as_if_public else {}
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser, args=CHROMIUM_FLAGS)
        page = chromium.new_page(timezone_id="Europe/Berlin", **login)
        for event in ("pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(what))
        page.on("request", lambda request: request.url.startswith(url) or trouble.append(request))
        page.goto(url)
        expect.set_options(timeout=30_000)
        expect(page.locator("#verdict")).to_have_text("Running, and the status is ok.")
        traces = "document.querySelector('main .plot').data"
        assert page.evaluate(f"{traces}[2].y") == [row[STATE] for row in rows]
        assert page.inner_text("main .name") == STATE and not page.query_selector("img, main b")
        page.fill("[name=value]", "2.2")
        page.fill("[name=time]", "2026-03-01T09:10")
        for token, answer in (("wrong", "missing or wrong"), (TOKEN, "counts from the next")):
            page.fill("[name=token]", token)
            page.click("button")
            expect(page.locator("#told")).to_contain_text(answer)
        assert sensor.board.snapshot.labs[0].drawn == pd.Timestamp(at(10)).timestamp()
        expect(page.locator("main .error")).to_contain_text("too low")
        assert page.evaluate(f"{traces}[3].y") == [2.2]
        sensor.take({"time": at(30), TAG: 50})
        expect(page.locator("#tags td")).to_have_text([TAG, "50", "outside its valid range"])
        page.context.set_offline(True)
        until(lambda: "out of date" in page.inner_text("#verdict"))
        assert trouble == []
