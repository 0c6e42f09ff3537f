"""What a sites file holds that is passed over or hard to believe. Either gives a wrong map that looks right."""

import difflib
import json
import re
from collections.abc import Sequence

from covmap import units
from covmap.errors import InputError, WarningLog, listing
from covmap.plan.schema import Plan
from covmap.plan.sections.stations import GatewayKeys
from covmap.radio.budget import Station
from covmap.radio.networks.presets import PRESETS
from covmap.tables.columns import alias_of, heading_called, squashed
from covmap.tables.network.gateways import Site
from covmap.tables.table import Table
from covmap.tables.unused_columns import unused_key_notes

_ALTITUDE = re.compile(r"^(alt|ele|elev|z)(m|ft)?$|altitud|elevation(?!beam|angle|tilt)|a?msl|asl(m|ft)?$|sealevel")
_LIKE_HEIGHT = re.compile(r"height|hoe?he|haut|altura|altezza|hoogte|vyska|wysok|yuksek|высота|^(hg?t|h)(m|ft)?$")
_LIKE_RADIO_KEY = re.compile(
    r"gain|tilt|azim|beamw|sensitiv|^ei?rp|loss|db[mid]$|^(tx|rx)|^ant(en|$)|fre?q|[mk]hz$|power|pwr|polari|sector"
    r"|direction|heading|orientation|cable|feeder"
)
_LIKE_PRICE = re.compile(r"cost|price|kosten|preis|prix|precio|prezzo|prijs|capex")
_LIKE_ID = re.compile(r"(id|eui|serial(no|number)?|addr|mac(address)?|imei|code|key|alias)$")
_NOT_RADIO = re.compile(
    r"(ogc|object)?f?id$|(lat|lon)(input)?$|[xy]$|(column|unnamed)\d+$|n[or]?$|index$|row$|draworder$|tessellate$"
    r"|extrude$|visibility$|.*(year|(?<!candi)date|time|phone|post(al)?code|zip|count$|created)"
    r"|(annual|monthly)?rent|.*hemis"
)
_FIGURE = re.compile(r"[+-]?[.,]?\d[\d.,]*\s*(°|'|[a-z]{1,4})?|[ns]{1,2}[ew]|ft|feet|dbd|dbw|mw")
"""A number, a compass point or a unit."""
_CODE = re.compile(r"[a-z][a-z_-]*\d[\w-]*")
_EUI = re.compile(r"(eui-?)?([0-9a-f]{2}[-: ]?){8}")
_READ = (
    "lat",
    "lon",
    "x",
    "y",
    "lat_lon",
    "wkt",
    "crs",
    "survey",
    "cost",
    "status",
    "mains",
    "enabled",
    *GatewayKeys.model_fields,
)
_TECHNOLOGY = re.compile(
    r"\b(gsm|umts|w?cdma|lte(-?m)?|nb-?iot|nr|[2-5]g|lora(wan)?|sigfox|tetra|wi-?fi)(?![a-z])[ _-]?\d*", re.IGNORECASE
)
_TECHNOLOGY_HEADING = re.compile(r"^(radio|rat|act|standard)$|tech|system|generation|(radio|network)type")
_BACKHAUL_HEADING = re.compile(r"backhaul|uplink|internet|connect|modem|^wan|^sim")
_CARRIES_NBIOT = re.compile(r"lte|nb-?iot|4g|e-?utra", re.IGNORECASE)
_OPERATOR = re.compile(
    r"(network|mobile)?(operator|operateur|operador|betreiber|provider|licensee|carrier|mno)(name|id)?"
    r"|net|network|mnc|plmn|admlbnom"
)
_MOST_OMNI_DBI = 12.0
_CREDIBLE = {
    "height_m": (1.0, 300.0, "is very low or very tall for a mast (above the ground, not above the sea)"),
    "power_dbm": (0.0, 50.0, "is no gateway's power in dBm"),
    "gain_dbi": (-5.0, 25.0, "is no usual antenna's gain"),
    "loss_db": (0.0, 12.0, "is more than a feeder loses, and may be its length"),
    "sensitivity_dbm": (-150.0, -90.0, "is no LPWAN receiver's sensitivity"),
    "tilt_deg": (-30.0, 30.0, "points the antenna at the ground or the sky"),
    "beamwidth_deg": (10.0, 360.0, "is narrower than any sector's beam"),
}


