"""A plant to try the service on: batches of reactor 1 behind an OPC UA server on loopback."""

import argparse
import asyncio
import contextlib
import itertools
import logging
import time
from pathlib import Path

import batch_reactors
from asyncua import Server, ua

READ = {"pressure": 0.0, "run": 0, "watchdog": 0}
WRITE = {"A": 0.0, "A_std": 0.0, "B": 0.0, "B_std": 0.0, "heartbeat": 0, "status": ""}
SAMPLE_TIME = batch_reactors.REACTORS["reactor1"][1]


async def make_server(port):
    """The server, not yet started, and its variables by name."""
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space = await server.register_namespace("urn:pyomo-gpmhe:reactor")
    reactor, nodes = await server.nodes.objects.add_object(space, "Reactor"), {}
    for name, value in (READ | WRITE | {"true_A": 0.0}).items():
        nodes[name] = await reactor.add_variable(ua.NodeId(name, space), name, value)
        await nodes[name].set_writable(name in WRITE)
    return server, nodes


def tags_file(port):
    read, write = (
        "".join(f'{name} = "ns=2;s={name}"\n' for name in part) for part in (READ, WRITE)
    )
    return f'url = "opc.tcp://127.0.0.1:{port}"\n\n[read]\n{read}\n[write]\n{write}'


async def run_plant(nodes):
    logs, beat = list(batch_reactors.batches("reactor1", range(7, 12))), itertools.count()
    for log in itertools.cycle(logs):
        run = int(time.time())
        for row in log.itertuples():
            # Halfway between the service's reads, which are on whole sample times.
            await asyncio.sleep(SAMPLE_TIME - (time.time() - SAMPLE_TIME / 2) % SAMPLE_TIME)
            values = {"run": run, "pressure": row.pressure, "true_A": row.A, "watchdog": next(beat)}
            for name, value in values.items():
                await nodes[name].write_value(value)
            if values["watchdog"] % 10 == 5:
                print(f"A is {row.A:.3f}; the soft sensor {await last_word(nodes)}", flush=True)


async def last_word(nodes):
    a, std, status = [
        (await nodes[name].read_data_value(False)).Value.Value for name in ("A", "A_std", "status")
    ]
    if a is None or std is None:  # The server drops a value whose quality is Bad.
        return f"has no estimate: {status}"
    return f"last said {a:.3f} ± {std:.3f} {status}"


async def main(folder, port):
    folder.mkdir(parents=True, exist_ok=True)
    model, tags = folder / "reactor1.gpmhe", folder / "tags.toml"
    if not model.exists():
        print("Learning a model from a simulated campaign...", flush=True)
        batch_reactors.learn(folder, "reactor1").save(model)
    tags.write_text(tags_file(port))
    server, nodes = await make_server(port)
    async with server:
        print(
            f"In another terminal:\n  gpmhe serve {model} --opcua {tags} --store "
            f"{folder / 'sensor.db'} --solver realtime --http 8050",
            flush=True,
        )
        await run_plant(nodes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--port", type=int, default=48400)
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main(**vars(parser.parse_args())))
