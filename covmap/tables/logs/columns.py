"""A log that is a table, with a row for each reception or a column for each gateway."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from covmap import units
from covmap.errors import InputError, listing
from covmap.radio.numbers import Floats
from covmap.tables.columns import heading_called, names_a_place, squashed
from covmap.tables.devices.columns import depth_heading
from covmap.tables.json_paths import paths_in
from covmap.tables.logs.receptions import (
    EARLIEST_S,
    LEVELS,
    UNREADABLE,
    LogContext,
    Names,
    Receptions,
    coded,
    fingerprints,
    kilohertz,
    number,
    times_s,
)
from covmap.tables.mapping import TALLEST_HANDHELD_M
from covmap.tables.network.sites import name_finder, site_finder
from covmap.tables.table import Table

_TALLEST_USUAL_DEVICE_M = 100.0
POWER_RANGE_DBM = (-30.0, 60.0)
_GATEWAY_PLACE = re.compile(r"(gw|gateway)(lat|lon|lng)")
_NAMES_GATEWAY = re.compile(
    r"(gateway|gw|gtw|hotspot|station|receiver|rxinfo|lrr|router|concentrator)[a-z]*(id|name|eui|mac|addr)$"
    r"|^(gateways|gtw|hotspot|(base)?station|bs(id)?|receiver|rx(id|node)|lrr|router|tower|(heard|received)by|via)$"
)
_MOST_GATEWAYS = 1000
_RELAY_ID = re.compile(r"relay(id|eui|deveui)$")
_STATISTIC = re.compile(r"(?i)^(min|max|mean|avg|average|median|std|up|down|uplink|downlink|rx|tx|last|best)$")
_MAST_HEIGHT = re.compile(r"mast|(tower|pole|gw|gateway|site)heig")
_PLAINLY_THE_DEVICES = re.compile(r"heightm$|device|.*(agl|aboveground)")
_TIME = re.compile(r"(date|gateway|gps|rx)?time(stamp)?(utc)?|(received|published|created|reported)(at)?|date|utc")
_TO_THE_SECOND = re.compile(r"\d:\d\d:\d\d|\d{9}")
_MIDNIGHT = re.compile(r"00:00:00(?!\.0*[1-9])")
_PACKET_IDS = ("messageid", "packetid", "packet", "uplinkid", "deduplicationid")
_TTN_MAPPER_HEADINGS = {"gwaddr", "useragent", "gatewaynetworkid"}
_MEASURE = re.compile(r"(?i)^(rssi|snr|rsrp)(?:[\W_]*dbm?\b)?[\W_]+|[\W_]+(rssi|snr|rsrp)(?:[\W_]*dbm?\W*)?$")
_UNIT = re.compile(r"(?i)[\W_]+dbm?\W*$")
_MEASURE_KEYS = {"rssi": "rssi_dbm", "snr": "snr_db", "rsrp": "rsrp_dbm"}
_NOT_HEARD_DBM = -200.0  # as in published data sets


def read_columns(whole: Table, context: LogContext) -> Receptions:
    if not len(whole):
        raise InputError(f"{whole.source} has no rows.")
    table = _without(whole, [heading for heading in whole.columns if _GATEWAY_PLACE.match(squashed(heading))])
    values: dict[str, NDArray] = _levels(table, context)
    devices = device_names(table, guess=bool(context.devices) or not context.needs_places)
    is_listed = bool(context.devices) and (any(devices) or not table.find("distance_km"))
    has_places = is_listed or not context.needs_places or _has_places(table, whole)
    if has_places:
        values |= _places(table) if says_where(table) else {}
    else:
        values["distance_m"] = 1000 * table.numbers("distance_km", lenient=True)
    values |= {key: _optional(table, key) for key in ("walls", "floors", "failed")}
    if depth_heading(table):
        values["depth_m"] = _optional(table, "depth_m")
    values |= {"height_m": heights_m(table), "power_dbm": _powers_dbm(table), **_rates(table), **_packet_marks(table)}
    values["device"], device_list = coded(devices)
    values["gateway"], gateways = coded(_names_under(table, _gateway_headings(table, context)))
    values["relayed"] = _relayed(gateways, context)[values["gateway"]]
    for heading, cells in table.columns.items():
        if _RELAY_ID.search(squashed(heading)):
            values["relayed"][[units.plain(cell) not in units.NO_VALUE for cell in cells]] = 1
    direction = "downlink" if "rsrp_dbm" in values else None
    return Receptions(table.source, values, gateways, device_list, has_places, direction=direction)


def one_row_each(table: Table, context: LogContext) -> Table:
    """From a column for each site or sensor, headed such as Barn, rssi_barn or "Barn SNR". Other tables pass."""
    if any(map(table.matches, LEVELS)):
        return table
    names = {heading: _UNIT.sub("", _MEASURE.sub("", heading)) for heading in table.columns}
    measured = [heading for heading in table.columns if _MEASURE.search(heading)]
    sites, find_site, find_device = context.sites, site_finder(context.sites), name_finder(context.devices)
    key, subjects = "site", {}
    for heading, name in names.items():
        if (index := find_site(heading)) is not None or (index := find_site(name)) is not None:
            subjects[heading] = sites[index].name
    # With no place or device in its rows, a table's columns can only be sensors.
    if not subjects and not says_where(table) and not table.matches("device"):
        key, subjects = "device", {heading: name for heading, name in names.items() if find_device(name) is not None}
        if len({names[heading] for heading in measured}) > 1 and not any(map(_STATISTIC.search, names.values())):
            subjects |= {heading: names[heading] for heading in measured}
    columns: dict[str, dict[str, list[str]]] = {}
    for heading, subject in subjects.items():
        measure = _MEASURE.search(heading)
        level = _MEASURE_KEYS[(measure[1] or measure[2]).lower() if measure else "rssi"]
        columns.setdefault(subject, {})[level] = table.columns[heading]
    heard = [
        (row, subject)
        for subject, own in columns.items()
        for row, cell in enumerate(own.get("rsrp_dbm") or own.get("rssi_dbm") or ())
        if units.plain(cell) not in units.NO_VALUE and not number(cell) <= _NOT_HEARD_DBM and number(cell) != 0
    ]
    if not heard:
        return table
    added = {key: [subject for _, subject in heard]}
    for level in {level for own in columns.values() for level in own}:
        added[level] = [columns[each][level][row] if level in columns[each] else "" for row, each in heard]
    if unlisted := [heading for heading in measured if heading not in subjects]:
        table.warnings.warn(
            "unused-column",
            f"{table.source}: columns that name no {key} were left out: {listing(map(repr, unlisted))}.",
        )
    rest = {name: cells for name, cells in table.columns.items() if name not in subjects and name not in measured}
    long = replace(table, columns=rest).subset(np.array([row for row, _ in heard]))
    return replace(long, columns=long.columns | added)


def device_names(table: Table, also: Sequence[str] = (), guess: bool = True) -> list[Names]:
    """Each row's names for its device. With `guess`, a column such as name or id stands in for a plainer one."""
    named = [*also, *(match.heading for match in table.matches("device"))]
    for vague in ("name", "eui", "id") if guess else ():
        named = named or [heading for heading in table.columns if squashed(heading) == vague]
    return _names_under(table, named)


