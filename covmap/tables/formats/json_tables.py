"""JSON: GeoJSON, lists of records, and the gateway lists of The Things Stack and ChirpStack."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from covmap.errors import InputError, WarningLog, listing
from covmap.limits import check_shape
from covmap.plan.sections.tables import TableKeys
from covmap.tables.columns import ENVELOPES, matches
from covmap.tables.json_paths import value_at
from covmap.tables.positions import with_shapes
from covmap.tables.table import Table
from covmap.units import text_of

_BETWEEN_DOCUMENTS = re.compile(r"[\s,\x1e]*")
_GATEWAY_KEYS = ("height_m", "power_dbm", "gain_dbi", "loss_db", "azimuth_deg", "tilt_deg", "beamwidth_deg")


def json_documents(text: str, source: str) -> list[Any]:
    """The values in JSON text, be it one, an array, JSON lines or objects run together. Arrays are unpacked."""
    decoder = json.JSONDecoder(strict=False)
    documents: list[Any] = []
    position = 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and (position := gap.end()) < len(text):
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            cause = f"line {error.lineno}: {error.msg}" if isinstance(error, json.JSONDecodeError) else "too deep"
            raise InputError(f"{source} is not valid JSON ({cause}). Export it again.") from None
        documents += value if isinstance(value, list) else [value]
        check_shape(source, len(documents))
    return documents


def flattened(record: dict[str, Any]) -> dict[str, Any]:
    """Nested objects' members under dotted names."""
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": cell for inner, cell in flattened(value).items()}
        else:
            flat[name] = value
    return flat


def read_json(source: str, text: str, keys: TableKeys, warnings: WarningLog, lenient: bool = False) -> Table:
    documents = json_documents(text, source)
    records = [record for document in documents for record in records_in(document)]
    check_shape(source, len(records))
    if not all(isinstance(record, dict) for record in [*documents, *records]):
        raise InputError(f"{source} should be GeoJSON, a gateway export, or a list of objects with lat and lon.")
    if any(_is_feature(record) for record in records):
        return _features(source, records, documents[0].get("crs"), keys, warnings, lenient)
    if records and all(_is_gateway(record) for record in records):
        total = text_of(documents[0].get("totalCount") or documents[0].get("total_count"))
        if total.isdecimal() and int(total) > len(records):
            warnings.warn(
                "list-incomplete",
                f"{source} holds {len(records)} of the server's {total} gateways. Export with a higher limit.",
            )
        return _gateways(source, records, keys, warnings)
    return Table.of_records(source, [flattened(record) for record in records], keys, warnings)


def records_in(document: Any) -> list[Any]:
    """The records in an answer such as {"result": [...]} or {"gateway": {...}}, or the document itself."""
    if not isinstance(document, dict):
        return [document]
    for name in ("features", *ENVELOPES):
        if isinstance(document.get(name), list):
            return document[name]
    gateway = document.get("gateway")
    return [gateway if isinstance(gateway, dict) and _is_gateway(gateway) else document]


def as_object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def as_objects(value: Any) -> list[dict[str, Any]]:
    return [as_object(item) for item in value] if isinstance(value, list) else []


def _is_feature(record: dict[str, Any]) -> bool:
    return record.get("type") == "Feature" or ("type" in record and bool({"coordinates", "geometries"} & set(record)))


def _features(
    source: str, features: list[dict[str, Any]], crs: Any, keys: TableKeys, warnings: WarningLog, lenient: bool
) -> Table:
    """shapely reads the geometries. GDAL would rewrite text that looks like a date, and drop a bad shape unnamed."""
    records, shapes = [], []
    for number, feature in enumerate(features, 1):
        records.append(({"id": feature["id"]} if "id" in feature else {}) | as_object(feature.get("properties")))
        geometry = feature.get("geometry") if feature.get("type") == "Feature" else feature
        try:
            with np.errstate(invalid="ignore"):
                shapes.append(shapely.force_2d(shapely.geometry.shape(geometry)) if geometry else None)
        except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, AttributeError) as error:
            if not lenient:
                raise InputError(f"{source}, feature {number}: the geometry is not valid GeoJSON ({error}).") from None
            shapes.append(None)
    named = as_object(as_object(crs).get("properties"))
    # GeoJSON is in WGS84 unless it says otherwise, but some programs write projected coordinates and say nothing.
    in_degrees = np.all(np.abs(shapely.get_coordinates(np.array(shapes, object))) <= 360)
    stated = named.get("name") or named.get("code") or ("EPSG:4326" if in_degrees else None)
    return with_shapes(Table.of_records(source, records, keys, warnings, "feature"), shapes, stated)


def _is_gateway(record: dict[str, Any]) -> bool:
    if "gateway_id" in as_object(record.get("ids")):
        return True
    marks = {"tenantId", "tenant_id", "organizationID", "organization_id", "networkServerID"}
    named = {"gatewayId", "gateway_id", "id"} & set(record)
    return bool(named) and (bool(marks & set(record)) or "latitude" in as_object(record.get("location")))


def _gateways(source: str, gateways: list[dict[str, Any]], keys: TableKeys, warnings: WarningLog) -> Table:
    records, numbers, unplaced = [], [], []
    named = keys.shared_columns | keys.columns_of("sites")
    paths = [path for theirs in named.values() for path in theirs if path]
    for number, gateway in enumerate(gateways, 1):
        record = _gateway(gateway, source, warnings)
        record |= {path: value for path in paths if (value := value_at(gateway, path)) is not None}
        if record["lat"] or record["lon"]:
            records.append(record)
            numbers.append(number)
        else:
            unplaced.append(f"'{record['name'] or record['gateway_id']}'")
    if not records:
        raise InputError(
            f"{source}: no gateway has a location. From The Things Stack, export the field 'antennas' too."
        )
    if unplaced:
        warnings.warn(
            "rows-left-out", f"{source}: gateways with no location, or at 0/0, were left out: {listing(unplaced)}."
        )
    table = Table.of_records(source, records, keys, warnings, "gateway")
    return replace(table, row_numbers=numbers)


def _gateway(gateway: dict[str, Any], source: str, warnings: WarningLog) -> dict[str, Any]:
    ids = as_object(gateway.get("ids")) or gateway
    name = ids.get("gateway_id") or ids.get("gatewayId") or ids.get("id")
    placed = [antenna for antenna in as_objects(gateway.get("antennas")) if antenna.get("location")]
    antenna = placed[0] if placed else {}
    if len(placed) > 1:
        warnings.warn(
            "extra-antennas", f"{source}: gateway '{name}' has {len(placed)} antennas, and only the first is used."
        )
    if antenna.get("placement") == "INDOOR":
        warnings.warn(
            "gateway-indoors",
            f"{source}: gateway '{name}' is indoors, but is mapped as if its antenna stood in the open.",
        )
    location = as_object(antenna.get("location") or gateway.get("location"))
    own = as_object(gateway.get("attributes")) | as_object(gateway.get("tags"))
    record = {
        "name": gateway.get("name"),
        "gateway_id": name,
        "eui": ids.get("eui"),
        "lat": location.get("latitude"),
        "lon": location.get("longitude"),
        "altitude": location.get("altitude") or None,
    }
    if antenna.get("gain") and not matches("gain_dbi", own):
        record["gain_dbi"] = antenna["gain"]
    return record | {match.heading: own[match.heading] for key in _GATEWAY_KEYS for match in matches(key, own)}
