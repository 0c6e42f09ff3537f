"""The uplink messages of The Things Stack and of ChirpStack 3 and 4, and the position in a decoded payload.

A history has millions of them, so values are gathered as they stand and made into numbers a batch at a time.
"""

import base64
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import key_called, squashed
from covmap.tables.formats.json_tables import as_object
from covmap.tables.json_paths import dotted, json_in, value_at
from covmap.tables.logs.receptions import Receptions, coded, fingerprints, kilohertz, number, times_s

BROKEN = "broken JSON"
_BATCH = 5_000
_ENVELOPES = ("result", "data", "payload")  # the Storage Integration, the console, and MQTT recorders
_RECORDERS_TIMES = ("tst", "time", "timestamp", "received_at")
_BASE64_EUI = re.compile(r"[A-Za-z0-9+/]{11}=")
_NOTHING: dict[str, Any] = {}
_CONTAINERS = frozenset((dict, list))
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


class Fix(NamedTuple):
    lon: float = math.nan
    lat: float = math.nan
    hdop: float = math.nan
    accuracy_m: float = math.nan
    satellites: float = math.nan
    failed: bool = False
    """The tracker says that it repeats an old position."""


_NO_FIX = Fix()
_Reception = tuple[tuple[Any, Any], Any, Any, Any, bool]
"""A gateway's two names, the RSSI, the signal's RSSI, the SNR, and whether a relay passed the packet on."""


class _Uplink(NamedTuple):
    server: str
    device: tuple[Any, Any]
    time: Any
    id: Any
    session: Any
    counter: Any
    adr: Any
    spreading_factor: Any
    bandwidth: Any
    fix: Fix | None
    registered: Fix | None
    heard: list[_Reception]


def read_uplinks(source: str, documents: Iterable[Any], keys: TableKeys) -> Iterator[Receptions]:
    """A part for each batch. `keys` may give the paths of a position that the payload decoder names in its own way."""
    lines = {ours: theirs for ours, theirs in keys.shared_columns.items() if key_called(ours) in Fix._fields}
    documents = iter(documents)
    while True:
        uplinks, mapped, dropped = [], set[str](), Counter[str]()
        for document in islice(documents, _BATCH):
            for message in (document,) if _is_message(document) else _unwrapped(document):
                try:
                    uplink = _things_stack(message) if "uplink_message" in message else _chirpstack(message)
                except (AttributeError, TypeError):  # a member of the wrong kind
                    dropped[BROKEN] += 1
                    continue
                if uplink is None:
                    dropped["message that is no uplink"] += 1
                elif message.get("simulated") is True:
                    dropped["simulated message"] += len(uplink.heard) or 1
                else:
                    if lines and (named := _named_values(lines, message, document)):
                        mapped.update(named)
                        own: dict[str, Any] = {key_called(ours): value for ours, value in named.items()}
                        uplink = uplink._replace(fix=(uplink.fix or _NO_FIX)._replace(**own))
                    if not uplink.time:
                        uplink = uplink._replace(time=next(filter(None, map(document.get, _RECORDERS_TIMES)), None))
                    uplinks.append(uplink)
        if not uplinks and not dropped:
            return
        yield _receptions(source, uplinks, dropped, frozenset(mapped))