def _names_under(table: Table, headings: list[str]) -> list[Names]:
    rows = list(zip(*(table.columns[heading] for heading in headings), strict=True)) or [()] * len(table)
    names = {row: tuple(filter(None, (" ".join(cell.split()) for cell in row))) for row in set(rows)}
    return [names[row] for row in rows]


def _cell_headings(table: Table, context: LogContext) -> list[str]:
    """A modem names its cell. With one cell in the log and one site in the plan, the names need not agree."""
    headings = [match.heading for match in table.matches("cell")]
    is_plain = len(context.sites) <= 1 and len(set(_names_under(table, headings)) - {()}) <= 1
    return [] if is_plain or context.is_lora else headings


def _without(table: Table, headings: list[str]) -> Table:
    """What the plan names is kept, whatever its heading suggests."""
    named = {heading_called(theirs, list(table.columns)) for theirs in table.keys.shared_columns.values()}
    kept = {name: column for name, column in table.columns.items() if name in named or name not in headings}
    return replace(table, columns=kept)


def _levels(table: Table, context: LogContext) -> dict[str, Floats]:
    is_lora = context.is_lora
    keys = [key for key in LEVELS if table.find(key)]
    keys = list(filter(table.is_mapped, keys)) or keys
    if keys[1:] and "rsrp_dbm" in keys and (is_lora or not any(table.texts("rsrp_dbm"))):  # LoRa's is of a backhaul
        keys.remove("rsrp_dbm")
    if "rsrp_dbm" in keys:  # the RSSI beside it holds the noise and the other cells too
        keys = [key for key in keys if key not in ("rssi_dbm", "signal_dbm")]
    if not keys and squashed(table.find("loss_db") or "") in ("loss", "lossdb"):
        return {"path_loss_db": table.numbers("loss_db", lenient=True)}
    if not keys:
        lacking = [] if says_where(table) or table.find("distance_km") else ["lat", "lon"]
        if lacking and (context.devices or not context.needs_places):
            lacking = [] if any(device_names(table)) else ["device"]
        raise InputError(
            f"{table.source} has no column rssi_dbm or path_loss_db, nor RSRP, nor one for each gateway or "
            f"sensor under its name. {table.how_to_name('rssi_dbm', *lacking)}"
        )
    if "rssi_dbm" in keys and not table.find("snr_db") and "" not in table.keys.shared_columns.get("snr_db", ()):
        for path in [path for path in paths_in(table.columns) if "snr" in squashed(path)][:1]:
            table.warnings.warn(
                "unused-column",
                f"{table.source}: '{path}' is not used, so weak packets look too strong. If it is the SNR of the "
                f'same reception, add snr_db = "{path}" under [tables.columns].',
            )
    values = {key: table.numbers(key, lenient=True) for key in (*keys, "snr_db")}
    if "path_loss_db" in keys and any(np.isfinite(values["path_loss_db"] + values[key]).any() for key in keys[1:]):
        table.warnings.warn(
            "ambiguous-column",
            f"{table.source} gives both path loss and received power. '{table.find('path_loss_db')}' is used as it is. "
            "Remove that column to work from the power.",
        )
    if "rsrp" in squashed(table.find("rssi_dbm") or "") and "rssi_dbm" in values and not is_lora:
        values["rsrp_dbm"] = values.pop("rssi_dbm")  # the plan named it as the level, and it is RSRP still
    return values


