"""What `gpmhe serve --opcua` does: it checks the set-up, or it serves."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timezone

from ..errors import InputError
from ..store.store import Store
from .lab_tags import result_in
from .link import cause, open_session
from .namespaces import Namespaces
from .polling import Poller
from .sensor import Sensor
from .session import Reading, explain_refusals
from .stopping import Stop
from .tags import Tags

_NOTABLE_SKEW = 5.0  # Seconds between the server's clock and this one.


async def serve_opcua(sensor: Sensor, tags: Tags, period: float, stop: Stop) -> None:
    with ThreadPoolExecutor(1) as solving:  # So that a long solve does not starve the session.
        await Poller(sensor, tags, period, solving).run(stop)


async def check(tags: Tags, store: Store | None = None) -> list[str]:
    """A line for each node. Raises if the service could not work."""
    try:
        values, server_time = await _try_nodes(tags, store)
    except InputError:
        raise
    except Exception as error:  # Sockets, certificates and asyncua each have their own.
        raise InputError(
            f"Cannot open a session with {tags.url} ({cause(error)}); check the address, the "
            "user, and both certificates."
        ) from error
    for state in tags.labs:
        result_in(values, state, tags.lab_timezone)  # Raises if its time cannot be read.

    lines = [
        f"read  {name} = {data.Value.Value} ({data.StatusCode.name})"
        for name, data in values.items()
    ]
    lines += [f"write {name}: allowed" for name in tags.write]
    skew = (server_time - datetime.now(timezone.utc)).total_seconds()
    if abs(skew) > _NOTABLE_SKEW:
        lines.append(f"The server's clock differs by {skew:+.0f} s, which misplaces lab results.")
    return lines


async def _try_nodes(tags: Tags, store: Store | None) -> Reading:
    """Reads every tag in a session of its own. Raises if a node is amiss, or refuses a quality."""
    saved = store.state("namespaces") if store else None
    session = await open_session(tags, Namespaces(tags.url, saved))
    problems = session.nodes.problems
    try:
        reading = await session.read()
        if problems:
            listed = "; ".join(f"Cannot {what}: {why}" for what, why in problems.items())
            raise InputError(f"{listed}. Correct the tags file or the server.")
        if refused := await session.try_quality():
            raise InputError(explain_refusals(refused))
        return reading
    finally:
        await session.close()
