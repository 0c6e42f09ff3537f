"""The logs of other servers and of field testers: each format's headings, direction, relays and gateways."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from covmap import units
from covmap.errors import InputError
from covmap.geo.grid import distances_from_m
from covmap.radio.networks.rssi import signal_dbm
from covmap.radio.numbers import Floats
from covmap.tables.columns import heading_called, key_called, names_a_place, squashed
from covmap.tables.logs.columns import read_columns
from covmap.tables.logs.messages import Fix, fix_in, nested
from covmap.tables.logs.receptions import LEVELS, RELAYED, LogContext, Receptions, coded, no_usable_row, number
from covmap.tables.mapping import lines_found, with_paths
from covmap.tables.table import Table

Names = Mapping[str, str]
"""As in [tables.columns]: covmap's name and their heading, where "" means that no column holds it."""
_MESH = {"rssi_dbm": "rx rssi", "snr_db": "rx snr", "device": "from", "device_name": "sender name"}
_RAK_REPLY = {"rssi_dbm": "RX RSSI", "snr_db": "RX SNR", "site": ""}
_AT_THE_SITE_M = 300.0
"""A node's own idea of its place may be that far off, and RAK's tester gives distances in steps of 250 m."""
_CLEAR_OF_NOISE_DBM, _CLEAR_OF_FLOOR_DB, _FEWEST_PAIRS = -112.0, 3.0, 5
_LTE = ("lte", "4g", "nb")


@dataclass(frozen=True)
class Format:
    name: str
    marks: tuple[str, ...]
    """Headings that together tell it from any other table."""
    uplink: Names | None = None
    downlink: Names | None = None
    """A format with both is read as the uplink, unless the plan or the log's positions say otherwise."""
    payload: str | None = None
    """The path of a decoded payload, in which the position is looked for."""
    gateway_place: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For each direction, the headings of the gateway's lat and lon, in a log that does not name it."""
    hops_left: str | None = None
    """The heading of a count that each relay lowers."""
    gateway_count: str | None = None
    gateway_distance_m: str | None = None
    technology: str | None = None
    """In a phone's log, the heading that tells LTE, whose level is RSRP, from the other networks."""

    def names(self, direction: str) -> Names | None:
        return self.uplink if direction == "uplink" else self.downlink


FORMATS = (
    Format(
        "Helium",
        ("hotspots",),
        uplink={
            "site": "hotspots.name", "gateway_id": "hotspots.id", "rssi_dbm": "hotspots.rssi",
            "snr_db": "hotspots.snr", "spreading_factor": "hotspots.spreading", "device": "name", "dev_eui": "dev_eui",
        },
        payload="decoded.payload",
    ),
    Format(
        "LORIOT",
        ("gws", "EUI"),
        uplink={
            "site": "gws.gweui", "rssi_dbm": "gws.rssi", "snr_db": "gws.snr", "spreading_factor": "dr", "device": "EUI",
        },
    ),
    Format(
        "Actility ThingPark",
        ("DevEUI_uplink.DevEUI",),
        uplink={ours: f"DevEUI_uplink.{theirs}" for ours, theirs in {
            "site": "Lrrs.Lrr.Lrrid", "rssi_dbm": "Lrrs.Lrr.LrrRSSI", "snr_db": "Lrrs.Lrr.LrrSNR", "device": "DevEUI",
            "spreading_factor": "SpFact", "time": "Time", "counter": "FCntUp", "session": "DevAddr", "adr": "ADRbit",
        }.items()},
        payload="DevEUI_uplink.payload.",
    ),
    Format(
        "Kerlink Wanesy",
        ("gwInfo", "endDevice.devEui"),
        uplink={
            "site": "gwInfo.gwEui", "rssi_dbm": "gwInfo.rssi", "snr_db": "gwInfo.snr", "device": "endDevice.devEui",
            "session": "endDevice.devAddr",
        },
    ),
    Format(
        "Meshtastic's range test",
        ("sender lat", "sender long", "rx lat", "rx long"),
        uplink=_MESH | {"lat": "sender lat", "lon": "sender long"},
        downlink=_MESH | {"lat": "rx lat", "lon": "rx long", "device": "", "device_name": ""},
        gateway_place={"uplink": ("rx lat", "rx long"), "downlink": ("sender lat", "sender long")},
        hops_left="hop limit",
    ),
    Format(
        "RAK's field tester",
        ("Gw", "max RSSI", "RX RSSI"),
        uplink={"rssi_dbm": "max RSSI", "snr_db": "max SNR", "site": ""},
        downlink=_RAK_REPLY,
        gateway_count="Gw",
        gateway_distance_m="min Dist",
    ),
    Format("RAK's link check", ("Mode", "Gw", "RX RSSI", "Demod"), downlink=_RAK_REPLY, gateway_count="Gw"),
    Format("RAK's point-to-point test", ("time", "Mode", "RX RSSI", "RX SNR"), downlink=_RAK_REPLY),
    Format(
        "Tower Collector",
        ("cell_id", "dbm", "net_type"),
        downlink={"rsrp_dbm": "dbm"},
        technology="net_type",
    ),
    Format(
        "G-NetTrack",
        ("NetworkTech", "Level"),
        downlink={"rsrp_dbm": "Level", "cell": "Node", "eci": "CGI", "ci": "Cellname", "height_m": ""},
        technology="NetworkTech",
    ),
)  # fmt: skip