def says_where(table: Table) -> bool:
    return table.shapes is not None or names_a_place(list(table.columns), table.keys)


def _has_places(table: Table, whole: Table) -> bool:
    named = says_where(table)
    filled = table.shapes is not None or any(any(table.texts(key)) for key in ("lat", "y", "wkt", "lat_lon"))
    if table.find("distance_km"):
        return named and filled and not table.is_mapped("distance_km")
    if named:
        return True
    for heading in table.columns:
        if squashed(heading) in ("distance", "dist", "d", "range") and not any(
            "lat" in name.lower() for name in table.columns
        ):
            raise InputError(
                f"{table.source}: '{heading}' has no unit. Head it distance_m or distance_km, "
                f'or add distance_m = "{heading}" under [tables.columns].'
            )
    raise InputError(
        f"{table.source} does not say where the device was. It needs lat and lon, x and y with tables.crs, or "
        f"distance_m. For fixed sensors, give their places in a table, as log.devices. "
        f"{whole.how_to_name('lat', 'lon')}"
    )


def _places(table: Table) -> dict[str, Floats]:
    lon, lat = table.lon_lat(lenient=True)
    if np.isnan(lon).any():  # 0/0 is counted by itself
        zero = np.isnan(lon) & (table.numbers("lon", lenient=True) == 0) & (table.numbers("lat", lenient=True) == 0)
        lon[zero] = lat[zero] = 0
    values = {key: table.numbers(key, lenient=True) for key in ("hdop", "accuracy_m", "satellites")}
    if _TTN_MAPPER_HEADINGS & set(map(squashed, table.columns)):  # it writes 0 for what it was not told
        values["satellites"][values["satellites"] == 0] = np.nan
    return values | {"lon": lon, "lat": lat}