def _receptions(source: str, uplinks: list[_Uplink], dropped: Counter[str], mapped: frozenset[str]) -> Receptions:
    if not uplinks:
        return Receptions.empty(source, dropped)
    servers, devices, times, ids, sessions, counters, adr, factors, bandwidths, fixes, homes, heard = zip(
        *uplinks, strict=True
    )
    device, device_names = _coded_names(devices)
    packet_id = fingerprints(_texts(ids))
    sent: dict[str, NDArray] = {
        "device": device,
        "time_s": times_s(_texts(times)),
        "packet_id": np.where(np.isnan(packet_id), -1.0 - np.arange(len(uplinks)), packet_id),
        "session": fingerprints(_texts(sessions)).astype(np.float32),
        "counter": _numbers(counters, np.float64),
        "adr": _numbers(adr),
        "spreading_factor": _numbers(factors),
        "bandwidth_khz": kilohertz(_numbers(bandwidths)),
    }
    if any(fixes) or any(homes):
        places = np.array([fix or home or _NO_FIX for fix, home in zip(fixes, homes, strict=True)], float)
        sent |= dict(zip(Fix._fields, places.T, strict=True))
        sent["registered"] = np.array([np.nan if not (f or h) else not f for f, h in zip(fixes, homes, strict=True)])
    # A message that names no gateway still shows that its packet was not lost.
    heard = tuple(each or [((None, None), None, None, None, False)] for each in heard)
    gateways, rssi, signal, snr, relayed = zip(*(reception for each in heard for reception in each), strict=True)
    gateway, gateway_names = _coded_names(gateways)
    packet = np.repeat(np.arange(len(uplinks)), [len(each) for each in heard])
    values = {key: column[packet] for key, column in sent.items()}
    values |= {"gateway": gateway, "rssi_dbm": _numbers(rssi), "signal_dbm": _numbers(signal), "snr_db": _numbers(snr)}
    values |= {"relayed": _numbers(relayed)} if any(relayed) else {}
    part = Receptions(source, values, gateway_names, device_names, dropped=dropped, mapped=mapped)
    return replace(part, format="a network server", direction="uplink", server=servers[0])


def _texts(values: Sequence[Any]) -> list[str]:
    return [str(value) if value else "" for value in values]


def _numbers(values: Sequence[Any], dtype: type = np.float32) -> NDArray:
    with np.errstate(over="ignore"):
        with suppress(TypeError, ValueError, OverflowError):
            return np.array(values, dtype).reshape(len(values))
        return np.array([number(value) for value in values], dtype)


def _coded_names(pairs: Sequence[tuple[Any, Any]]) -> tuple[NDArray[np.int32], list[tuple[str, ...]]]:
    try:
        codes, distinct = coded(pairs)
    except TypeError:  # a list or an object for a name
        codes, distinct = coded(tuple(_texts(pair)) for pair in pairs)  # type: ignore[misc]
    return codes, [tuple(_in_hex(str(name)) for name in pair if name) for pair in distinct]


def _in_hex(eui: str) -> str:
    return base64.b64decode(eui).hex() if _BASE64_EUI.fullmatch(eui) else eui


def _named_values(lines: dict[str, list[str]], *holders: Any) -> dict[str, float]:
    return {
        ours: number(value)
        for ours, paths in lines.items()
        for path in filter(None, reversed(paths))
        for holder in holders
        if (value := value_at(holder, dotted(path))) is not None
    }


def _is_message(document: dict[str, Any]) -> bool:
    return "rxInfo" in document or "uplink_message" in document or "rx_info" in document


def _unwrapped(document: Any, depth: int = 3) -> Iterator[dict[str, Any]]:
    message = as_object(document)
    # The console lists a packet again at each server that it passes, without the decoded payload.
    is_inner_event = "identifiers" in message and str(message.get("name")).startswith(("ns.", "gs."))
    if depth and not is_inner_event and not _is_message(message):
        for name in _ENVELOPES:
            if (inner := json_in(message.get(name))) and isinstance(inner, dict | list):
                for item in inner if isinstance(inner, list) else [inner]:
                    yield from _unwrapped(item, depth - 1)
                return
    yield message


