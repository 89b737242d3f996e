"""Turns a service's generation by fuel into rows of intensity. Fuels have the names of `static_tables.fuels`."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from cisizer_net.errors import ServiceError
from providers.query import GridQuery
from providers.series import DAY, Observation, Series
from static_tables.fuels import FACTORS_G_PER_KWH, STORAGE, mix_intensity

# A null is either an idle plant or a figure that is not published yet. So a row is dropped if the fuels that it lacks
# had this share of the last good row. Older rows get a higher limit, since their figures have had time to arrive.
_MAX_LOST_SHARE_IN_LAST_DAY = 0.05
_MAX_LOST_SHARE_EARLIER = 0.25
_UNCOUNTED_SHARE_TO_WARN_OF = 0.05
# The fuels that tell whether a row is complete. Storage is null whenever it stops discharging, and a fuel without a
# factor has no part in the intensity.
_POWER_PLANTS = frozenset(FACTORS_G_PER_KWH) - frozenset(STORAGE)

Mix = dict[str, float]
"""Output by fuel, in any one unit, and never negative. A fuel whose figure is missing is left out."""


class MixRow(NamedTuple):
    start: float
    end: float
    mix: Mix


class Generation(NamedTuple):
    rows: list[Observation]
    uncounted_fuels: list[str]
    """Those without an emission factor, the largest first."""

    def as_json(self) -> tuple[Any, list[str]]:
        return [tuple(row) for row in self.rows], self.uncounted_fuels


def intensity_rows(published: Sequence[MixRow]) -> Generation:
    """The intensity of each row whose figures are all there. `published` is in order of time."""
    rows = []
    uncounted_totals: Mix = {}
    for start, end, mix in _complete_rows(published):
        uncounted = _without_a_factor(mix)
        g_per_kwh = mix_intensity(mix)
        if g_per_kwh:
            uncounted_share = sum(uncounted.values()) / sum(mix.values()) if uncounted else 0.0
            rows.append(Observation(start, end, g_per_kwh, uncounted_share))
        for fuel, output in uncounted.items():
            uncounted_totals[fuel] = uncounted_totals.get(fuel, 0.0) + output
    if not rows:
        raise ServiceError("no-data", "The reply holds no generation figures.")
    largest = sorted(uncounted_totals, key=lambda fuel: -uncounted_totals[fuel])[:3]
    # The names go into a warning, so keep only plain words.
    return Generation(rows, [re.sub(r"[^A-Za-z /-]", "", fuel)[:40] for fuel in largest])


def uncounted_warnings(series: Series, uncounted_fuels: Sequence[str], query: GridQuery) -> tuple[str, ...]:
    """A warning if much of the generation during the job has no emission factor."""
    used = series.rows_for(query.start, query.end)
    share = sum(row.uncounted_share for row in used) / len(used)
    if share < _UNCOUNTED_SHARE_TO_WARN_OF:
        return ()
    return (
        f"{share:.0%} of the generation in {query.zone} ({', '.join(uncounted_fuels)}) "
        "has no emission factor and is left out of the intensity.",
    )


def _without_a_factor(mix: Mix) -> Mix:
    if mix.keys() <= FACTORS_G_PER_KWH.keys():
        return {}
    return {fuel: output for fuel, output in mix.items() if output and fuel not in FACTORS_G_PER_KWH}


def _complete_rows(published: Sequence[MixRow]) -> Iterator[MixRow]:
    generating = [row for row in published if any(map(row.mix.get, _POWER_PLANTS))]
    if not generating:
        return
    newest = generating[-1]
    last_good: Mix = {}
    for row in generating:
        lost = _output_of_plants(last_good, last_good.keys() - row.mix.keys())
        is_recent = newest.start - row.start < DAY
        limit = _MAX_LOST_SHARE_IN_LAST_DAY if is_recent else _MAX_LOST_SHARE_EARLIER
        if not lost or lost < limit * _output_of_plants(last_good, last_good):
            last_good = row.mix
            yield row


def _output_of_plants(mix: Mix, fuels: Iterable[str]) -> float:
    return sum([mix[fuel] for fuel in fuels if fuel in _POWER_PLANTS])