def _optional(table: Table, key: str) -> Floats:
    values = table.numbers(key, lenient=True)
    if table.find(key):
        texts = table.texts(key)
        empty = {text for text in set(texts) if units.plain(text) in units.NO_VALUE}
        values[np.isnan(values) & np.array([text not in empty for text in texts])] = UNREADABLE
    return values


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def heights_m(table: Table) -> Floats:
    """The headings that give a mast's height in a sites file must not give the device's here."""
    if table.is_mapped("height_m"):
        return _optional(table, "height_m")
    masts = [heading for heading in table.columns if _MAST_HEIGHT.match(squashed(heading))]
    if masts:
        table.warnings.warn(
            "unused-column", f"{table.source}: '{masts[0]}' is not used. The plan gives each gateway's height."
        )
    table = _without(table, masts)
    found = [match.heading for match in table.matches("height_m")]
    plain = [heading for heading in found if _PLAINLY_THE_DEVICES.match(squashed(heading))]
    if plain:
        table = _without(table, [heading for heading in found if heading not in plain])
    found_m = _optional(table, "height_m")
    usual_m = _median(found_m)
    if not plain and (usual_m > TALLEST_HANDHELD_M or usual_m <= 0):
        table.warnings.warn(
            "unused-column",
            f"{table.source}: '{table.find('height_m')}' is about {usual_m:.0f} m, like an altitude or a mast, and is "
            "not used. If it is the device's height above ground, name it device_height_m.",
        )
        return np.full(len(table), np.nan)
    if usual_m > _TALLEST_USUAL_DEVICE_M:
        table.warnings.warn(
            "device-very-high",
            f"{table.source}: a device at {usual_m:.0f} m is very high. "
            f"'{table.find('height_m')}' should be above the ground, not above the sea.",
        )
    return found_m


def _powers_dbm(table: Table) -> Floats:
    powers_dbm = _optional(table, "power_dbm")
    usual_dbm, (least, most) = _median(powers_dbm), POWER_RANGE_DBM
    if usual_dbm < least or usual_dbm > most or np.isinf(powers_dbm).all():
        table.warnings.warn(
            "unused-column",
            f"{table.source}: '{table.find('power_dbm')}' is no transmit power in dBm, and is not used.",
        )
        return np.full(len(table), np.nan)
    return powers_dbm


def _rates(table: Table) -> dict[str, Floats]:
    factors, bandwidths = table.numbers("spreading_factor", lenient=True), table.numbers("bandwidth_khz", lenient=True)
    heading, texts = table.find("spreading_factor") or "", table.texts("spreading_factor")
    if squashed(heading).startswith("dat"):  # a bare number there is LoRaWAN's index, in which 5 may be SF7
        factors[["sf" not in text.lower() for text in texts]] = np.nan
    stated = {text: float(found[1]) for text in set(texts) if (found := re.search(r"(?i)bw ?(\d+)", text))}
    bandwidths = np.where(np.isnan(bandwidths), [stated.get(text, np.nan) for text in texts], bandwidths)
    return {"spreading_factor": factors, "bandwidth_khz": kilohertz(bandwidths)}