def id_headings(table: Table) -> list[str]:
    """The columns by which a site is known, its name first. A column of EUIs is one under any heading."""
    named = [match.heading for match in table.matches("name")]
    for heading, column in table.columns.items():
        cells = [cell for cell in map(units.plain, column) if cell]
        if heading not in named and cells and ("eui" in squashed(heading) or all(map(_EUI.fullmatch, cells))):
            named.append(heading)
    return named


def rows_of_network(table: Table, plan: Plan) -> Table:
    """A list of towers often has every technology and operator, and a device can use only one of each."""
    if table.kind == "candidates":  # any tower can carry a gateway
        return table
    is_lora = PRESETS[plan.radio.preset].is_lora
    chosen = {heading_called([name], list(table.columns)) for name, wanted in table.keys.conditions().items() if wanted}
    technology = next((heading for heading in table.columns if _names_technologies(table, heading)), None)
    if technology and technology not in chosen:
        if not is_lora:
            table = _lte_rows(table, technology)
        elif len(names := _distinct(table.columns[technology])) > 1:
            likeliest = next((name for name in names if "lora" in name.lower()), names[0])
            table.warnings.warn(
                "several-technologies",
                f"{table.source} lists {listing(names)} sites, and all are mapped as LoRa gateways. "
                f"{_choice(technology, likeliest)} to choose.",
            )
    operators = [heading for heading in table.columns if _OPERATOR.fullmatch(squashed(heading))]
    if operators and not chosen & set(operators) and len(names := _distinct(table.columns[operators[0]])) > 1:
        table.warnings.warn(
            "several-operators",
            f"{table.source} has the sites of {len(names)} operators ('{operators[0]}' is {listing(names)}), and all "
            f"are mapped as one network. {_choice(operators[0], names[0])} to keep one.",
            None if is_lora else "The map counts the towers of several operators, and a SIM may use only one of them.",
        )
    return table


def _lte_rows(table: Table, heading: str) -> Table:
    cells = table.columns[heading]
    others = {cell for cell in cells if cell.strip() and not _CARRIES_NBIOT.search(cell)}
    if not others:
        return table
    kept = [index for index, cell in enumerate(cells) if cell not in others]
    advice = f"{_choice(heading, cells[kept[0] if kept else 0])} to choose for yourself."
    if not kept:
        raise InputError(f"{table.source} has only {listing(sorted(others))} cells, and NB-IoT needs LTE. {advice}")
    table.warnings.warn(
        "technologies-left-out",
        f"{table.source}: only the LTE rows are used, since {listing(sorted(others))} cells do not carry NB-IoT. "
        f"{advice}",
    )
    return table.subset(kept)


def _names_technologies(table: Table, heading: str) -> bool:
    if heading == table.find("name") or _BACKHAUL_HEADING.search(squashed(heading)):
        return False
    names = _distinct(table.columns[heading])
    if _TECHNOLOGY_HEADING.search(squashed(heading)):
        return any(map(_TECHNOLOGY.search, names))
    return bool(names) and all(_TECHNOLOGY.search(each) and not squashed(_TECHNOLOGY.sub("", each)) for each in names)


def _distinct(cells: list[str]) -> list[str]:
    return list({squashed(cell): cell.strip() for cell in dict.fromkeys(cells) if cell.strip()}.values())


def _choice(heading: str, value: str) -> str:
    key = heading if re.fullmatch(r"[\w-]+", heading, re.ASCII) else json.dumps(heading, ensure_ascii=False)
    return f"Add a line such as {key} = {json.dumps(value.strip(), ensure_ascii=False)} under [tables.where]"


