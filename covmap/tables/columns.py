"""covmap's keys, and the headings and units under which other people's tables hold them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache

from covmap.plan.sections.tables import TableKeys
from covmap.units import KEY_UNITS, Units, named_units

_METRES, _DEGREES, _DB, _DBM = KEY_UNITS["m"], KEY_UNITS["deg"], KEY_UNITS["db"], named_units("dbm")
_COORDINATE = _DEGREES | named_units("dd dms dec decimal decimaldegrees wgs84 wgs84deg")
# Meshtastic's latitudeI and Google's latitudeE7 are degrees × 10⁷, but "lati" may be a short heading.
_COORDINATE |= named_units("i e7", lambda value: value / 1e7 ** (abs(value) > 360))
ENVELOPES = (
    "gateways", "result", "resultList", "sites", "points", "data", "items", "list", "results", "records", "rows",
    "content", "value", "cells", "towers", "stations",
)  # fmt: skip
"""The names under which a server's answer holds its records, beside those for paging."""
_ENVELOPE = re.compile(rf"(features\.)?properties\.|({'|'.join(ENVELOPES)})\.")
CURRENCY_CODES = (
    "eur", "usd", "gbp", "chf", "aud", "cad", "nzd", "sek", "nok", "dkk", "isk", "pln", "czk", "huf", "ron", "bgn",
    "rsd", "uah", "try", "ils", "inr", "pkr", "idr", "myr", "thb", "vnd", "php", "sgd", "jpy", "cny", "krw", "brl",
    "mxn", "ars", "clp", "cop", "pen", "uyu", "zar", "kes", "ngn", "egp", "mad", "aed", "sar",
)  # fmt: skip
MAPPED = -1
"""The rank of a heading that [tables.columns] names."""


@dataclass(frozen=True)
class Alias:
    """`headings` are in order of priority, with | between ranks. Any of `units` may follow one."""

    headings: str
    units: Units = field(default_factory=dict)
    needs_unit: bool = False
    small: bool = True
    """Values stay below 1,000, so that a comma or a point in one is never a thousands separator."""


_IDS = "gateway_id | gw_id | gtw_id | site_id | gateway | gw | site | station | eui | gateway_eui | gw_eui | id"
_CELL_IDS = "cell_id | eci | ci | cid"