def format_of(table: Table) -> Format | None:
    headings = set(map(squashed, table.columns))
    return next((form for form in FORMATS if headings.issuperset(map(squashed, form.marks))), None)


def read_format(form: Format, table: Table, context: LogContext) -> Receptions:
    dropped: Counter[str] = Counter()
    direction = _direction(form, table, context)
    names = form.names(direction) or {}
    table = _with_payloads(form, _without_others(form, table, dropped))
    if not len(table):
        raise InputError(no_usable_row(table.source, dropped))
    named = with_paths(_with_names(table, names))
    if form.hops_left and not any(map(named.find, ("rssi_dbm", "signal_dbm", "path_loss_db"))):
        raise InputError(
            f"{table.source} is from {form.name}, but has no column 'rx rssi', and SNR alone gives no level. "
            "Take rangetest.csv from the receiving node itself, with recent firmware."
        )
    heard = replace(read_columns(named, context), format=form.name, dropped=dropped)
    if named.find("rssi_dbm") in (None, heading_called([names.get("rssi_dbm", "")], list(named.columns))):
        heard = replace(heard, direction=heard.direction or direction)
    if form.technology:
        table.warnings.warn(
            "phone-log",
            f"{table.source} is a phone's log, which measures LTE and not NB-IoT. It is right only for a cell in the "
            "plan's band, with gateway.power_dbm set to that cell's power in one block of 180 kHz.",
        )
    if not any(heard.gateways) and context.sites:
        heard = _with_gateways(form, named, heard, direction, context)
    return _corrected_by_replies(form, named, heard) if direction == "uplink" and form.gateway_count else heard


def _with_names(table: Table, names: Names) -> Table:
    """With a line of [tables.columns] for each of `names`, unless the plan has settled that key."""
    own = table.keys.shared_columns
    headings = list(table.columns)
    followed = with_paths(table)
    settled = {key_called(ours) for ours, theirs in own.items() if "" in theirs or ours in lines_found(followed)}
    if settled.intersection(LEVELS):  # the format's SNR is that of its own level
        settled |= {"rssi_dbm", "rsrp_dbm"} | ({"snr_db"} if _names_another_level(followed, names) else set())
    added = {ours: [theirs, ""] for ours, theirs in names.items() if key_called(ours) not in settled}
    # A "" leaves its key empty only where no other line fills it.
    filled = {key_called(ours) for ours in added if heading_called(added[ours], headings) or "." in names[ours]}
    added = {ours: theirs[:1] if key_called(ours) in filled else theirs for ours, theirs in added.items()}
    return replace(table, keys=table.keys.model_copy(update={"columns": own | added}))


def _names_another_level(table: Table, names: Names) -> bool:
    return squashed(table.find("rssi_dbm") or "") != squashed(names.get("rssi_dbm", ""))


def _cells_under(table: Table, heading: str | None) -> list[str] | None:
    found = heading_called([heading or ""], list(table.columns))
    return table.columns[found] if found else None


def _numbers(table: Table, heading: str | None) -> Floats:
    cells = _cells_under(table, heading) or [""] * len(table)
    return np.array([number(cell.replace(",", ".")) for cell in cells])


def _to_sites_m(lat: Floats, lon: Floats, context: LogContext) -> Floats:
    """A row for each site; NaN where there is no place."""
    lat = np.where((lat == 0) & (lon == 0), np.nan, lat)
    return np.array([distances_from_m(site.lon, site.lat, lon, lat) for site in context.sites])


def _gateway_to_sites_m(form: Format, table: Table, direction: str, context: LogContext) -> Floats:
    lat, lon = (_numbers(table, heading) for heading in form.gateway_place[direction])
    return _to_sites_m(lat, lon, context)


def _direction(form: Format, table: Table, context: LogContext) -> str:
    """In a range test either node may be the one that is carried about. The other stands at a site."""
    if context.direction and form.names(context.direction):
        return context.direction
    if form.gateway_count and squashed(table.find("rssi_dbm") or "") == squashed((form.downlink or {})["rssi_dbm"]):
        return "downlink"  # the plan names the reply's level
    if form.gateway_place and context.sites and len(table) and not table.is_mapped("lat"):
        away = {
            direction: (_gateway_to_sites_m(form, table, direction, context).min(0) > _AT_THE_SITE_M).mean()
            for direction in form.gateway_place
        }
        return min(away, key=away.__getitem__)
    return "uplink" if form.uplink else "downlink"


