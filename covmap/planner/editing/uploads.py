"""Files that are dropped on the page: what each part of them holds, and adding it to the plan."""

import filecmp
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import shapely

from covmap.errors import InputError, SilentWarningLog, WarningLog, listing
from covmap.export.wording.words import counted
from covmap.plan.key_types import Section
from covmap.plan.loading import checked
from covmap.plan.schema import Plan
from covmap.plan.sections.tables import TableKeys
from covmap.planner.editing.draft import FEATURE_KEYS, FILE_KEYS, DraftFeature
from covmap.planner.editing.edits import EditContext, Edited, Name, with_columns, with_named_types
from covmap.planner.editing.features import MOST_FEATURES, editable, read_features
from covmap.planner.editing.plan_file import sidecars_of, stated_keys, with_currency
from covmap.scene.radio_setup import radio_of
from covmap.tables.formats.archives import is_archive
from covmap.tables.formats.folders import main_file
from covmap.tables.formats.rows import ChoiceNeeded
from covmap.tables.mapping import table_for
from covmap.tables.network.antenna_files import read_pattern
from covmap.tables.network.prices import currency_of
from covmap.tables.network.sites import sites_in
from covmap.tables.reader import files_of
from covmap.terrain.dem_files import roles_of
from covmap.text import read_bytes

MOST_BYTES = 100_000_000
MOST_FILES = 50
_MOST_PARTS = 50
_OF_POINTS = {"sites": "Gateways", "fields": "Sensors"}
_OF_SHAPES = {
    "fields": "Fields",
    "obstacles": "Obstacles, as the file names them",
    "forest": "Woods",
    "barn": "Buildings",
    "hedge": "Hedges",
    "allowed": "Where masts may stand",
    "mains": "Where there is mains power",
}
_OF_LOGS = {"log": "A log of measurements"}
_LEVELS = re.compile(rb"rssi|rsrp", re.IGNORECASE)
_SNIFFED_BYTES, _LARGEST_LIST_BYTES = 20_000, 2_000_000
_OF_RASTERS = {
    "terrain": "Bare ground (DTM)",
    "dsm": "Tops of trees and roofs (DSM)",
    "heights": "Their heights above the ground",
    "landcover": "Land cover",
}
_OBSTACLE_HEADINGS = ("building", "natural", "barrier", "canopy_m", "osm_id")
_RASTER_ENDINGS = (".tif", ".tiff", ".hgt", ".asc", ".img", ".xyz", ".vrt")


class UploadQuestion(InputError):
    """The page must ask what the parts hold, or how to read one."""

    def __init__(self, message: str, parts: list[dict[str, Any]]) -> None:
        super().__init__(message)
        self.parts = parts


class UploadKeys(Section):
    """What the page says of the files."""

    kind: Name = "auto"
    kinds: tuple[Name, ...] = ()
    """The answer to an UploadQuestion, for each part."""
    id: int = 0
    """The gateway that gets an antenna file."""
    device_type: Name | None = None
    crs: Name | None = None
    decimal: Name | None = None
    encoding: Name | None = None
    lat: Name | None = None
    lon: Name | None = None
    """These two are headings."""

    def over(self, keys: TableKeys) -> TableKeys:
        """The plan's choice of layer and rows is for its own files."""
        given = self.given()
        columns = (keys.columns or {}) | {key: given[key] for key in ("lat", "lon") if key in given}
        own = {key: given[key] for key in ("crs", "decimal", "encoding") if key in given}
        kept = keys.model_dump(exclude_none=True, exclude={"layer", "sheet", "where"})
        return checked(TableKeys, kept | own | {"columns": columns}, "The file")


def checked_file_name(name: str) -> str:
    if not re.fullmatch(r'[^.\x00-\x1f/\\:*?"<>|][^\x00-\x1f/\\:*?"<>|]{0,150}', name):
        raise InputError(f"'{name[:80]}' is not a plain file name. Rename the file.")
    if name.lower().endswith(".toml"):
        raise InputError(f"To open a plan, start the planner with it: covmap serve {name}")
    return name


@dataclass(frozen=True)
class _FilePart:
    """A file, or one layer of it, or the points or other shapes of a layer that has both."""

    label: str
    path: Path
    keys: TableKeys
    choices: Mapping[str, str]
    guess: str | None = None
    problem: str | None = None

    @property
    def has_points(self) -> bool:
        return "sites" in self.choices

    @property
    def is_clear(self) -> bool:
        """Whether its guess needs no question."""
        return self.guess == "fields" or len(self.choices) == 1


