import asyncio
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, nullcontext, suppress
from datetime import datetime, timedelta, timezone

import batch_reactors
import plant_server
import pytest
from asyncua import sync, ua
from asyncua.crypto import cert_gen
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from conftest import free_port, until
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

import pyomo_gpmhe as gm
from pyomo_gpmhe.service import opcua, polling
from pyomo_gpmhe.service.freshness import Freshness
from pyomo_gpmhe.service.lab_tags import result_in
from pyomo_gpmhe.service.link import open_session
from pyomo_gpmhe.service.namespaces import Namespaces
from pyomo_gpmhe.service.tags import read_tags

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_gpmhe.errors.DataWarning")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="it silences the server with SIGSTOP")
def test_the_service_rides_out_a_restart_and_a_silent_server(gpmhe, tmp_path):
    port, model, tags, store = (
        free_port(),
        *(tmp_path / name for name in ("reactor1.gpmhe", "own.toml", "s.db")),
    )
    gm.fit(
        batch_reactors.campaign("reactor1"),
        states=["A", "B"],
        measured=["pressure"],
        run="batch",
        recipe="gp",
        smoothing=1,
        state_lag=0,
    ).save(model)
    tags.write_text("timeout = 1\n" + plant_server.tags_file(port))

    def last_statuses_are(*allowed):
        try:
            recent = gm.read_log(store)["status"].iloc[-5:]
        except gm.InputError:
            return False
        return len(recent) == 5 and recent.isin(allowed).all()

    with ExitStack() as running:

        def start(*words):
            process = running.enter_context(subprocess.Popen([sys.executable, *map(str, words)]))
            running.callback(process.kill)
            return process

        plant = start(plant_server.__file__, tmp_path, "--port", port)
        service = start(
            "-m",
            "pyomo_gpmhe",
            "serve",
            model,
            "--opcua",
            tags,
            "--store",
            store,
            "--solver",
            "realtime",
            "--deadline",
            5,
        )
        until(lambda: listens(port) and last_statuses_are("ok"))
        status, out, _ = gpmhe("serve", model, "--opcua", tags, "--check")
        assert status == 0 and "write A_std: allowed" in out
        plant.kill()
        until(lambda: last_statuses_are("missing"))
        plant = start(plant_server.__file__, tmp_path, "--port", port)
        until(lambda: last_statuses_are("ok"))
        plant.send_signal(signal.SIGSTOP)
        until(lambda: last_statuses_are("missing"))
        plant.send_signal(signal.SIGCONT)
        until(lambda: last_statuses_are("ok"))
        with sync.Client(f"opc.tcp://127.0.0.1:{port}") as client:

            def value(name):
                return client.get_node(f"ns=2;s={name}").read_data_value(False).Value.Value

            beat = value("heartbeat")
            until(
                lambda: (
                    value("heartbeat") > beat
                    and value("A_std") < 0.03
                    and abs(value("A") - value("true_A")) < 0.05
                )
            )
        service.terminate()
        assert service.wait(20) == 0
    assert gm.read_log(store).index.is_unique


def test_a_task_that_loses_its_cancellation_does_not_keep_the_service_from_stopping(monkeypatch):
    async def deaf_at_first():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def scenario():
        task = asyncio.create_task(deaf_at_first())
        await asyncio.sleep(0)
        await asyncio.wait([asyncio.create_task(polling.end_tasks([task]))], timeout=30)
        return task.cancelled()

    monkeypatch.setattr(polling, "_SECONDS_TO_END", 0.01)
    assert asyncio.run(scenario())


def tags_from(folder, text):
    (folder / "tags.toml").write_text(text)
    return read_tags(str(folder / "tags.toml"), ["pressure"], ["A", "B"])


