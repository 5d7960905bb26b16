"""The service against node-opcua, which shares no code with the client."""

import asyncio
import json
import os
import shutil
import subprocess
import threading
import time
from contextlib import ExitStack, closing
from datetime import datetime, timezone
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import free_port, linear_model, until

import pyomo_gpmhe as gm
from pyomo_gpmhe.service import opcua, sample_clock
from pyomo_gpmhe.service.sensor import Sensor
from pyomo_gpmhe.service.stopping import Stop
from pyomo_gpmhe.service.tags import read_tags
from pyomo_gpmhe.store.store import Store

FOLDER, PERIOD = Path(__file__).parents[1] / "node_opcua", 0.25
pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("node") and (FOLDER / "node_modules").exists()),
        reason="it needs Node.js, and npm install in tests/node_opcua",
    ),
    pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning"),
]


class Plant:
    """The server in its own process, and the service in a thread."""

    def __init__(self, folder, home):
        self.folder, self.home, self.port, self.writes = folder, home, free_port(), []
        self.server, self.service = ExitStack(), ExitStack()

    def start(self, **settings):
        self.server.close()
        usual = {
            "port": self.port,
            "pki": str(self.home),
            "units": ["A"],
            "periodMs": 1000 * PERIOD,
        }
        self.process = process = subprocess.Popen(
            ["node", FOLDER / "server.js", json.dumps(usual | settings)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"HOME": str(self.home)},
        )
        reports = (json.loads(line[1:]) for line in process.stdout if line[0] == ">")
        listener = threading.Thread(target=lambda: [self.writes.append(each) for each in reports])
        self.server.enter_context(process)
        self.server.callback(lambda: (process.kill(), listener.ident and listener.join()))
        self.certificate = next(reports)["certificate"]
        listener.start()

    def tell(self, *command):
        print(json.dumps(command), file=self.process.stdin, flush=True)

    def tags(self, top="", end="", write=("status", "quality"), read="", space="ns=2"):
        def nodes(*names):
            return "".join(f'{name} = "{space};s={name}"\n' for name in names)

        (self.folder / "tags.toml").write_text(
            f'url = "opc.tcp://127.0.0.1:{self.port}"\n{top}\n[read]\n{nodes("u", "y0", "y1")}'
            f"{read}\n[write]\n{nodes('p', 'heartbeat', *write)}{end}"
        )
        return read_tags(str(self.folder / "tags.toml"), ["u", "y0", "y1"], ["p", "q"])

    def serve(self, tags):
        self.service.close()
        store = self.service.enter_context(closing(Store(str(self.folder / "s.db"))))
        model, stop = linear_model(sample_time=PERIOD), Stop()
        estimator = gm.Estimator(model, scheme="ekf", lab_std={"p": 0.1})
        self.sensor = Sensor(estimator, store, 10, np.inf, False)
        serving = opcua.serve_opcua(self.sensor, tags, PERIOD, stop)
        thread = threading.Thread(target=asyncio.run, args=[serving])
        thread.start()
        self.service.callback(lambda: (setattr(stop, "requested", True), thread.join()))

    def next(self, name, count=1):
        """The next writes to a node."""
        start = len(self.writes)
        until(lambda: sum(each["name"] == name for each in self.writes[start:]) >= count, 30)
        return [each for each in self.writes[start:] if each["name"] == name]

    def until_quality(self, name):
        until(lambda: self.next("p")[-1]["quality"] == name, 30)

    @property
    def left_out(self):
        return self.sensor.board.snapshot.left_out


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates")


@pytest.fixture
def plant(tmp_path, home):
    made = Plant(tmp_path, home)
    with made.server, made.service:
        yield made


def test_a_namespace_is_followed_when_the_server_reorders_them(plant, caplog):
    plant.start(units=["A", "B"])
    plant.serve(plant.tags())
    plant.next("p")
    plant.start(units=["B", "A"])
    plant.next("p", 2)
    assert "urn:A has moved from ns=2 to ns=3" in caplog.text
    plant.serve(plant.tags())  # The store remembers.
    plant.next("heartbeat", 2)
    plant.serve(plant.tags(space="nsu=urn:A"))
    plant.next("heartbeat", 2)
    assert {each["unit"] for each in plant.writes} == {"A"}
    with pytest.raises(gm.InputError, match="no namespace urn:C .it has .*urn:B, urn:A"):
        asyncio.run(opcua.check(plant.tags(space="nsu=urn:C")))


