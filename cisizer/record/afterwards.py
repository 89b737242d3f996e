"""How busy the counted CPUs stay once the job has ended.

Where the job's own processes cannot be followed, this is the only sign that the counter holds others' work too.
"""

from __future__ import annotations

import time

from cisizer.record import system

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cisizer.record.system import Plan, Source

_LOOK_SECONDS = 0.1
_MOST_LOOKS = 10  # What the job itself leaves to do, such as writing to disk, seldom lasts through all of them.
_QUIET_CPUS = 0.25


def busy_afterwards(plan: Plan) -> dict[str, int]:
    """The mean of the busy CPUs, in thousandths. It is 0 as soon as they are quiet for a moment."""
    sources = system.counters().sources(plan, continuous=False)
    began = time.perf_counter()
    first = _cpu_seconds(sources, plan["scope"])
    if first is None:
        return {}
    before = first
    for _ in range(_MOST_LOOKS):
        time.sleep(_LOOK_SECONDS)
        now = _cpu_seconds(sources, plan["scope"])
        if now is None:
            return {}
        if now - before < _QUIET_CPUS * _LOOK_SECONDS:
            return {"millicpus_afterwards": 0}
        before = now
    return {"millicpus_afterwards": round(1000 * (before - first) / (time.perf_counter() - began))}


def _cpu_seconds(sources: list[Source], scope: str) -> float | None:
    microseconds = system.scope_microseconds([source() for source in sources], scope)
    return None if microseconds is None else microseconds / 1e6