def test_quality_both_ways_and_no_other_node_is_written(tmp_path):
    async def scenario(port):
        server, nodes = await plant_server.make_server(port)
        async with server:
            tags = tags_from(tmp_path, plant_server.tags_file(port).replace('B = "ns=2;s=B"', ""))
            session = await open_session(tags, Namespaces(tags.url))
            problems = session.nodes.problems
            freshness = Freshness({}, 60)
            for code, expected in (
                ("Good", 4.0),
                ("UncertainLastUsableValue", None),
                ("BadSensorFailure", None),
            ):
                await nodes["pressure"].write_value(
                    ua.DataValue(ua.Variant(4.0), ua.StatusCode(getattr(ua.StatusCodes, code)))
                )
                assert freshness.usable(*await session.read())["pressure"] == expected
            for status, code in (
                ("ok", "Good"),
                ("missing", "UncertainSubNormal"),
                ("deadline", "UncertainSubstituteValue"),
            ):
                row = {
                    "time": "2026-01-01T00:00:00+00:00",
                    "A": 1.5,
                    "A_std": 0.1,
                    "B": 2.5,
                    "B_std": 0.1,
                    "status": status,
                }
                assert await session.write(row, 7) == problems == {}
                written = await nodes["A"].read_data_value(False)
                assert (written.Value.Value, written.StatusCode.name) == (1.5, code)
            assert [await nodes[name].read_value() for name in ("B", "heartbeat", "status")] == [
                0,
                7,
                "deadline",
            ]
            await session.write(row | {"status": "stopped"}, None)
            assert await plant_server.last_word(nodes) == "has no estimate: stopped"
            await session.close()
            wrong = (
                plant_server.tags_file(port)
                .replace("s=pressure", "s=nothing")
                .replace('s=A"', 's=true_A"')
            )
            with pytest.raises(
                gm.InputError, match="read pressure: BadNodeIdUnknown.*write A: this user may not"
            ):
                await opcua.check(tags_from(tmp_path, wrong))

    asyncio.run(scenario(free_port()))


def test_stale_is_not_the_same_as_unchanged():
    start, freshness, found = (
        datetime(2026, 1, 1, tzinfo=timezone.utc),
        Freshness({"limited": 3}, 1),
        [],
    )
    for t in range(40):
        stamps = {"steady": -1000, "limited": min(t, 2), "confirmed": min(t, 10), "watchdog": -1000}
        values = {
            name: ua.DataValue(
                ua.Variant(min(t, 25) if name == "watchdog" else 1.0),
                SourceTimestamp=start + timedelta(seconds=at),
            )
            for name, at in stamps.items()
        }
        found.append(freshness.usable(values, start + timedelta(seconds=t)))
    assert {name: [row[name] for row in found].index(None) for name in found[0]} == {
        "steady": 31,
        "limited": 6,
        "confirmed": 16,
    }