def _packet_marks(table: Table) -> dict[str, Floats]:
    """What tells packets apart. Equal rows may well be two packets from one spot, without a number or a very second."""
    marks = {"adr": _answers(table, "adr"), "received": _answers(table, "received"), **_times(table)}
    marks["counter"] = table.numbers("counter", lenient=True)
    for match in table.matches("session")[:1]:
        marks["session"] = fingerprints(table.columns[match.heading])
    is_exact = marks.pop("is_exact", np.zeros(len(table))) > 0
    if len(np.unique(marks["counter"])) > 1:
        is_exact |= marks["counter"] > 0
    marks["packet_id"] = np.where(is_exact, np.nan, -1.0 - np.array(table.row_numbers))
    for heading, cells in table.columns.items():
        if squashed(heading) in _PACKET_IDS and len(set(cells)) > 1 and np.isnan(marks["counter"]).all():
            ids = fingerprints("" if units.plain(cell) in units.NO_VALUE else cell for cell in cells)
            marks["packet_id"] = np.where(np.isnan(ids), marks["packet_id"], ids)
    return marks


def _times(table: Table) -> dict[str, Floats]:
    """From the first column that holds them. A time of day is joined to the date in another."""
    headings = [match.heading for match in table.matches("time")]
    headings += [heading for heading in table.columns if _TIME.fullmatch(squashed(heading))]
    for heading in dict.fromkeys(headings):
        row, texts = coded(map(str.strip, table.columns[heading]))
        if not np.isfinite(seconds := times_s(texts)).any():
            continue
        is_exact = [
            len(texts) > 1 and bool(_TO_THE_SECOND.search(text)) and not _MIDNIGHT.search(text) for text in texts
        ]
        time_s = seconds[row]
        if np.nanmax(seconds) < EARLIEST_S and (dates := [name for name in headings if squashed(name) == "date"]):
            day, days = coded(map(str.strip, table.columns[dates[0]]))
            time_s += np.nan_to_num(times_s(days))[day]
        return {"time_s": time_s, "is_exact": np.array(is_exact, float)[row]}
    return {}


def _answers(table: Table, key: str) -> Floats:
    """1 for yes and 0 for no. A column that holds anything else is the user's own, such as a time of receipt."""
    if not table.matches(key):
        return np.full(len(table), np.nan)
    row, texts = coded(table.texts(key))
    try:
        return np.array([units.yes_or_no(text) for text in texts], float)[row]
    except ValueError:
        if key == "received":
            table.warnings.warn(
                "unused-column",
                f"{table.source}: '{table.find(key)}' holds more than yes and no, so it is not taken to say which "
                "packets were lost.",
            )
        return np.full(len(table), np.nan)


def _gateway_headings(table: Table, context: LogContext) -> list[str]:
    """With none, a column that may name them gets a warning, since other gateways' levels would pass for the plan's."""
    named = [match.heading for match in table.matches("site")]
    if named or "" in table.keys.shared_columns.get("site", ()) or (named := _cell_headings(table, context)):
        return named
    find, paths = site_finder(context.sites), paths_in(table.columns)
    read = {match.heading for key in ("device", "cell") for match in table.matches(key)}
    by_value = [
        heading
        for heading, cells in table.columns.items()
        if heading not in read and 1 < len(names := set(cells)) <= _MOST_GATEWAYS
        if any(find(name.strip()) is not None and not name.strip()[:3].isdecimal() for name in names)
    ]
    by_name = [path for path in paths if _NAMES_GATEWAY.search(squashed(path))]
    for path in [*by_value, *by_name][:1]:
        table.warnings.warn(
            "unused-column",
            f"{table.source}: '{path}' is not used, so the log does not say which gateway heard each row. "
            f'If that names it, add site = "{path}" under [tables.columns.log].',
        )
    return []


def _relayed(gateways: list[Names], context: LogContext) -> Floats:
    """The Things Stack calls the gateway of a relayed packet "relay"."""
    is_site = site_finder(context.sites)("relay") is not None
    return np.array([1 if "relay" in names and not is_site else np.nan for names in gateways], float)
