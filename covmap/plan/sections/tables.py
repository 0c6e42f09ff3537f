"""The plan's keys for reading tables and logs."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PrivateAttr

from covmap.plan.key_types import Choice, OneOrMore, Section, TablePath, Text, as_choice


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, errors="ignore")
    except (LookupError, ValueError):
        raise ValueError('it should be a code page, such as "cp1250" or "shift-jis"') from None
    return name


TABLE_KINDS = ("sites", "fields", "points", "candidates", "batch", "log", "devices")
Headings = str | list[str]


def _checked_columns(given: Any, nested: bool = False) -> Any:
    if not isinstance(given, dict):
        raise ValueError('it should be a table of lines such as rssi_dbm = "rx rssi"')
    columns: dict[str, Any] = {}
    for ours, theirs in given.items():
        if isinstance(theirs, dict) and ours in TABLE_KINDS and not nested:
            columns[ours] = _checked_columns(theirs, nested=True)
        elif isinstance(theirs, dict):
            raise ValueError(f"'{ours}' should be a heading in quotes, or a kind of table: {', '.join(TABLE_KINDS)}")
        elif isinstance(theirs, str) or (isinstance(theirs, list) and all(isinstance(each, str) for each in theirs)):
            columns[ours] = theirs
        else:
            raise ValueError(f"'{ours}' should be a heading in quotes, or a list of them")
    return columns


def _checked_conditions(given: Any, nested: bool = False) -> Any:
    if not isinstance(given, dict):
        raise ValueError('it should be a table of lines such as radio = "LTE"')
    for heading, wanted in given.items():
        if isinstance(wanted, dict) and heading in TABLE_KINDS and not nested:
            _checked_conditions(wanted, nested=True)
        elif not all(
            isinstance(each, str | int | float) for each in (wanted if isinstance(wanted, list) else [wanted])
        ):
            raise ValueError(f"'{heading}' should be a value, a list of them, or a table: {', '.join(TABLE_KINDS)}")
    return given


def _as_lists(columns: dict[str, Any]) -> dict[str, list[str]]:
    listed = {ours: [theirs] if isinstance(theirs, str) else theirs for ours, theirs in columns.items()}
    return {ours: theirs for ours, theirs in listed.items() if isinstance(theirs, list)}


class TableKeys(Section):
    """What your tables and GIS files do not say themselves. These keys hold for all of the plan's files."""

    crs: Text | None = None
    """The coordinate system of files that state none, such as "EPSG:32633". A projected one is not applied to tables in
    degrees."""
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    """The code page of files that are not Unicode, such as "cp1250". Default: Windows-1252, with a warning."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. It is needed only if a value such as 1,200 could be read in two ways."""
    sheet: Annotated[list[Text], OneOrMore] | None = None
    """The sheet to read in a workbook. With a list, the first that the file has."""
    layer: Annotated[list[Text], OneOrMore] | None = None
    """The part to read of a file with several: a GeoPackage's layer, a zip's file, a KML folder, or GPX "waypoints",
    "tracks" or "track_points". With a list, the first that the file has."""
    columns: Annotated[dict[str, Headings | dict[str, Headings]], BeforeValidator(_checked_columns)] | None = None
    """Your own headings or JSON paths, in lines such as `rssi_dbm = "rx rssi"`. Lines under `[tables.columns.sites]`
    and the like are for that one table."""
    where: Annotated[dict[str, Any], BeforeValidator(_checked_conditions)] | None = None
    """Keep only the rows with these values, in lines such as `radio = "LTE"`. A list means any of its values. Lines
    under `[tables.where.sites]` and the like are for that one table."""
    _frames: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def frames(self) -> dict[str, str]:
        """The data frames that the plan holds: the text of a file for each, under the name that its key gives.

        They are kept here since these keys reach every reader, also on a cluster.
        """
        return self._frames

    def holding(self, frames: dict[str, str]) -> Self:
        keys = self.model_copy()
        keys._frames = frames
        return keys

    @property
    def shared_columns(self) -> dict[str, list[str]]:
        """The lines of `columns` that name no kind of table."""
        return _as_lists(self.columns or {})

    def conditions(self, kind: str | None = None) -> dict[str, list[Any]]:
        """The lines of `where` for that kind of table alone, or else those for every table."""
        lines = self.where or {}
        if kind:
            lines = own if isinstance(own := lines.get(kind), dict) else {}
        listed = {heading: each if isinstance(each, list) else [each] for heading, each in lines.items()}
        return {heading: listed[heading] for heading in lines if not isinstance(lines[heading], dict)}

    def columns_of(self, kind: str) -> dict[str, list[str]]:
        own = (self.columns or {}).get(kind)
        return _as_lists(own) if isinstance(own, dict) else {}


RssiKind = Literal["auto", "signal", "channel"]


def _kinds(given: Any) -> Any:
    kinds = [*map(as_choice, given.values() if isinstance(given, dict) else [given])]
    if not all(kind in ("auto", "signal", "channel") for kind in kinds):
        raise ValueError('it should be "auto", "signal" or "channel", or a table such as { barn = "signal" }')
    return dict(zip(given, kinds, strict=True)) if isinstance(given, dict) else kinds[0]


class LogKeys(Section):
    """What a survey's log does not say itself."""

    direction: Annotated[Literal["uplink", "downlink"], Choice] | None = None
    """Who measured the levels: the gateway (uplink) or the device (downlink). Default: told from the log's format, or
    else uplink for LoRa and downlink for NB-IoT."""
    rssi: Annotated[RssiKind | dict[str, RssiKind], BeforeValidator(_kinds)] | None = None
    """Whether RSSI is the power of the signal alone, or of the channel with its noise. Give one word for all gateways,
    or a table by site name. Default: "auto", which decides for each gateway."""
    adr: bool | None = None
    """Whether the server may lower fixed sensors' power by ADR. Default: told from the messages' ADR bit, or else from
    their spreading factors."""
    devices: TablePath | None = None
    """A table of fixed sensors, for a log without positions. It has a name or EUI, `lat` and `lon`, and may have
    `device_type`, `height_m`, `depth_m` and `power_dbm`."""
