"""The uplink messages of The Things Stack and of ChirpStack 3 and 4, and the position in a decoded payload."""

import base64
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import key_called, squashed
from covmap.tables.formats.json_tables import as_object, as_objects
from covmap.tables.json_paths import dotted, json_in, value_at
from covmap.tables.logs.receptions import Receptions, kilohertz

_SPELLINGS = {
    "lat": "lat latitude latitudedeg latdeg gpslat gpslatitude gnsslatitude positionlatitude locationlat",
    "lon": "lon lng long longitude longitudedeg londeg gpslon gpslng gpslong gpslongitude gnsslongitude"
    " positionlongitude locationlon locationlng",
    "hdop": "hdop gpshdop",
    "accuracy_m": "accuracy acc hacc gpsaccuracy horizontalaccuracy accuracymeters accuracym",
    "satellites": "sats satellites numsat numsats numsatellites gpssats gpssatellites",
    "stale": "fixfailed cached",
    "fixed": "gnssfix gpsfix fix gpsvalid",
}
_PAYLOAD_KEYS = {spelling: key for key, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_SENSECAP_IDS = {"4197": "lon", "4198": "lat"}
_DEEPEST = 5
NO_UPLINK = "message that is no uplink"
_ENVELOPES = ("result", "data", "payload")  # the Storage Integration, the console, and MQTT recorders
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")


class Fix(NamedTuple):
    lon: float = math.nan
    lat: float = math.nan
    hdop: float = math.nan
    accuracy_m: float = math.nan
    satellites: float = math.nan
    failed: bool = False
    """The tracker says that it repeats an old position."""


_KEYS = (*Fix._fields, "spreading_factor", "bandwidth_khz", "registered", "rssi_dbm", "signal_dbm", "snr_db")


class _Reception(NamedTuple):
    gateway: tuple[str, ...]
    antenna: str
    rssi_dbm: float
    signal_dbm: float
    snr_db: float


class _Uplink(NamedTuple):
    device: tuple[str, ...]
    stamp: str
    """What tells it from the device's other messages, if anything does."""
    fix: Fix | None
    registered: Fix | None
    rate: tuple[float, float]
    heard: list[_Reception]
    fault: str | None


def read_uplinks(source: str, documents: Iterable[Any], dropped: Counter[str], keys: TableKeys) -> Receptions:
    """`keys` may give the paths of a position that the payload decoder names in its own way."""
    uplinks, mapped = [], set[str]()
    lines = {ours: theirs for ours, theirs in keys.shared_columns.items() if key_called(ours) in Fix._fields}
    for document, message in ((outer, inner) for outer in documents for inner in _unwrapped(outer)):
        uplink = _things_stack(message) or _chirpstack(message)
        if uplink and (named := _named_values(lines, message, document)):
            mapped.update(named)
            own: dict[str, Any] = {key_called(ours): value for ours, value in named.items()}
            uplink = uplink._replace(fix=(uplink.fix or Fix())._replace(**own))
        if uplink is None:
            dropped[NO_UPLINK] += 1
        elif uplink.fault or not uplink.heard:
            dropped[uplink.fault or "message that names no gateway"] += len(uplink.heard) or 1
        else:
            uplinks.append(uplink)
    check_shape(source, sum(len(uplink.heard) for uplink in uplinks))
    # A tracker that has lost its fix is not back at its registered place.
    trackers = {uplink.device for uplink in uplinks if uplink.fix}
    rows, gateways, devices = [], [], []
    identities: list[Hashable] = []
    for device, stamp, fix, registered, rate, heard, _ in uplinks:
        at_home = registered is not None and device not in trackers
        shared = (*((registered if at_home else fix) or Fix()), *rate, at_home)
        for each in heard:
            rows.append(shared + each[2:])
            gateways.append(each.gateway)
            devices.append(device)
            # A missing value is always the one object math.nan, which within a tuple equals itself.
            identities.append((device, stamp, shared, each) if stamp else None)
    values = dict(zip(_KEYS, np.array(rows, float).reshape(-1, len(_KEYS)).T, strict=True))
    values["bandwidth_khz"] = kilohertz(values["bandwidth_khz"])
    return Receptions(
        source,
        gateways,
        identities,
        values,
        dropped=dropped,
        mapped=frozenset(mapped),
        devices=devices,
        format="a network server",
        direction="uplink",
    )


def _named_values(lines: dict[str, list[str]], *holders: Any) -> dict[str, float]:
    return {
        ours: number(value)
        for ours, paths in lines.items()
        for path in filter(None, reversed(paths))
        for holder in holders
        if (value := value_at(holder, dotted(path))) is not None
    }


def _unwrapped(document: Any, depth: int = 3) -> Iterator[dict[str, Any]]:
    message = as_object(document)
    # The console lists a packet again at each server that it passes, without the decoded payload.
    is_inner_event = str(message.get("name")).startswith(("ns.", "gs.")) and "identifiers" in message
    if (
        depth
        and not is_inner_event
        and not ("uplink_message" in message or "rxInfo" in message or "rx_info" in message)
    ):
        for name in _ENVELOPES:
            if (inner := json_in(message.get(name))) and isinstance(inner, dict | list):
                for item in inner if isinstance(inner, list) else [inner]:
                    yield from _unwrapped(item, depth - 1)
                return
    yield message


def _things_stack(message: dict[str, Any]) -> _Uplink | None:
    uplink = message.get("uplink_message")
    if not isinstance(uplink, dict):
        return None
    heard = []
    for entry in as_objects(uplink.get("rx_metadata")):
        ids, broker = as_object(entry.get("gateway_ids")), as_object(entry.get("packet_broker"))
        names = _names(broker.get("forwarder_gateway_id"), broker.get("forwarder_gateway_eui")) if broker else ()
        heard.append(
            _Reception(
                names or _names(ids.get("gateway_id"), ids.get("eui")),
                str(entry.get("antenna_index") or 0),
                number(entry.get("channel_rssi") or entry.get("rssi")),
                number(entry.get("signal_rssi")),
                number(entry.get("snr")),
            )
        )
    device = as_object(message.get("end_device_ids"))
    lora = as_object(as_object(as_object(uplink.get("settings")).get("data_rate")).get("lora"))
    time = uplink.get("received_at") or message.get("received_at")
    return _Uplink(
        _names(device.get("device_id"), device.get("dev_eui")),
        f"{time} {uplink.get('f_cnt')}" if time else "",
        fix_in(uplink.get("decoded_payload")),
        # Its other locations are the last ones solved or decoded, which may be from an earlier message.
        fix_in(as_object(uplink.get("locations")).get("user")),
        (number(lora.get("spreading_factor")), number(lora.get("bandwidth"))),
        heard,
        "simulated message" if message.get("simulated") is True else None,
    )


def _chirpstack(message: dict[str, Any]) -> _Uplink | None:
    listed = _first(message, "rxInfo", "rx_info")
    counter = _first(message, "fCnt", "f_cnt")
    payload = json_in(message.get("object") or message.get("objectJSON"))
    # Version 3's joins have rxInfo too, but neither a counter nor data.
    has_data = counter is not None or not isinstance(payload, str | None) or "data" in message or "fPort" in message
    if not has_data or (listed is None and "txInfo" not in message):
        return None
    entries = as_objects(listed)
    heard = [
        _Reception(
            _names(_in_hex(str(_first(entry, "gatewayId", "gatewayID", "gateway_id", "mac") or "")), entry.get("name")),
            f"{entry.get('board') or 0} {entry.get('antenna') or 0}",
            number(entry.get("rssi")),
            math.nan,
            number(_first(entry, "snr", "loRaSNR", "loraSnr")),
        )
        for entry in entries
    ]
    sent = as_object(_first(message, "txInfo", "tx_info"))
    lora = as_object(as_object(sent.get("modulation")).get("lora") or _first(sent, "loRaModulationInfo", "dataRate"))
    device = as_object(message.get("deviceInfo")) or message
    stamp = _first(message, "deduplicationId", "deduplication_id", "publishedAt", "time")
    stamp = stamp or (_first(entries[0], "uplinkID", "time") if entries else None)
    return _Uplink(
        _names(
            _in_hex(str(_first(device, "devEui", "devEUI", "dev_eui") or "")),
            _first(device, "deviceName", "device_name"),
        ),
        f"{stamp} {counter}" if stamp else "",
        fix_in(payload),
        None,
        (number(_first(lora, "spreadingFactor", "spreading_factor", "spreadFactor")), number(lora.get("bandwidth"))),
        heard,
        "passed on by a relay" if message.get("relayRxInfo") else None,
    )


@lru_cache(maxsize=4096)
def _in_hex(eui: str) -> str:
    return base64.b64decode(eui).hex() if _BASE64_EUI.fullmatch(eui) else eui


def _names(*names: Any) -> tuple[str, ...]:
    return tuple(str(name) for name in names if name)


def _first(record: dict[str, Any], *names: str) -> Any:
    for name in names:
        if (value := record.get(name)) is not None:
            return value
    return None


def number(value: Any) -> float:
    """Protobuf's JSON, and many decoders, write numbers as text."""
    if value is None or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def fix_in(payload: Any) -> Fix | None:
    """The outermost position in a decoded payload, or None if it has no field for one.

    Several side by side are a stored track, and none of them need be where the message was sent from.
    """
    level: list[tuple[Any, dict[str, Any]]] = [(payload, {})]
    for _ in range(_DEEPEST):
        fixes, deeper = set(), []
        for holder, outer in level:
            members = _members(holder)
            own = {key: value for name, value in members if (key := _key(name))}
            known = outer | own
            if "lat" in own and "lon" in own:
                fixes.add(_fix(known))
            deeper += [(value, known) for name, value in members if isinstance(value, dict | list) and _is_own(name)]
        if fixes:
            return fixes.pop() if len({fix[:2] for fix in fixes}) == 1 else Fix()
        level = deeper
    return None


def nested(columns: Mapping[str, list[str]]) -> Iterator[dict[str, Any]]:
    """Messages again, from a table that holds their parts under dotted headings or as JSON in a cell."""
    paths = [heading.split(".") for heading in columns]
    for row in zip(*columns.values(), strict=True):
        message: dict[str, Any] = {}
        for (*parents, name), cell in zip(paths, row, strict=True):
            if not cell:
                continue
            holder = message
            for parent in parents:
                if not isinstance(holder.get(parent), dict):
                    holder[parent] = {}
                holder = holder[parent]
            holder[name] = {"True": True, "False": False}.get(cell, json_in(cell))
        yield message


def _members(holder: Any) -> list[tuple[str, Any]]:
    if isinstance(holder, dict):
        return list(holder.items())
    items = [item for item in holder if isinstance(item, dict | list)] if isinstance(holder, list) else []
    # SenseCAP's decoders list measurements, each with a number that says what it is.
    return [
        (_SENSECAP_IDS.get(str(item.get("measurementId")), ""), item["measurementValue"])
        if isinstance(item, dict) and "measurementValue" in item
        else ("", item)
        for item in items
    ]


@lru_cache(maxsize=4096)
def _key(name: str) -> str | None:
    return _PAYLOAD_KEYS.get(squashed(name))


def _is_own(name: str) -> bool:
    return not name.lower().startswith(("gateway", "gw", "hotspot"))


def _fix(known: dict[str, Any]) -> Fix:
    failed = known.get("stale") in (True, "true") or known.get("fixed") in (False, "false")
    lon, lat, hdop, accuracy_m, satellites = (number(known.get(key)) for key in Fix._fields[:5])
    return Fix(lon, lat, hdop, accuracy_m, satellites, failed)