def _things_stack(message: dict[str, Any]) -> _Uplink:
    uplink = message["uplink_message"]
    heard = []
    for entry in uplink.get("rx_metadata") or ():
        ids = entry.get("gateway_ids") or _NOTHING
        names = ids.get("gateway_id"), ids.get("eui")
        if broker := entry.get("packet_broker"):
            forwarder = broker.get("forwarder_gateway_id"), broker.get("forwarder_gateway_eui")
            names = forwarder if any(forwarder) else names
        rssi = entry.get("channel_rssi") or entry.get("rssi")
        is_relayed = names[0] == "relay" or bool(entry.get("relay"))
        heard.append((names, rssi, entry.get("signal_rssi"), entry.get("snr"), is_relayed))
    device = message.get("end_device_ids") or _NOTHING
    lora = ((uplink.get("settings") or _NOTHING).get("data_rate") or _NOTHING).get("lora") or _NOTHING
    time = uplink.get("received_at") or message.get("received_at")
    return _Uplink(
        "things-stack",
        (device.get("device_id"), device.get("dev_eui")),
        time,
        time,
        uplink.get("session_key_id") or device.get("dev_addr"),
        uplink.get("f_cnt", 0),  # protobuf's JSON leaves out zeros
        None,
        lora.get("spreading_factor"),
        lora.get("bandwidth"),
        fix_in(uplink.get("decoded_payload")),
        # Its other locations are the last ones solved or decoded, which may be from an earlier message.
        fix_in(uplink["locations"].get("user")) if uplink.get("locations") else None,
        heard,
    )


def _chirpstack(message: dict[str, Any]) -> _Uplink | None:
    entries = message.get("rxInfo") or message.get("rx_info") or ()
    sent = message.get("txInfo") or message.get("tx_info") or _NOTHING
    counter = message.get("fCnt", message.get("f_cnt"))
    payload = json_in(message.get("object") or message.get("objectJSON"))
    # Version 3's joins have rxInfo too, but neither a counter nor data.
    has_data = counter is not None or "data" in message or "fPort" in message or not isinstance(payload, str | None)
    if not has_data or not (sent or _is_message(message)):
        return None
    by_relay = bool(message.get("relayRxInfo") or message.get("relay_rx_info"))
    heard = []
    for entry in entries:
        eui = entry.get("gatewayId") or entry.get("gatewayID") or entry.get("gateway_id") or entry.get("mac")
        snr = entry["snr"] if "snr" in entry else entry.get("loRaSNR", entry.get("loraSnr"))
        is_relayed = by_relay or "relay_id" in (entry.get("metadata") or _NOTHING)  # Gateway Mesh
        heard.append(((eui, entry.get("name")), entry.get("rssi"), None, snr, is_relayed))
    lora = as_object(sent.get("modulation")).get("lora") or sent.get("loRaModulationInfo") or sent.get("dataRate")
    lora, device = as_object(lora), message.get("deviceInfo") or message.get("device_info") or message
    first = entries[0] if entries else _NOTHING
    time = message.get("time") or message.get("publishedAt") or message.get("_timestamp")
    time = time or first.get("nsTime") or first.get("gwTime") or first.get("time")
    return _Uplink(
        "chirpstack",
        (
            device.get("devEui") or device.get("devEUI") or device.get("dev_eui"),
            device.get("deviceName") or device.get("device_name"),
        ),
        time,
        message.get("deduplicationId") or message.get("deduplication_id") or time or first.get("uplinkID"),
        message.get("devAddr") or message.get("dev_addr"),
        counter or 0,
        message.get("adr"),
        lora.get("spreadingFactor") or lora.get("spreading_factor") or lora.get("spreadFactor") or _factor_of(sent),
        lora.get("bandwidth"),
        fix_in(payload),
        None,
        heard,
    )


def _factor_of(sent: dict[str, Any]) -> int | None:
    """Version 3 may give only the data rate's index. Outside the 915 MHz bands, DR0 to DR5 are SF12 to SF7."""
    return 12 - sent["dr"] if sent.get("dr") in range(6) and number(sent.get("frequency")) < 900e6 else None


def fix_in(payload: Any) -> Fix | None:
    """The outermost position in a decoded payload, or None if it has no field for one.

    Several side by side are a stored track, and none of them need be where the message was sent from.
    """
    if not isinstance(payload, dict | list) or (isinstance(payload, dict) and _is_plain_reading(payload)):
        return None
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
            holder[name] = {"true": True, "false": False}.get(cell[:6].lower(), json_in(cell))
        yield message


def _is_plain_reading(payload: dict[str, Any]) -> bool:
    """The quick way past a fixed sensor's payload, which is flat and has no latitude."""
    return "lat" not in map(_key, payload) and _CONTAINERS.isdisjoint(map(type, payload.values()))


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