@dataclass(frozen=True)
class AddAntenna:
    pin_id: int
    path: Path

    def apply(self, context: EditContext) -> Edited:
        pin = context.draft.pin(self.pin_id)
        keys = dict.fromkeys(("beamwidth_deg", "vertical_beamwidth_deg", "gain_dbi"))
        changed = pin.changed({**keys, "pattern": str(self.path), "azimuth_deg": pin.keys.get("azimuth_deg", 0.0)})
        return context.draft.with_pins([changed]), f"Gave {pin.name} the antenna {self.path.name}"


@dataclass
class AddUploaded:
    """What is in the plan already is skipped, so that a file may be dropped again."""

    sites: list[dict[str, Any]] = field(default_factory=list)
    currency: str | None = None
    features: dict[str, list[DraftFeature]] = field(default_factory=dict)
    files: list[tuple[str, Path]] = field(default_factory=list)
    """Those that the plan is to name, each with its key."""
    log: Path | None = None
    """It is no change to the plan."""

    def apply(self, context: EditContext) -> Edited:
        draft, known = context.draft, {_site_identity(pin.keys) for pin in context.draft.pins}
        sites = [keys for keys in self.sites if _site_identity(keys) not in known]
        added = [counted(len(sites), "gateway")] if sites else []
        draft = with_currency(draft, self.currency).with_new_sites(sites)
        for kind, features in self.features.items():
            old = editable(draft, kind)
            known = {(each.name, each.shape.wkb) for each in old}
            if new := [each for each in features if (each.name, each.shape.wkb) not in known]:
                if len(old) + len(new) > MOST_FEATURES:
                    raise InputError(f"{len(old) + len(new):,} shapes are over the limit of {MOST_FEATURES:,}.")
                is_points = not shapely.get_dimensions([each.shape for each in new]).any()
                added.append(counted(len(new), "shape" if kind != "fields" else "sensor" if is_points else "field"))
                draft = draft.with_features(kind, [*old, *new])
        for key, path in self.files:
            paths = [each for each in draft.get(key) or () if each != "flat"]
            if not any(Path(each).name == path.name and filecmp.cmp(each, path, shallow=False) for each in paths):
                draft = draft.with_keys(
                    {key: [*paths, str(path)] if key == "clutter.polygons" else [str(path), *paths]}
                )
                added.append(path.name)
        if not added:
            raise InputError("All of that is in the plan already.")
        return with_named_types(draft, f"Added {listing(added)}")


def read_upload(folder: Path, keys: UploadKeys, plan: Plan, warnings: WarningLog) -> AddAntenna | AddUploaded:
    """`folder` holds the files and nothing else."""
    files = sorted(folder.iterdir())
    if keys.kind == "antenna":
        if len(files) > 1:
            raise InputError("Choose one antenna file.")
        read_pattern(files[0])
        return AddAntenna(keys.id, files[0])
    if keys.kind == "log":
        return AddUploaded(log=files[0] if len(files) == 1 else _with_logs(folder, *files))
    added, parts = AddUploaded(), _parts_in(files, keys.over(plan.tables), plan)
    for part, kind in zip(parts, _kinds_of(parts, keys), strict=True):
        if kind == "log":
            added.log = part.path if added.log is None else _with_logs(folder, added.log, part.path)
        elif kind == "sites":
            _add_sites(added, part, plan, warnings)
        elif kind in _OF_RASTERS or (kind == "obstacles" and not (part.keys.layer or keys.crs)):
            added.files.append((FILE_KEYS[kind], part.path))
        elif kind != "skip":
            cells = {"device_type": keys.device_type} if keys.device_type and kind == "fields" else {}
            if kind not in FEATURE_KEYS:
                kind, cells = "obstacles", {"class": kind}
            features = read_features(kind, part.path, part.keys, warnings)
            features = [each for each in features if (shapely.get_dimensions(each.shape) == 0) == part.has_points]
            added.features.setdefault(kind, []).extend(with_columns(each, [each], cells) for each in features)
    return added


def _with_logs(folder: Path, *paths: Path) -> Path:
    """Several files are one log, as a folder of them."""
    (together := folder / "the logs").mkdir(exist_ok=True)
    for path in filter(Path.is_file, paths):
        path.rename(together / path.name)
    return together


def _parts_in(files: list[Path], keys: TableKeys, plan: Plan) -> list[_FilePart]:
    rasters = [file for file in files if file.suffix.lower() in _RASTER_ENDINGS]
    for file in rasters:
        if b"<VRTDataset" in read_bytes(file, first=100_000):
            raise InputError(f"{file.name} names other files. Start with it: covmap serve --dem {file.name}")
    roles: Mapping[str, str] = {}
    with suppress(InputError):  # then the user says
        own = [path for path in plan.terrain.dem or () if Path(path).is_absolute()]
        roles = roles_of([*map(str, rasters), *own], plan.terrain) if rasters else {}
    parts = [_FilePart(file.name, file, keys, _OF_RASTERS, roles.get(str(file))) for file in rasters]
    mains = list(dict.fromkeys(map(main_file, files)))
    taken = {file for main in mains for file in files_of(main) if file != main}
    taken |= {file for raster in rasters for file in sidecars_of(raster)}
    parts += [part for main in mains if main not in (*taken, *rasters) for part in _parts_of(main, main.name, keys)]
    return parts[:_MOST_PARTS]


