"""Grid zones: what they are called, which serves each state, and the parser of a zone as people type it."""

import re
import unicodedata
from functools import cache
from itertools import product
from typing import NamedTuple

from static_tables import DATA_FOLDER, name_key, near_misses, read_rows
from static_tables.annual import countries
from static_tables.regions import Region, all_regions, regions_called

MAX_LENGTH = 64
_EXAMPLES = "Give a code, a country or a state, such as DE, US-CAL-CISO, Sweden or Texas."
_PUNCTUATION = " -_.,'’()&"
_ISO_3166_2 = r"[A-Z]{2}-[A-Z0-9]{1,3}"
_CLOUD_REGION = r"[A-Z]+(-GOV)?-(NORTH|SOUTH|EAST|WEST|CENTRAL)+-?\d+(-?[A-Z])?"
# In these, a long word after the country's code is still a sub-zone. Elsewhere it is a name, as in st-martin.
_DIVIDED_COUNTRIES = frozenset({"AU", "BR", "CA", "CN", "IN", "IT", "JP", "MX", "US"})

SUB_ZONE_NAMES = {
    "AU-NSW": "New South Wales",
    "AU-VIC": "Victoria",
    "BR-CS": "Central Brazil",
    "CA-ON": "Ontario",
    "CA-QC": "Québec",
    "CL-SEN": "Sistema Eléctrico Nacional",
    "DK-DK2": "East Denmark",
    "IN-NO": "Northern India",
    "IN-SO": "Southern India",
    "IN-WE": "Western India",
    "IT-NO": "North Italy",
    "JP-KN": "Kansai",
    "JP-TK": "Tokyo",
    "US-CAL-CISO": "California ISO",
    "US-CAR-DUK": "Duke Energy Carolinas",
    "US-CAR-SC": "Santee Cooper",
    "US-CAR-SCEG": "Dominion Energy South Carolina",
    "US-CENT-SWPP": "Southwest Power Pool",
    "US-MIDA-PJM": "PJM Interconnection",
    "US-MIDW-MISO": "Midcontinent ISO",
    "US-NE-ISNE": "ISO New England",
    "US-NW-BPAT": "Bonneville Power Administration",
    "US-NW-GCPD": "Grant County PUD",
    "US-NW-NEVP": "Nevada Power",
    "US-NW-PACE": "PacifiCorp East",
    "US-NW-WACM": "WAPA Rocky Mountain Region",
    "US-NY-NYIS": "New York ISO",
    "US-SE-SOCO": "Southern Company",
    "US-SW-AZPS": "Arizona Public Service",
    "US-SW-SRP": "Salt River Project",
    "US-TEN-TVA": "Tennessee Valley Authority",
    "US-TEX-ERCO": "ERCOT",
}

# Names besides the English one, which comes with the annual values.
ALIASES = {
    "AE": ("UAE", "Emirates"),
    "AT": ("Österreich", "Oesterreich"),
    "BA": ("Bosnia", "Bosnia-Herzegovina"),
    "BE": ("België", "Belgique"),
    "BN": ("Brunei Darussalam",),
    "BR": ("Brasil",),
    "CD": ("DRC", "DR Congo", "Congo-Kinshasa", "Democratic Republic of the Congo"),
    "CG": ("Republic of the Congo", "Congo-Brazzaville"),
    "CH": ("Schweiz", "Suisse", "Svizzera"),
    "CI": ("Ivory Coast",),
    "CN": ("People's Republic of China", "PRC"),
    "CV": ("Cabo Verde",),
    "CZ": ("Czech Republic", "Česko"),
    "DE": ("Deutschland", "GER"),
    "DK": ("Danmark",),
    "DK-DK2": ("DK2",),
    "ES": ("España",),
    "FI": ("Suomi",),
    "GB": ("UK", "Great Britain", "Britain", "England", "Scotland", "Wales"),
    "GR": ("EL", "Hellas"),
    "IE": ("Republic of Ireland", "Éire"),
    "IT": ("Italia",),
    "KR": ("Korea", "Republic of Korea", "Korea, Republic of"),
    "MK": ("Macedonia",),
    "MM": ("Burma",),
    "MO": ("Macau",),
    "NL": ("Holland", "Nederland"),
    "NO": ("Norge",),
    "PL": ("Polska",),
    "RU": ("Russian Federation",),
    "SE": ("Sverige",),
    "SK": ("Slovak Republic",),
    "SZ": ("Swaziland",),
    "TL": ("Timor-Leste",),
    "TR": ("Türkiye",),
    "US": ("United States of America",),
    "US-CAL-CISO": ("CAISO",),
    "US-CENT-SWPP": ("SPP",),
    "US-MIDA-PJM": ("PJM",),
    "US-MIDW-MISO": ("MISO",),
    "US-NE-ISNE": ("ISO-NE", "New England"),
    "US-NW-BPAT": ("BPA",),
    "US-NY-NYIS": ("NYISO",),
    "US-TEN-TVA": ("TVA",),
}