def test_an_encrypted_session_checks_the_server_and_the_password(tmp_path, monkeypatch, caplog):
    class Users:
        def get_user(self, _, username=None, password=None, certificate=None):
            return (
                User(role=UserRole.User) if (username, password) == ("sensor", "s3cret") else None
            )

    async def scenario(port):
        for name in ("server", "client", "impostor"):
            uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
            await setup_self_signed_certificate(
                tmp_path / f"{name}.pem",
                tmp_path / f"{name}.der",
                f"urn:{name}",
                "localhost",
                uses,
                {},
            )
        server, _ = await plant_server.make_server(port)
        server.iserver.set_user_manager(Users())
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(str(tmp_path / "server.der"))
        await server.load_private_key(str(tmp_path / "server.pem"))
        plain = (
            'timeout = 2\nusername = "sensor"\npassword_env = "PLANT_PASSWORD"\n'
            + plant_server.tags_file(port)
        )
        secure = (
            plain
            + '[security]\ncertificate = "client.der"\nprivate_key = "client.pem"\n'
            + 'server_certificate = "%s.der"'
        )
        async with server:
            monkeypatch.setenv("PLANT_PASSWORD", "s3cret")
            with pytest.raises(gm.InputError, match="allow_plain_password"):
                tags_from(tmp_path, plain)
            tags = tags_from(tmp_path, secure % "server")
            assert (
                "write A: allowed" in await opcua.check(tags)
                and "s3cret" not in repr(tags) + caplog.text
            )
            with pytest.raises(gm.InputError, match="Cannot open a session"):
                await opcua.check(tags_from(tmp_path, secure % "impostor"))
            monkeypatch.setenv("PLANT_PASSWORD", "wrong")
            with pytest.raises(gm.InputError, match="AccessDenied"):
                await opcua.check(tags_from(tmp_path, secure % "server"))

    asyncio.run(scenario(free_port()))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("pressure =", "presure =", "did you mean 'pressure'"),
        ('s=A"', 's=pressure"', "also read"),
        ("ns=2;s=B_std", "B_std", "write it like"),
        ("url", 'password = "x"\nurl', "password_env"),
        ("127", "me:x@127", "password_env"),
        ("[write]", "[write", "not TOML"),
        ("[write]", '[labs]\nA = "ns=2;s=Lab"\n[write]', "two nodes"),
        ("[write]", '[record]\npressure = "ns=2;s=P2"\n[write]', "is taken"),
    ],
)
def test_a_wrong_tags_file_names_the_fix(tmp_path, old, new, message):
    with pytest.raises(gm.InputError, match=message):
        tags_from(tmp_path, plant_server.tags_file(1).replace(old, new))


def test_a_number_in_place_of_the_variable_for_a_keys_password(tmp_path):
    files = [
        f'{name} = "tags.toml"' for name in ("certificate", "private_key", "server_certificate")
    ]
    lines = [plant_server.tags_file(1), "[security]", *files, "private_key_password_env = 3"]
    with pytest.raises(gm.InputError, match="environment variable"):
        tags_from(tmp_path, "\n".join(lines))


def test_a_source_stamp_decides_even_if_its_clock_is_ahead():
    now, freshness, found = datetime(2026, 1, 1, tzinfo=timezone.utc), Freshness({"a": 3}, 1), []
    for t in range(8):
        server = now + timedelta(seconds=t)
        data = ua.DataValue(1.0, SourceTimestamp=now + timedelta(hours=1), ServerTimestamp=server)
        found.append(freshness.usable({"a": data}, server)["a"])
    assert found == 4 * [1.0] + 4 * [None]


@pytest.mark.parametrize(
    "time, zone, message",
    [
        (1772371800, None, None),
        (1772371800_000, None, None),
        ("2026-03-01T14:30+01:00", None, None),
        ("2026-03-01 14:30", "Europe/Berlin", None),
        ("2026-03-01 14:30", None, "set lab_timezone"),
        ("1/3/26 14:30", "UTC", "text like"),
    ],
)
def test_the_time_tag_of_a_lab_result(time, zone, message):
    values = {"lab value of A": ua.DataValue(2.5), "lab time of A": ua.DataValue(time)}
    with pytest.raises(gm.InputError, match=message) if message else nullcontext():
        drawn = datetime(2026, 3, 1, 13, 30, tzinfo=timezone.utc).timestamp()
        assert result_in(values, "A", zone) == (drawn, 2.5)


def test_a_certificate_without_a_uri_is_named_as_such(tmp_path):
    made = cert_gen.generate_self_signed_app_certificate(
        cert_gen.generate_private_key(), "own", {}, [x509.DNSName("localhost")], []
    )
    (tmp_path / "own.der").write_bytes(made.public_bytes(Encoding.DER))
    files = [f'{name} = "own.der"' for name in ("certificate", "private_key", "server_certificate")]
    text = "\n".join([plant_server.tags_file(free_port()), "[security]", *files])
    with pytest.raises(gm.InputError, match="no application URI.*gpmhe certificate"):
        asyncio.run(opcua.check(tags_from(tmp_path, text)))