def _without_others(form: Format, table: Table, dropped: Counter[str]) -> Table:
    """Without the rows that do not measure the path between a gateway and the device."""
    others = {}
    if networks := _cells_under(table, form.technology):
        others["from a network other than LTE"] = np.array([not cell.lower().startswith(_LTE) for cell in networks])
    if form.hops_left and len(table):
        hops = _numbers(table, form.hops_left)
        _, sender = np.unique(_cells_under(table, "from") or [""] * len(table), return_inverse=True)
        most = np.full(sender.max() + 1, np.nan)
        np.fmax.at(most, sender, hops)
        others[RELAYED] = hops < most[sender]
    for reason, rows in others.items():
        dropped[reason] += int(rows.sum())
        table = table.subset(~rows)
    return table


def _with_payloads(form: Format, table: Table) -> Table:
    if not form.payload or names_a_place(list(with_paths(table).columns), table.keys):
        return table
    inside = {name: cells for name, cells in table.columns.items() if name.startswith(form.payload)}
    fixes = [fix_in(message) for message in nested(inside)]
    if not any(fixes):
        return table
    columns = zip(Fix._fields, zip(*(fix or Fix() for fix in fixes), strict=True), strict=True)
    return replace(
        table, columns=table.columns | {key: [units.text_of(v + 0) for v in values] for key, values in columns}
    )


def _with_gateways(form: Format, table: Table, heard: Receptions, direction: str, context: LogContext) -> Receptions:
    """Each row's site, from the gateway's place or its distance."""
    if form.gateway_place:
        distances_m = _gateway_to_sites_m(form, table, direction, context)
        fits = (distances_m == distances_m.min(0)) & (distances_m <= _AT_THE_SITE_M)
        elsewhere = distances_m.min(0) > _AT_THE_SITE_M
        if not fits.any():
            if elsewhere.any():
                table.warnings.warn(
                    "nodes-off-site",
                    f"{table.source}: neither node is within {_AT_THE_SITE_M:g} m of a site of the plan. "
                    "Check the sites' places.",
                )
            return heard
    elif form.gateway_count:
        counts = _numbers(table, form.gateway_count)
        if len(context.sites) == 1 or not _cells_under(table, form.gateway_distance_m):
            if several := int((counts > 1).sum()):
                table.warnings.warn(
                    "best-gateway-only",
                    f"{table.source}: several gateways heard {several:,} of its rows, and it gives only the best "
                    "one's level. If that was not the plan's, the fit is too hopeful. The server's log names each.",
                )
            return heard
        distances_m = _to_sites_m(heard["lat"], heard["lon"], context)
        fits = (np.abs(distances_m - _numbers(table, form.gateway_distance_m)) <= _AT_THE_SITE_M) & (counts == 1)
        elsewhere = np.zeros(len(heard), bool)
    else:
        return heard
    gateways = [
        (context.sites[index].name,) if count == 1 else ("a node away from the sites",) * far
        for index, count, far in zip(fits.argmax(0).tolist(), fits.sum(0).tolist(), elsewhere.tolist(), strict=True)
    ]
    codes, names = coded(gateways)
    return replace(heard.with_values(gateway=codes), gateways=names)


def _corrected_by_replies(form: Format, table: Table, heard: Receptions) -> Receptions:
    """An uplink's RSSI without its SNR stops at the noise floor. The reply took the same path, and has an SNR."""
    reply, uplink_dbm = form.downlink or {}, heard["rssi_dbm"]
    if np.isfinite(heard["snr_db"]).any() or not (uplink_dbm < 0).any():
        return heard
    reply_dbm, snr_db = _numbers(table, reply["rssi_dbm"]), _numbers(table, reply["snr_db"])
    if not (snr_db < 0).any():
        return heard
    reply_dbm = np.where(reply_dbm < 0, signal_dbm(reply_dbm, snr_db), np.nan)
    weak = uplink_dbm <= max(_CLEAR_OF_NOISE_DBM, np.nanmin(uplink_dbm) + _CLEAR_OF_FLOOR_DB)
    gaps_db = (reply_dbm - uplink_dbm)[~weak & (uplink_dbm < 0) & np.isfinite(reply_dbm)]
    corrected = weak & np.isfinite(reply_dbm)
    if len(gaps_db) < _FEWEST_PAIRS or not corrected.any():
        return heard
    gap_db = float(np.median(gaps_db))
    note = (
        f"{corrected.sum():,} uplinks near the noise floor have no SNR, so their levels follow their replies', "
        f"which are otherwise {abs(gap_db):.0f} dB {'stronger' if gap_db >= 0 else 'weaker'}."
    )
    corrected_dbm = np.where(corrected, np.minimum(uplink_dbm, reply_dbm - gap_db), np.nan)
    values = heard.values | {"signal_dbm": corrected_dbm, "snr_db": np.where(corrected, snr_db, np.nan)}
    return replace(heard, values=values, notes=(note,))