# Names of one zone that people also use for another place: that place, and what to give for it.
OTHER_MEANINGS = {
    "BHS": ("Beauharnois in Québec", "CA-QC"),
    "BLR": ("Bengaluru", "IN-SO"),
    "FRA": ("Frankfurt", "DE"),
    "GEORGIA": ("the US state", "US-GA"),
    "PER": ("Perth", "AU-WA"),
    "VICTORIA": ("the city in British Columbia", "CA-BC"),
    "WASHINGTON": ("Washington, D.C.", "US-DC"),
}

# ISO 3166-2 codes of places that have a grid and a country code of their own.
SEPARATE_GRIDS = {
    "CN-HK": "HK", "CN-MO": "MO", "CN-TW": "TW",
    "FR-971": "GP", "FR-972": "MQ", "FR-973": "GF", "FR-974": "RE",
    "FR-GF": "GF", "FR-GP": "GP", "FR-MQ": "MQ", "FR-NC": "NC", "FR-PF": "PF", "FR-PM": "PM", "FR-RE": "RE",
    "NL-AW": "AW",
    "US-AS": "AS", "US-GU": "GU", "US-PR": "PR", "US-VI": "VI",
}  # fmt: skip

# Common locales that begin with another country's code, and are no ISO 3166-2 code: sv-SE is not in El Salvador.
LOCALES = frozenset({
    "AF-ZA", "AR-AE", "AR-EG", "AR-SA", "BE-BY", "BN-BD", "CA-ES", "CY-GB", "DE-AT", "DE-CH", "ES-MX", "ES-US", "ET-EE",
    "FR-BE", "FR-CA", "FR-CH", "FR-LU", "GA-IE", "MS-MY", "NL-BE", "PT-BR", "SL-SI", "SR-RS", "SV-FI", "SV-SE", "UK-UA",
    "VI-VN",
})  # fmt: skip

OTHER_STATE_NAMES = {
    "CA-NL": ("Newfoundland",),
    "CA-PE": ("PEI",),
    "CA-YT": ("Yukon Territory",),
    "US-DC": ("Washington DC", "Washington, DC"),
    "US-NY": ("New York State",),
    "US-VA": ("Northern Virginia", "N. Virginia"),
    "US-WA": ("Washington State",),
}


class State(NamedTuple):
    code: str
    """From ISO 3166-2."""
    name: str
    grid: str
    """The zone that serves the largest share of the state. It may have no table."""
    other_grids: tuple[str, ...]
    """Empty where `grid` serves most of the state by far."""


@cache
def states() -> dict[str, State]:
    """Each state, province and territory of Australia, Canada and the United States, by its code."""
    return {
        row["code"]: State(row["code"], row["name"], row["grid"], tuple(row["other_grids"].split()))
        for row in read_rows(DATA_FOLDER / "states.csv")
    }