def test_refused_estimates_stop_the_heartbeat_and_fail_the_check(plant):
    plant.start(refusesQuality=True)
    with pytest.raises(gm.InputError, match="refuses p .*write_quality = false"):
        asyncio.run(opcua.check(plant.tags()))
    with pytest.raises(gm.InputError, match="give quality or status a node"):
        plant.tags("write_quality = false", write=[])
    plant.serve(plant.tags())
    assert plant.next("quality", 4)[-1]["value"] == 0x80890000 - 2**32  # BadConfigurationError
    said = {(each["name"], each["value"]) for each in plant.writes}
    assert ("status", "ok") not in said and {v for name, v in said if name == "heartbeat"} <= {0}
    assert "refuses p" in plant.sensor.board.troubles()[0]
    plant.serve(plant.tags("write_quality = false"))
    until(lambda: plant.next("status")[-1]["value"] == "ok")
    assert len({each["value"] for each in plant.next("heartbeat", 3)}) >= 3


def test_what_is_no_measurement_is_not_good(plant):
    plant.start()
    blink = 'run = "ns=2;s=spare"\nwatchdog = "ns=2;s=blink"'  # In the same phase at every sample.
    plant.serve(plant.tags("bad_after = 2.5", "[stale_after]\ny0 = 0.6", read=blink))
    plant.next("p", 12)
    plant.until_quality("Good")
    for fault, name, why in (
        (["force", "y1", 0.01, "GoodLocalOverride"], "y1", "GoodLocalOverride"),
        (["hold", "y0"], "y0", "s old"),
        (["force", "spare", 7, "BadCommunicationError"], "run", "BadCommunicationError"),
        (["hold", "blink"], "u", "watchdog"),
    ):
        plant.tell(*fault)
        until(lambda name=name, why=why: why in plant.left_out.get(name, ""))
        plant.until_quality("BadNoCommunication" if name == "u" else "UncertainSubNormal")
        plant.tell("release", fault[1])
        plant.until_quality("Good")
    plant.service.close()
    until(lambda: plant.writes[-1]["quality"] == "BadOutOfService")
    assert [each["value"] for each in plant.writes if each["name"] == "status"][-1] == "stopped"


def test_late_nodes_operation_limits_and_an_own_certificate(plant, gpmhe):
    plant.start(isLoading=True, limits={"maxNodesPerRead": 2, "maxNodesPerWrite": 1})
    assert "valid for 1,825 days" in gpmhe("certificate", "-o", plant.folder / "own")[1]
    assert "exists" in gpmhe("certificate", "-o", plant.folder / "own")[2]
    own = '[security]\ncertificate = "own.der"\nprivate_key = "own.pem"\n'
    plant.serve(plant.tags(end=f"{own}server_certificate = {plant.certificate!r}"))
    until(lambda: plant.sensor.board.link.refused)
    plant.tell("load")
    plant.until_quality("Good")
    assert plant.next("heartbeat", 2)[-1]["value"] > 0


def test_steps_of_the_clock_cost_no_sample(plant, monkeypatch):
    plant.start()
    plant.serve(plant.tags())
    plant.next("p", 6)
    for offset in (-1.1, 86400.0, 0.0):
        shifted = SimpleNamespace(time=lambda s=offset: time.time() + s, monotonic=time.monotonic)
        monkeypatch.setattr(sample_clock, "time", shifted)
        plant.next("heartbeat", 6)
    plant.service.close()
    stored = gm.read_log(plant.folder / "s.db")
    published = [each["value"] for each in plant.writes if each["name"] == "p"]
    assert published[: len(stored)] == pytest.approx(list(stored["p_estimate"]), abs=1e-6)
    assert stored["run"].nunique() == 4 and stored["p_std"].iloc[6:].max() < stored["p_std"].iloc[2]


def test_lab_results_and_further_tags_are_stored(plant):
    plant.start()
    more = '[labs]\np = { value = "ns=2;s=lab", time = "ns=2;s=drawn" }\n'
    more += '[record]\nfeed = "ns=2;s=spare"'
    plant.serve(plant.tags(end=more))
    plant.next("p", 6)
    times = [point.stamp for point in plant.sensor.board.snapshot.trend]
    for drawn, value in zip(times[1::2], (0.11, 0.22)):
        plant.tell("force", "lab", value)
        plant.next("p", 4)  # Typed in one after the other.
        plant.tell("force", "drawn", datetime.fromtimestamp(drawn, timezone.utc).isoformat())
        plant.next("p", 4)
    plant.serve(plant.tags(end=more))
    plant.next("p", 3)
    labs = plant.sensor.board.snapshot.labs
    assert [(lab.drawn, lab.value) for lab in labs] == [(times[1], 0.11), (times[3], 0.22)]
    stored = gm.read_log(plant.folder / "s.db")
    assert set(stored["feed"].dropna()) == {7} and list(stored["p"].dropna()) == [0.11, 0.22]