ALIASES = {
    "name": Alias(
        "name | site_name | gateway_name | gw_name | station_name | field_name | nom | nombre | nome | naam | nazev"
        f" | nazwa | isim | название | bezeichnung | standort | label | title | {_IDS} | {_CELL_IDS}"
    ),
    "site": Alias(
        "site | site_name | site_id | gateway | gateway_id | gw_id | gtw_id | gw | gateway_name | gateway_eui | gw_eui"
        " | gwaddr"
    ),
    "cell": Alias(f"{_CELL_IDS} | enb_id | enodeb_id | enb | pci"),
    "device": Alias(
        "device_name | device_id | dev_id | dev_eui | device_eui | end_device_ids.device_id | end_device_ids.dev_eui"
        " | sensor | sensor_name | sensor_id | node | node_name | node_id | nodeaddr | imei"
    ),
    "lat": Alias(
        "lat latitude latitud latitudine breite breitengrad enlem широта"
        " | gps_lat gps_latitude device_lat device_latitude node_lat location_latitude"
        " | site_lat site_latitude gw_lat gw_latitude gateway_lat gateway_latitude",
        _COORDINATE | named_units("n north degn") | named_units("s south degs", lambda value: -abs(value)),
    ),
    "lon": Alias(
        "lon lng long longitude longitud longitudine langengrad laengengrad boylam долгота"
        " | gps_lon gps_lng gps_long gps_longitude device_lon device_longitude node_lon location_longitude"
        " | site_lon site_longitude gw_lon gw_lng gw_longitude gateway_lon gateway_lng gateway_longitude"
        " | lange laenge",
        _COORDINATE | named_units("e east dege") | named_units("w west degw", lambda value: -abs(value)),
    ),
    "x": Alias(
        "easting utm_easting utm_e utm_x rechtswert rechts | x point_x x_coord | east", named_units("m"), small=False
    ),
    "y": Alias(
        "northing utm_northing utm_n utm_y hochwert hoch | y point_y y_coord | north", named_units("m"), small=False
    ),
    "lat_hemisphere": Alias("lat_hemisphere"),
    "lon_hemisphere": Alias("lon_hemisphere"),
    "lat_lon": Alias("lat_lon lat_lng lat_long latitude_longitude | coordinates coords gps"),
    "wkt": Alias("wkt wkt_geom | geometry geom the_geom"),
    "crs": Alias("crs epsg srid"),
    "height_m": Alias(
        "antenna_height ant_height height_agl agl height_above_ground antennenhohe antennenhoehe hauteur_antenne"
        " altura_antena device_height | mast_height masthohe masthoehe tower_height pole_height | height | mast"
        " | antenna_he mast_heigh tower_heig",
        _METRES | {f"{name}agl": convert for name, convert in _METRES.items()},
        small=False,
    ),
    "depth_m": Alias("depth_m", _METRES),
    "power_dbm": Alias("power tx_power transmit_power", KEY_UNITS["dbm"]),
    "gain_dbi": Alias("gain antenna_gain ant_gain antenna_txg", KEY_UNITS["dbi"]),
    "loss_db": Alias("loss cable_loss feeder_loss line_loss antenna_txl", _DB),
    # A shapefile cuts its headings to ten letters.
    "sensitivity_dbm": Alias("sensitivity rx_sensitivity sensitivit", _DBM),
    "azimuth_deg": Alias("azimuth azimut antenna_azimuth antenna_azi azimuth_de | bearing", _DEGREES),
    "tilt_deg": Alias("tilt downtilt antenna_tilt antenna_tlt", _DEGREES),
    "beamwidth_deg": Alias("beamwidth horizontal_beamwidth h_beamwidth hbw antenna_hbw", _DEGREES),
    "vertical_beamwidth_deg": Alias("vertical_beamwidth v_beamwidth vbw antenna_vbw vertical_b", _DEGREES),
    "pattern": Alias("pattern antenna_pattern pattern_file"),
    "rssi_dbm": Alias("rssi | gateway_rssi gw_rssi | channel_rssi | signal_strength", _DBM | _DB),
    "rsrp_dbm": Alias("rsrp nrsrp | lte_rsrp cell_rsrp serving_rsrp", _DBM | _DB),
    "snr_db": Alias("snr lora_snr lsnr | gateway_snr gw_snr", _DB),
    "signal_dbm": Alias("signal_rssi rssis | rx_power received_power | rx_dbm", _DBM),
    "bandwidth_khz": Alias("bandwidth bw", KEY_UNITS["khz"], small=False),
    "hdop": Alias("hdop | gps_hdop"),
    "accuracy_m": Alias("accuracy | gps_accuracy | location_accuracy | horizontal_accuracy | hacc", _METRES),
    "satellites": Alias("sats | num_sats | gps_sats | num_satellites"),
    "path_loss_db": Alias("path_loss | pl", _DB),
    "distance_km": Alias("distance dist", KEY_UNITS["km"], needs_unit=True, small=False),
    "spreading_factor": Alias("spreading_factor sf | data_rate datr"),
    "survey": Alias("survey | survey_name | survey_id"),
    "cost": Alias(
        "cost site_cost costs | price kosten preis prix cout coste costo precio prezzo prijs cena"
        " cost_in price_in kosten_in preis_in prix_en",
        named_units(" ".join((*CURRENCY_CODES, "euro", "euros"))),
        small=False,
    ),
    "currency": Alias("currency | wahrung devise moneda valuta"),
    "status": Alias("status | site_status gateway_status statut"),
    "mains": Alias("mains | mains_power has_mains grid_power"),
    "enabled": Alias("enabled"),
    "noise_floor_dbm": Alias("noise_floor noise_floo", _DBM),
    "time": Alias(
        "time timestamp date_time | received_at recv_time rx_time time_utc timestamp_utc utc ts"
        " | gateway_time gps_time | date"
    ),
    "counter": Alias("f_cnt f_cnt_up f_count frame_counter frame_count fcnt_uplink uplink_counter", small=False),
    "session": Alias("session_key_id | dev_addr"),
    "received": Alias("received"),
    "adr": Alias("adr adr_bit"),
}


@dataclass(frozen=True)
class Match:
    heading: str
    rank: int
    unit: str


def alias_of(key: str) -> Alias:
    if key in ALIASES:
        return ALIASES[key]
    return Alias(key.removesuffix("_m"), _METRES, True, False) if key.endswith("_m") else Alias(key, small=False)


