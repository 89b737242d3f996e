"""A job's power draw as a function of its load."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from static_tables.credits import Credit

LOADS = (0.0, 0.1, 0.5, 1.0)

Watts = tuple[float, ...]
"""One figure for each of `LOADS`."""


class Curve(NamedTuple):
    """Every model is a straight line from one of `LOADS` to the next, so the seconds at each give the exact energy."""

    model: str
    """The model that answered, which after a fallback is not the one asked for."""
    watts: Watts
    """The whole job's draw at each of `LOADS`, before PUE. It never falls as load rises."""
    rest_watts: Watts | None = None
    """The part of `watts` that is not the chips', if the model tells them apart."""
    memory_watts: float = 0.0
    """A constant that the model adds beside `watts`."""
    includes_memory: bool = False
    is_whole_machine: bool = False
    """Whether `watts` is a share of the machine's draw at the wall, and not of its CPUs' alone."""
    assumed_host_load: float | None = None
    """Set if the model takes the job to have neighbours."""
    warnings: tuple[str, ...] = ()
    credits: tuple[Credit, ...] = ()
    low_watts: Watts | None = None
    """This and `high_watts` are the 80 % range of what `watts` stands for. It need not include `watts` itself."""
    high_watts: Watts | None = None

    def at(self, utilization: float) -> float:
        """Watts at a utilization from 0 to 1, without `memory_watts`."""
        return interpolate(self.watts, utilization)

    def range_at(self, utilization: float) -> tuple[float, float]:
        low = interpolate(self.low_watts or self.watts, utilization)
        high = interpolate(self.high_watts or self.watts, utilization)
        return low, high


def between(idle_watts: float, full_watts: float, rise: tuple[float, float] = (0.1, 0.5)) -> Watts:
    """`rise` is how far from idle to full the draw has got at 10 % and 50 % load. The default is a line."""
    span = full_watts - idle_watts
    at_a_tenth, at_half = rise
    return idle_watts, idle_watts + span * at_a_tenth, idle_watts + span * at_half, full_watts


def interpolate(values: Sequence[float], utilization: float) -> float:
    """`values` has one figure for each of `LOADS`."""
    load = min(max(utilization, 0.0), 1.0)
    upper = max(bisect_left(LOADS, load), 1)
    along = (load - LOADS[upper - 1]) / (LOADS[upper] - LOADS[upper - 1])
    return (1 - along) * values[upper - 1] + along * values[upper]