def _parts_of(path: Path, label: str, keys: TableKeys) -> Iterator[_FilePart]:
    if {".osm", ".pbf"} & set(map(str.lower, path.suffixes)):
        yield _FilePart(label, path, keys, {"obstacles": "Its hedges, woods and buildings"}, "obstacles")
        return
    start = read_bytes(path, first=_SNIFFED_BYTES) if path.is_file() else b""
    is_packed = is_archive(start)
    with suppress(zlib.error):
        start = zlib.decompressobj(wbits=31).decompress(start, _SNIFFED_BYTES)  # if it is gzipped
    has_levels = _LEVELS.search(start)
    if has_levels and (is_packed or path.stat().st_size > _LARGEST_LIST_BYTES):
        yield _FilePart(label, path, keys, _OF_LOGS, "log")
        return
    try:
        table = table_for("fields", path, keys, SilentWarningLog())
        if not len(table):
            raise InputError(f"{label} has no rows.")
        dimensions = shapely.get_dimensions(table.geometries())
    except ChoiceNeeded as needed:
        for choice in needed.choices[:_MOST_PARTS]:
            chosen = keys.model_copy(update={needed.key: [*(getattr(keys, needed.key) or ()), choice]})
            yield from _parts_of(path, f"{label}, {choice}", chosen)
    except InputError as error:
        yield (
            _FilePart(label, path, keys, _OF_LOGS, "log")
            if has_levels
            else _FilePart(label, path, keys, _OF_LOGS if is_packed else {}, problem=str(error))
        )
    else:
        guess = None if any(map(table.find, _OBSTACLE_HEADINGS)) else "fields"
        if shapes := int((dimensions > 0).sum()):
            yield _FilePart(f"{label}: {counted(shapes, 'shape')}", path, keys, _OF_SHAPES, guess)
        guess = "log" if any(map(table.find, ("rssi_dbm", "rsrp_dbm", "path_loss_db"))) or has_levels else None
        if points := int((dimensions == 0).sum()):
            yield _FilePart(f"{label}: {counted(points, 'point')}", path, keys, _OF_POINTS | _OF_LOGS, guess)


def _kinds_of(parts: Sequence[_FilePart], keys: UploadKeys) -> Sequence[str]:
    """As the user has said, or as the one part shows. Anything less certain is asked about."""
    kinds = [next((kind for kind in (keys.kind, part.guess) if kind in part.choices), None) for part in parts]
    is_answered = all(kind in (*part.choices, "skip") for part, kind in zip(parts, keys.kinds, strict=False))
    if is_answered and len(keys.kinds) == len(parts) and set(keys.kinds) != {"skip"}:
        return keys.kinds
    if len(parts) == 1 and kinds[0] and (keys.kind == kinds[0] or (keys.kind == "auto" and parts[0].is_clear)):
        return [kinds[0]]
    problems = [part.problem for part in parts if part.problem]
    raise UploadQuestion(
        problems[0] if len(problems) == len(parts) else "What should be added, and as what?",
        [
            {"label": part.label, "choices": list(part.choices.items()), "guess": kind, "problem": part.problem}
            for part, kind in zip(parts, kinds, strict=True)
        ],
    )


def _add_sites(added: AddUploaded, part: _FilePart, plan: Plan, warnings: WarningLog) -> None:
    table, folder = table_for("sites", part.path, part.keys, warnings), part.path.parent
    for pattern in filter(None, table.texts("pattern")):
        if pattern != PureWindowsPath(pattern).name or pattern.startswith("~") or not (folder / pattern).is_file():
            raise InputError(
                f"{part.path.name} names the antenna file '{pattern}', and the planner reads only what is dropped on "
                "it. Drop that file too, or clear the column and choose each gateway's antenna file."
            )
    # As for a plan with fields, so that a doubtful price is refused.
    priced = plan.model_copy(update={"area": plan.area.model_copy(update={"fields": str(part.path)})})
    sites = sites_in(table, priced, radio_of(plan, SilentWarningLog()).gateway, folder)
    added.sites += map(stated_keys, sites)
    added.currency = currency_of(plan, sites) or added.currency


def _site_identity(keys: Mapping[str, Any]) -> tuple[Any, ...]:
    """Not its name, which may have been numbered when it was added."""
    return keys["lat"], keys["lon"], keys.get("height_m"), keys.get("azimuth_deg")
