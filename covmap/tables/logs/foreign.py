"""A table read by the names of its format, with what that format says of directions, relays and gateways."""

from collections import Counter
from dataclasses import replace

import numpy as np

from covmap import units
from covmap.errors import InputError
from covmap.geo.grid import distances_from_m
from covmap.radio.networks.rssi import signal_dbm
from covmap.radio.numbers import Floats
from covmap.tables.columns import heading_called, names_a_place, squashed
from covmap.tables.logs.columns import read_columns
from covmap.tables.logs.formats import Format, cells_under, with_names
from covmap.tables.logs.payloads import Fix, fix_in, nested, number
from covmap.tables.logs.receptions import Known, Receptions, no_usable_row
from covmap.tables.mapping import with_paths
from covmap.tables.table import Table

_AT_THE_SITE_M = 300.0
"""A node's own idea of its place may be that far off, and RAK's tester gives distances in steps of 250 m."""
_CLEAR_OF_NOISE_DBM, _CLEAR_OF_FLOOR_DB, _FEWEST_PAIRS = -112.0, 3.0, 5
_LTE = ("lte", "4g", "nb")


def read_format(form: Format, table: Table, known: Known, dropped: Counter[str]) -> Receptions:
    direction = _direction(form, table, known)
    names = form.names(direction) or {}
    table = _with_payloads(form, _without_others(form, table, dropped))
    if not len(table):
        raise InputError(no_usable_row(table.source, dropped))
    named = with_paths(with_names(table, names))
    if form.hops_left and not any(map(named.find, ("rssi_dbm", "signal_dbm", "path_loss_db"))):
        raise InputError(
            f"{table.source} is from {form.name}, but has no column 'rx rssi', and SNR alone gives no level. "
            "Take rangetest.csv from the receiving node itself, with recent firmware."
        )
    heard = replace(read_columns(named, dropped, known), format=form.name)
    if named.find("rssi_dbm") in (None, heading_called([names.get("rssi_dbm", "")], list(named.columns))):
        heard = replace(heard, direction=heard.direction or direction)
    if form.technology:
        table.warnings.warn(
            "phone-log",
            f"{table.source} is a phone's log, which measures LTE and not NB-IoT. It is right only for a cell in the "
            "plan's band, with gateway.power_dbm set to that cell's power in one block of 180 kHz.",
        )
    if not any(heard.gateways) and known.sites:
        heard = _with_gateways(form, named, heard, direction, known)
    return _mended_by_replies(form, named, heard) if direction == "uplink" and form.gateway_count else heard


def _numbers(table: Table, heading: str | None) -> Floats:
    cells = cells_under(table, heading) or [""] * len(table)
    return np.array([number(cell.replace(",", ".")) for cell in cells])


def _to_sites_m(lat: Floats, lon: Floats, known: Known) -> Floats:
    """A row for each site; NaN where there is no place."""
    lat = np.where((lat == 0) & (lon == 0), np.nan, lat)
    return np.array([distances_from_m(site.lon, site.lat, lon, lat) for site in known.sites])


def _gateway_to_sites_m(form: Format, table: Table, direction: str, known: Known) -> Floats:
    lat, lon = (_numbers(table, heading) for heading in form.gateway_place[direction])
    return _to_sites_m(lat, lon, known)


def _direction(form: Format, table: Table, known: Known) -> str:
    """In a range test either node may be the one that is carried about. The other stands at a site."""
    if known.direction and form.names(known.direction):
        return known.direction
    if form.gateway_count and squashed(table.find("rssi_dbm") or "") == squashed((form.downlink or {})["rssi_dbm"]):
        return "downlink"  # the plan names the reply's level
    if form.gateway_place and known.sites and len(table) and not table.is_mapped("lat"):
        away = {
            direction: (_gateway_to_sites_m(form, table, direction, known).min(0) > _AT_THE_SITE_M).mean()
            for direction in form.gateway_place
        }
        return min(away, key=away.__getitem__)
    return "uplink" if form.uplink else "downlink"


def _without_others(form: Format, table: Table, dropped: Counter[str]) -> Table:
    """Without the rows that do not measure the path between a gateway and the device."""
    others = {}
    if networks := cells_under(table, form.technology):
        others["from a network other than LTE"] = np.array([not cell.lower().startswith(_LTE) for cell in networks])
    if form.hops_left and len(table):
        hops = _numbers(table, form.hops_left)
        _, sender = np.unique(cells_under(table, "from") or [""] * len(table), return_inverse=True)
        most = np.full(sender.max() + 1, np.nan)
        np.fmax.at(most, sender, hops)
        others["passed on by a relay"] = hops < most[sender]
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


def _with_gateways(form: Format, table: Table, heard: Receptions, direction: str, known: Known) -> Receptions:
    """Each row's site, from the gateway's place or its distance."""
    if form.gateway_place:
        distances_m = _gateway_to_sites_m(form, table, direction, known)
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
        if len(known.sites) == 1 or not cells_under(table, form.gateway_distance_m):
            if several := int((counts > 1).sum()):
                table.warnings.warn(
                    "best-gateway-only",
                    f"{table.source}: several gateways heard {several:,} of its rows, and it gives only the best "
                    "one's level. If that was not the plan's, the fit is too hopeful. The server's log names each.",
                )
            return heard
        distances_m = _to_sites_m(heard["lat"], heard["lon"], known)
        fits = (np.abs(distances_m - _numbers(table, form.gateway_distance_m)) <= _AT_THE_SITE_M) & (counts == 1)
        elsewhere = np.zeros(len(heard), bool)
    else:
        return heard
    gateways = [
        (known.sites[index].name,) if count == 1 else ("a node away from the sites",) * far
        for index, count, far in zip(fits.argmax(0).tolist(), fits.sum(0).tolist(), elsewhere.tolist(), strict=True)
    ]
    return replace(heard, gateways=gateways)


def _mended_by_replies(form: Format, table: Table, heard: Receptions) -> Receptions:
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
    mended = weak & np.isfinite(reply_dbm)
    if len(gaps_db) < _FEWEST_PAIRS or not mended.any():
        return heard
    gap_db = float(np.median(gaps_db))
    note = (
        f"{mended.sum():,} uplinks near the noise floor have no SNR, so their levels follow their replies', "
        f"which are otherwise {abs(gap_db):.0f} dB {'stronger' if gap_db >= 0 else 'weaker'}."
    )
    mended_dbm = np.where(mended, np.minimum(uplink_dbm, reply_dbm - gap_db), np.nan)
    values = heard.values | {"signal_dbm": mended_dbm, "snr_db": np.where(mended, snr_db, np.nan)}
    return replace(heard, values=values, notes=(note,))