@cache
def means_without_table() -> dict[str, float]:
    """The 2024 mean g/kWh of grids that have no table, by zone."""
    return {row["zone"]: float(row["g_per_kwh"]) for row in read_rows(DATA_FOLDER / "grids-without-table.csv")}


class ParsedZone(NamedTuple):
    code: str
    warning: str | None
    typed: str | None = None
    """The sub-zone that was asked for, such as CA-AB. A service may know it even where `code` is only its country."""
    place: str | None = None
    """The state that was named, if `code` is the grid that serves it and has another name."""


def parse_zone(text: str) -> ParsedZone:
    """The zone that `text` names. An unknown zone keeps its code. Text that cannot be one raises ValueError."""
    cleaned = _checked(text)
    code = "-".join(re.findall(r"[^\W_]+", cleaned.upper()))
    if zone_name(code):
        return ParsedZone(code, None, code if "-" in code else None)
    parsed = _known_place(cleaned, code) or _sub_zone(cleaned, code) or ParsedZone(code, _advice(cleaned, code))
    if code not in OTHER_MEANINGS:
        return parsed
    other_place, other_code = OTHER_MEANINGS[code]
    understood = _kind_and_name(parsed)
    note = f'"{cleaned}" is read as {understood}. If you meant {other_place}, give {other_code}.'
    return parsed._replace(warning=f"{note} {parsed.warning}" if parsed.warning else note)


def regions_meant(text: str, zone: ParsedZone) -> list[Region]:
    """The cloud regions that a zone's text stands for, if it is no place. `zone` is what `parse_zone` made of it."""
    # BHS is a country before it is a data centre, but us-east-1 is no part of the US.
    is_a_place = zone_name(zone.code) and not any(map(str.isdigit, text))
    return regions_called(text) if zone.warning and not is_a_place else []


def zone_name(code: str) -> str | None:
    country = countries().get(code[:2])
    if country is None:
        return None
    if code in SUB_ZONE_NAMES:
        return f"{country.name}: {SUB_ZONE_NAMES[code]}"
    return country.name if len(code) == 2 else None


def zone_label(code: str) -> str:
    """A zone for a sentence, such as "Germany (DE)" or "Ontario, Canada (CA-ON)". An unknown one is just its code."""
    if code in SUB_ZONE_NAMES:
        return f"{SUB_ZONE_NAMES[code]}, {zone_name(code[:2])} ({code})"
    name = zone_name(code)
    if name:
        return f"{name} ({code})"
    # Electricity Maps may have answered for a sub-zone that has no table here.
    if code in states():
        return f"{states()[code].name}, {zone_name(code[:2])} ({code})"
    if code in means_without_table() or re.fullmatch(r"(DK|NO|SE)-\1\d", code):
        return f"a part of {zone_name(code[:2])} ({code})"
    return code


def missing_table_warning(subject: str, grid: str, used: str) -> str:
    """Says that the zone `used` stands in for `grid`, which the sentence calls `subject`."""
    warning = f"{subject} has no data of its own, so {zone_label(used)} is used."
    mean = means_without_table().get(grid)
    if mean:
        warning += (
            f" Electricity Maps puts its 2024 mean at {mean:.0f} g/kWh:"
            f" to use that, give --carbon-intensity {mean:.0f}."
        )
    return warning


def _kind_and_name(zone: ParsedZone) -> str:
    if zone.place:
        return f"the state of {zone.place}"
    return f"the {'state' if zone.code in states() else 'country'} of {zone_label(zone.code)}"


def _checked(text: str) -> str:
    # A CI variable often keeps the quotes that it was typed with.
    cleaned = unicodedata.normalize("NFKC", text).strip().strip("\"'\ufeff").strip()
    if len(cleaned) > MAX_LENGTH:
        raise ValueError(f"A zone has at most {MAX_LENGTH} characters, not {len(cleaned)}. {_EXAMPLES}")
    for character in cleaned:
        if not character.isalnum() and character not in _PUNCTUATION:
            advice = "For a cloud region, use --cloud-region." if regions_called(cleaned) else _EXAMPLES
            raise ValueError(f"A zone cannot contain {character!r}. {advice}")
    if not any(character.isalnum() for character in cleaned):
        raise ValueError(f"The zone is empty. {_EXAMPLES}")
    return re.sub(r" *- *", "-", cleaned)