@lru_cache(maxsize=4096)
def squashed(heading: str) -> str:
    """Letters and digits alone, without case, accents, or the number that a repeated heading was given."""
    plain = re.sub(r" \(\d+\)$", "", heading).replace("º", "").replace("(')", "ft")
    return "".join(letter for letter in unicodedata.normalize("NFKD", plain).casefold() if letter.isalnum())


def matches(key: str, headings: Iterable[str], keys: TableKeys | None = None) -> list[Match]:
    """The headings that fit `key`, best first: one that `keys` maps to it, then the key's own name at rank 0."""
    spellings, headings = _spellings(key), list(headings)
    found = {h: Match(h, spellings[squashed(h)][0], _unit_in(h, key)) for h in headings if squashed(h) in spellings}
    mapped = []
    for ours, theirs in (keys.shared_columns if keys else {}).items():
        heading, owner = heading_called(theirs, headings), key_called(ours)
        if heading is None:
            if owner == key and "" in theirs:
                return []
        elif owner == key:
            unit = spellings.get(squashed(ours), (0, ""))[1] or _unit_in(heading, key)
            mapped.append(Match(heading, MAPPED, unit))
            found.pop(heading, None)
        elif key in ("name", "site"):  # one column may well be both, and ids are other names
            if squashed(ours) in spellings:
                found.setdefault(heading, Match(heading, *spellings[squashed(ours)]))
        elif owner not in ("name", "site"):
            found.pop(heading, None)
    return sorted([*mapped, *found.values()], key=lambda match: match.rank)


@lru_cache(maxsize=1024)
def key_called(ours: str) -> str:
    """The key that a name on the left of [tables.columns] stands for: height_ft is height_m, in feet."""
    ranks = {key: _spellings(key)[squashed(ours)][0] for key in ALIASES if squashed(ours) in _spellings(key)}
    return min(ranks, key=ranks.__getitem__, default=ours)


def heading_called(theirs: Iterable[str], headings: list[str]) -> str | None:
    """The first of `theirs` that is a heading: letter for letter, or else but for case and punctuation."""
    for name in filter(None, theirs):
        if name in headings:
            return name
        # The JSON reader has taken the records out of {"data": [...]} already.
        forms = [name, name[found.end() :]] if (found := _ENVELOPE.match(name)) else [name]
        for form in filter(None, map(squashed, forms)):
            if alike := [heading for heading in headings if squashed(heading) == form]:
                return alike[0]
    return None


def _unit_in(heading: str, key: str) -> str:
    # A capital starts a word, except within mW and dBm.
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=mW|dB|(?!(?<=m)W|(?<=d)B)[A-Z])", " ", heading).lower())
    if squashed(heading) in _spellings(key):
        unit = _spellings(key)[squashed(heading)][1]
        return "" if unit in ("s", "degs") and words[-1:] != ["s"] else unit  # "Latitudes" is a plural, and not south
    if key in ("lat", "lon"):
        words = re.findall(r"[(\[°]\s*(s|w|south|west)\W*$", heading.lower())  # a bare S may be for "sender"
    return next((word for word in reversed(words) if word in alias_of(key).units), "")


def names_a_place(headings: list[str], keys: TableKeys | None = None) -> bool:
    forms = (("lat", "lon"), ("x", "y"), ("wkt",), ("lat_lon",))
    return any(all(matches(key, headings, keys) for key in form) for form in forms)


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a row of units under the headings."""
    return squashed(cell) in {"", "unit", "units", "text"}.union(*(alias.units for alias in ALIASES.values()))


def distinct(headings: Iterable[str]) -> list[str]:
    """Empty and repeated headings get a number, so that no column is lost."""
    names: dict[str, None] = {}
    for position, heading in enumerate(headings, 1):
        name = base = heading.strip() or f"column {position}"
        number = 1
        while name in names:
            number += 1
            name = f"{base} ({number})"
        names[name] = None
    return list(names)


@cache
def _spellings(key: str) -> dict[str, tuple[int, str]]:
    alias = alias_of(key)
    units = [*([] if alias.needs_unit else [""]), *alias.units]
    spellings = {squashed(key): (0, "")}
    for rank, group in enumerate(alias.headings.split("|"), 1):
        for stem in group.split():
            for unit in units:
                spellings.setdefault(squashed(stem) + unit, (rank, unit))
    return spellings