def warn_of_unused_columns(table: Table, plan: Plan, gateway: Station) -> None:
    """Headings come in every language, so any column of numbers is named unless it is plainly something else."""
    lacking = [key for key in GatewayKeys.model_fields if not table.find(key)]
    spellings = {squashed(name): key for key in lacking for name in (key, alias_of(key).headings.split()[0])}
    used = {find(key) for key in GatewayKeys.model_fields for find in (table.find, table.unit_heading)}
    used |= set(id_headings(table))
    used |= {match.heading for key in _READ if key not in GatewayKeys.model_fields for match in table.matches(key)}
    notes = unused_key_notes(table, GatewayKeys.model_fields)
    used |= {heading_called([name], list(table.columns)) for name in table.keys.conditions()}
    used |= {heading for heading in table.columns if _OPERATOR.fullmatch(squashed(heading))}
    figures, ids = [], []
    for heading, column in table.columns.items():
        cells = [cell for cell in map(units.plain, column) if cell not in units.NO_VALUE]
        if heading in used or heading in notes or not cells:
            continue
        plain, start = squashed(heading), f"the column '{heading}' is not used"
        is_figure = 2 * sum(bool(_FIGURE.fullmatch(cell)) for cell in cells) > len(cells)
        if _ALTITUDE.search(plain):
            if "height_m" in lacking and plan.gateway.height_m is None:
                notes[heading] = (
                    f"{start}, since height above the sea is not the mast's. Every mast is taken as "
                    f"{gateway.height_m:g} m. Add a column height_m, or set gateway.height_m. If it is above the "
                    f"ground, {_line('height_m', heading, table)}."
                )
            elif "height_m" in lacking and is_figure and table.shapes is None and plain in ("alt", "altm"):
                figures.append(heading)  # other planners' word for the height above ground
        elif near := difflib.get_close_matches(plain, [s for s in spellings if s[0] == plain[:1]], n=1, cutoff=0.8):
            notes[heading] = f"{start}. Did you mean '{spellings[near[0]]}'?"
        elif _LIKE_HEIGHT.search(plain):
            if "height_m" in lacking:
                advice = f"name it height_m or height_ft, or {_line('height_m', heading, table)}"
                notes[heading] = f"{start}. If it is the antenna's height above ground, {advice}."
            elif squashed(table.find("height_m") or "") != "heightm" and not table.is_mapped("height_m"):
                notes[heading] = f"{start}: '{table.find('height_m')}' gives the antenna's height above ground."
        elif _LIKE_PRICE.search(plain):
            advice = "" if table.find("cost") else f" To read it, {_line('cost', heading, table)}."
            notes[heading] = f"{start}, so it is in no total.{advice}"
        elif _LIKE_RADIO_KEY.search(plain):
            figures.append(heading)
        elif _NOT_RADIO.match(plain):
            continue
        elif _LIKE_ID.search(plain) or (len(set(cells)) == len(table) > 1 and all(map(_CODE.fullmatch, cells))):
            ids += [heading] if len(set(cells)) > 1 or len(table) == 1 else []
        elif is_figure:
            figures.append(heading)
    sentences = list(dict.fromkeys(notes.values()))
    if figures:
        sentences.append(
            f"{_unused(figures)}. A site's keys are {listing(GatewayKeys.model_fields, most=12)}. To read one, add a "
            f'line such as KEY = "{figures[0]}" under [tables.columns].'
        )
    if ids:
        sentences.append(f"{_unused(ids)}. If a log knows the sites by it, {_line('gateway_id', ids[0], table)}.")
    if sentences:
        table.warnings.warn("unused-column", f"{table.source}: {' Also, '.join(sentences)}")


def warn_of_odd_values(source: str, sites: Sequence[Site], shared: GatewayKeys, warnings: WarningLog) -> None:
    """Only what the user wrote is judged, for a site or in `shared`, and not a preset's figures."""
    odd: dict[str, list[str]] = {}
    for site in (site for site in sites if site.enabled):
        values, antenna = shared.given() | (site.stated or shared).given(), site.gateway.antenna
        faults = {key: why for key, (low, high, why) in _CREDIBLE.items() if not low <= values.get(key, low) <= high}
        if values.get("gain_dbi", 0) > _MOST_OMNI_DBI and not antenna.pattern and not antenna.has_front:
            faults["gain_dbi"] = (
                "is more than an omni gives, yet is mapped all round (a sector needs azimuth_deg and beamwidth_deg)"
            )
        for key, why in faults.items():
            odd.setdefault(f"{key} {{}} {why}", []).append(f"{values[key]:g} at '{site.name}'")
    if odd:
        found = "; ".join(text.format(listing(places, most=3)) for text, places in odd.items())
        warnings.warn("implausible-value", f"{source}: {found}. Check the value, its unit and its column.")


def _line(key: str, heading: str, table: Table) -> str:
    return f'add {key} = "{heading}" under [tables.columns.{table.kind or "sites"}]'


def _unused(headings: list[str]) -> str:
    names = listing((repr(heading[:60]) for heading in headings), most=60)
    return f"the columns {names} are not used" if headings[1:] else f"the column {names} is not used"