def _known_place(text: str, code: str) -> ParsedZone | None:
    zone = _zones_by_name().get(name_key(text))
    # Without its hyphen, a sub-zone's code may spell a country: BR-N is not Brunei (BRN), nor is MA-LI Mali.
    if re.fullmatch(_ISO_3166_2, code) and code[:2] in countries() and "," not in _state_key(text):
        if code in states():
            return _grid_of(states()[code])
        return ParsedZone(zone, None) if zone and zone.startswith(code[:3]) else None
    if zone:
        return ParsedZone(zone, None)
    found = _states_by_name().get(_state_key(text), [])
    if len(found) > 1:
        choices = " or ".join(f"{state.name} ({state.code})" for state in found)
        return ParsedZone(code, f"{code} could be {choices}: give one of those codes.")
    return _grid_of(found[0]) if found else None


def _grid_of(state: State) -> ParsedZone:
    others = f"Other parts of {state.name} are on {', '.join(state.other_grids)}." if state.other_grids else ""
    if state.grid not in SUB_ZONE_NAMES:
        country = state.code[:2]
        subject = state.name if state.grid == state.code else f"The main grid of {state.name}"
        warning = missing_table_warning(f"{subject} ({state.grid})", state.grid, country)
        return ParsedZone(country, f"{warning} {others}".strip(), state.grid)
    split = f"{state.name} has several grids, and {state.grid} is used. {others} If you know yours, give its code."
    place = None if state.grid == state.code else state.name
    return ParsedZone(state.grid, warning=split if others else None, place=place)


def _sub_zone(text: str, code: str) -> ParsedZone | None:
    """A code such as SE3, DE-BY or US-XYZ, as its country, where there is no doubt about that."""
    match = re.fullmatch(r"(?P<country>[A-Z]{2})(?:-?(?P<digit>\d)|-(?P<part>[A-Z0-9]+)[A-Z0-9-]*)", code)
    # sa-east-1 is in São Paulo, not in Saudi Arabia.
    if not match or re.fullmatch(_CLOUD_REGION, code) or _is_locale(text, code):
        return None
    country = "GB" if match["country"] == "UK" else match["country"]
    if country not in countries() or _is_a_name(text, country, match["part"] or ""):
        return None
    digit = match["digit"]
    # The Nordic price zone SE3 is SE-SE3 to Electricity Maps.
    is_nordic_price_zone = digit and country in ("DK", "NO", "SE")
    grid = f"{country}-{country}{digit}" if is_nordic_price_zone else country + code[2:]
    warning = missing_table_warning(f"Zone {code}", grid, country)
    if code in SEPARATE_GRIDS:
        warning += f" {zone_name(SEPARATE_GRIDS[code])} has a grid of its own: give {SEPARATE_GRIDS[code]}."
    elif grid not in means_without_table():
        advice = _sub_zone_advice(text, code)
        if advice:
            warning += f" {advice}"
    # DE-LU is the price zone of two countries, not a part of Germany.
    return ParsedZone(country, warning, None if code == "DE-LU" else grid)


def _is_a_name(text: str, country: str, part: str) -> bool:
    """Whether text that begins like a country's code is words, such as "la paz" or st-martin."""
    if country == "US" or len(part) <= 1:
        return False
    return " " in text or (len(part) > 4 and country not in _DIVIDED_COUNTRIES)


def _is_locale(text: str, code: str) -> bool:
    if code in LOCALES:
        return True
    is_cased_as_locale = re.fullmatch(r"[a-z]{2}[-_][A-Z]{2}", text)
    return bool(is_cased_as_locale) and code[3:] in countries() and code[3:] != code[:2]


