"""Tables of a history, for its statement and its page. A column has one unit, which its heading names."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cisizer import units
from cisizer.history.totals import Group, Totals
from cisizer.render.history_wording import with_and

_DURATION: units.Scale = (("h", 3600), ("min", 60), ("s", 1))
_WATER: units.Scale = (("m³", 1000), ("L", 1), ("mL", 0.001))
_MOST_DECIMALS = 3
_WITHOUT = {"team": "(no team)", "repository": "(no repository)", "workflow": "(no workflow)", "job": "(unnamed job)"}


class Column(NamedTuple):
    title: str
    texts: list[str]
    values: Sequence[float | None] | None = None
    """What it sorts by. None for a column of names."""
    is_minor: bool = False
    """Whether a narrow screen does without it."""


def names(title: str, texts: Sequence[str]) -> Column:
    return Column(title, list(texts))


def counts(title: str, values: Sequence[int]) -> Column:
    return Column(title, [f"{value:,}" for value in values], values, is_minor=True)


def percents(title: str, values: Sequence[float | None], *, signed: bool = False) -> Column:
    texts = []
    for value in values:
        if value is None:
            texts.append("")
        elif signed:
            texts.append(f"{round(value):+d}".replace("-", "−") if round(value) else "0")
        else:
            texts.append(f"{value:.1f}")
    return Column(f"{title} (%)", texts, values, is_minor=True)


def durations(title: str, values: Sequence[float | None]) -> Column:
    return amounts(title, values, _DURATION)._replace(is_minor=True)


def amounts(title: str, values: Sequence[float | None], scale: units.Scale, like: Sequence[float] = ()) -> Column:
    """In the unit of the largest, or of the largest in `like`, and with the decimals that a typical value needs."""
    known = sorted(like or [value for value in values if value]) or [0.0]
    unit, worth = units.unit_for(known[-1], scale)
    typical = known[len(known) // 2] / worth
    decimals = min(_MOST_DECIMALS, max(0, 2 - math.floor(math.log10(typical)))) if typical else 0

    def text(value: float | None) -> str:
        if value is None:
            return ""
        is_too_small = value and round(value / worth, decimals) == 0
        return f"< {10**-decimals:.{decimals}f}" if is_too_small else f"{value / worth:,.{decimals}f}"

    return Column(f"{title} ({unit})", list(map(text, values)), values)


def footprint(rows: Sequence[Totals]) -> list[Column]:
    return [
        counts("Runs", [row.runs for row in rows]),
        amounts("Energy", [row.energy_kwh for row in rows], units.ENERGY),
        amounts("CO₂eq", [row.carbon_gco2eq for row in rows], units.MASS),
    ]


def whole_footprint(rows: Sequence[Totals]) -> list[Column]:
    """With the range, and with the embodied carbon and the water where there are any."""
    columns = footprint(rows)
    ranges = [row.carbon_gco2eq_range or (None, None) for row in rows]
    like = [row.carbon_gco2eq for row in rows if row.carbon_gco2eq]
    if any(row.carbon_gco2eq_range for row in rows):
        columns.append(amounts("Low", [low for low, _ in ranges], units.MASS, like)._replace(is_minor=True))
        columns.append(amounts("High", [high for _, high in ranges], units.MASS, like)._replace(is_minor=True))
    embodied = [row.embodied_gco2eq for row in rows]
    if any(embodied):
        columns.append(amounts("Embodied", embodied, units.MASS)._replace(is_minor=True))
    water = [row.water_litres for row in rows]
    if any(water):
        columns.append(amounts("Water", water, _WATER)._replace(is_minor=True))
    return columns


def title_of(keys: Sequence[str]) -> str:
    return f"By {with_and(keys)}"


def of_groups(groups: Sequence[Group], keys: Sequence[str]) -> list[Column]:
    return keys_of(groups, keys) + whole_footprint(groups)


def keys_of(groups: Sequence[Group], keys: Sequence[str]) -> list[Column]:
    return [names(key.capitalize(), [key_text(group, key) for group in groups]) for key in keys]


def key_text(group: Group, key: str) -> str:
    if group.groups > 1:
        return f"({group.groups:,} others)"
    return getattr(group, key) or _WITHOUT.get(key, "(not given)")


def water(litres: float) -> str:
    return units.scaled(litres, _WATER)


def rows_of(columns: Sequence[Column]) -> list[tuple[str, ...]]:
    return list(zip(*(column.texts for column in columns), strict=True))