def _sub_zone_advice(text: str, code: str) -> str | None:
    siblings = [zone for zone in SUB_ZONE_NAMES if zone[:2] == code[:2]]
    shortened = [zone for zone in siblings if zone.startswith(f"{code}-") or zone.endswith(code[2:])]
    if shortened or re.fullmatch(_ISO_3166_2, code):
        return _did_you_mean(shortened)
    return _region_advice(text) or _did_you_mean(near_misses(code, siblings) or _similar_places(text, within=code[:2]))


def _advice(text: str, code: str) -> str | None:
    """What the user may have meant by an unknown zone."""
    advice = _region_advice(text)
    if advice:
        return advice
    if re.fullmatch(_CLOUD_REGION, code):
        return f"{code} looks like a cloud region, not a grid zone: use --cloud-region."
    if _is_locale(text, code):
        _, _, country = code.partition("-")
        question = _did_you_mean([country])
    else:
        question = _did_you_mean(_places_in(text) or _similar_places(text))
    return f'"{text}" is not a known zone. {question}' if question else None


def _region_advice(text: str) -> str | None:
    regions = " or ".join(region.full_name for region in regions_called(text))
    return f"{text} is a cloud region, not a grid zone: use --cloud-region {regions}." if regions else None


def _places_in(text: str) -> list[str]:
    """The zones and states that a city, or a text such as "Paris, Texas", points to."""
    cities = {name_key(region.city): region.own_grid or region.zone for region in all_regions() if region.city}
    found = []
    for key in map(name_key, re.split(r"[,()]", text)):
        found += [cities.get(key), _zones_by_name().get(key)]
        found += [state.code for state in _states_by_name().get(key, [])]
    return [code for code in found if code]


def _similar_places(text: str, within: str = "") -> list[str]:
    """The zones and states whose names are spelt like `text`. Short codes are all alike, so they are left out."""
    places = {key: found[0].code for key, found in _states_by_name().items()} | _zones_by_name()
    names = [key for key, code in places.items() if len(key) > 3 and "," not in key and code.startswith(within)]
    key = name_key(text)
    return [places[name] for name in near_misses(key, names)] if len(key) > 3 else []


def _did_you_mean(codes: list[str]) -> str | None:
    labels = [f"{states()[code].name} ({code})" if code in states() else zone_label(code) for code in codes]
    first_three = list(dict.fromkeys(labels))[:3]
    return f"Did you mean {' or '.join(first_three)}?" if labels else None


@cache
def _zones_by_name() -> dict[str, str]:
    names = [(name, code) for code, aliases in ALIASES.items() for name in aliases]
    names += [(name, code) for code, name in SUB_ZONE_NAMES.items()]
    names += [(f"{code[:2]} {name}", code) for name, code in names if "-" in code]
    for code, country in countries().items():
        names += [(code, code), (country.name, code), (country.three_letter_code, code)]
    return {name_key(name): code for name, code in names}


@cache
def _states_by_name() -> dict[str, list[State]]:
    """By name or bare code, and by either with its country before or after it: "Texas", "TX", "Texas, USA"."""
    found: dict[str, list[State]] = {}
    for state in states().values():
        country = countries()[state.code[:2]]
        of_country = (state.code[:2], country.name, country.three_letter_code)
        names = (state.name, *OTHER_STATE_NAMES.get(state.code, ()))
        _, _, bare_code = state.code.partition("-")
        spellings = [*names, bare_code]
        # A bare code needs the comma, or "in USA" would be Indiana.
        for name, word in product([*names, bare_code], of_country):
            spellings += [f"{name},{word}", f"{word},{name}"]
        for name, word in product(names, of_country):
            spellings += [f"{name} {word}", f"{word} {name}"]
        for key in dict.fromkeys(map(_state_key, spellings)):
            found.setdefault(key, []).append(state)
    return found


def _state_key(text: str) -> str:
    return ",".join(filter(None, map(name_key, re.split(r"[,()]", text))))
