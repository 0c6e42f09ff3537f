"""A provider's tiles through the shared cache, and what is known of the tiles that it lacks.

Checked tiles serve every address. What an address lacks is remembered for that address alone.
"""

import hashlib
import io
import math
import os
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

import rasterio
from rasterio.errors import RasterioError
from rasterio.windows import Window

from covmap.atomic import flush_to_disk
from covmap.errors import InputError
from covmap.plan.sections.land import DownloadKeys
from covmap.progress import Progress
from covmap.terrain.download.partial import PartialDownload, download_lock, resumable_download
from covmap.terrain.download.transfer import (
    MAX_DOWNLOAD_BYTES,
    DownloadError,
    TransferError,
    receive,
    storing,
    writing_in,
)

Cell = tuple[int, int]
"""A square's west and south edges, in whole degrees."""
_MAX_LIST_BYTES = 20_000_000
_CHECKED_ROWS = 1024
_ASK_AGAIN_AFTER_S = 60.0
_ASK_AGAIN_TIMEOUT_S = 4.0


class FetchError(Exception):
    """What failed. The product's module adds what to do without the download, and raises DownloadError."""


@dataclass
class Tiles:
    paths: list[str] = field(default_factory=list)
    sea: set[Cell] = field(default_factory=set)
    """The 1° cells that have no tile because they are open sea."""


@dataclass(frozen=True)
class Product:
    title: str
    name: str
    """Its folder in the cache, and the stem of its address's plan key and environment variable."""
    public_url: str
    tile_deg: int
    path_of: Callable[[Cell], str]
    list_path: str
    names_in: Callable[[bytes], set[str]]
    """The `cell_name` of each tile in the provider's list. Raises ValueError for anything but such a list."""
    tile_count: int
    """A list with fewer tiles is of a part of the world, and proves nothing about the rest."""


def cell_name(cell: Cell) -> str:
    west, south = cell
    return f"{'S' if south < 0 else 'N'}{abs(south):02d}{'W' if west < 0 else 'E'}{abs(west):03d}"


def cells_on_earth(cells: Iterable[Cell]) -> list[Cell]:
    return sorted({((int(west) + 180) % 360 - 180, int(south)) for west, south in cells if -90 <= south < 90})


def cache_folder(keys: DownloadKeys) -> Path:
    from platformdirs import user_cache_dir

    return Path(keys.cache or os.environ.get("COVMAP_CACHE") or user_cache_dir("covmap", False)).expanduser().absolute()


class TileProvider:
    """One product at one address."""

    def __init__(self, product: Product, keys: DownloadKeys, progress: Progress) -> None:
        self.product, self._keys, self._progress = product, keys, progress
        self.key = f"download.{product.name}_url"
        variable = f"COVMAP_{product.name.upper()}_URL"
        given = getattr(keys, f"{product.name}_url")
        self._base = _parsed(given or os.environ.get(variable) or product.public_url, self.key if given else variable)
        self.address = f"{self._base.scheme}://{self._base.netloc.rpartition('@')[2]}{self._base.path}"
        """Fit to show: without a password or a token."""
        self._folder = cache_folder(keys) / product.name
        self._memory = self._folder / "addresses" / hashlib.sha256(self.address.encode()).hexdigest()[:16]
        self._unreachable = False

    def cached(self, cell: Cell) -> Path | None:
        path = self._path(cell)
        with suppress(OSError):
            if path.stat().st_size:
                return path
        return None

    def tile(self, cell: Cell) -> Path | None:
        """None if the address has no such tile. That alone does not make it sea: see `rules_out`."""
        if (path := self.cached(cell)) or self.rules_out(cell):
            return path
        lacking = self._memory / f"{cell_name(cell)}.lacking"
        return self._ask_again(cell, lacking) if os.access(lacking, os.F_OK) else self._ask(cell)

    def rules_out(self, cell: Cell) -> bool:
        """Whether the provider's whole list is at hand and lacks that tile."""
        names = self._whole_list()
        return bool(names) and cell_name(cell) not in names

    def serves_layout(self, land: Iterable[Cell] = ()) -> bool:
        """Whether this address has ever given a real tile or list. If not, it is asked for one of `land`."""
        if os.access(self._memory / "serves", os.F_OK):
            return True
        return any(self._download(cell, even_if_cached=True) for cell in list(land)[:1])

    def remember_lacking(self, cells: Iterable[Cell]) -> None:
        """Keep the 404 answers that a result rests on, so that it can be had again offline."""
        for cell in cells:
            if not self.rules_out(cell):
                self._mark(f"{cell_name(cell)}.lacking")

    def unproven(self, names: str) -> FetchError:
        return FetchError(
            f"{self.address} answers HTTP 404 for {self.product.title} tile {names}, and has given no other tile and "
            f"no {self.product.list_path}, so that cannot be taken for sea. Check {self.key}."
        )

    def _ask(self, cell: Cell) -> Path | None:
        listed = cell_name(cell) in self._listed
        if self.rules_out(cell):
            return None
        path = self._download(cell)
        if not path and listed:
            raise self._failure(
                f"tile {cell_name(cell)}", "it is in the list of tiles, but the server answered HTTP 404"
            )
        return path

    def _download(self, cell: Cell, *, even_if_cached: bool = False) -> Path | None:
        """None if the server answers 404."""
        what = f"tile {cell_name(cell)}"
        stage = f"Downloading {self.product.title} {what} (in MB)"

        def show(done: int, total: int) -> None:
            done_mb = math.ceil(done / 1e6) if done == total else done // 1_000_000
            self._progress(stage, done_mb, math.ceil(total / 1e6) or done_mb + 1)

        def fill(download: PartialDownload, path: Path) -> None:
            url = self._url(self.product.path_of(cell))
            receive(url, download, lambda: self._check(path, cell), self._keys, show, MAX_DOWNLOAD_BYTES)

        target, partial = self._path(cell), self._partial(cell_name(cell))
        try:
            with self._lock(partial, what) as is_ours:
                if self.cached(cell) and not even_if_cached:  # another job has just fetched it
                    return target
                if is_ours and not even_if_cached and (os.access(partial, os.W_OK) or not partial.exists()):
                    with writing_in(self._folder):
                        with resumable_download(partial, self.address) as download:
                            fill(download, partial)
                        flush_to_disk(partial)
                        if self.cached(cell):  # by a job that gave up waiting; Windows cannot replace it in use
                            partial.unlink()
                        else:
                            partial.replace(target)
                else:
                    with storing(target) as part, part.open("wb") as file:
                        fill(PartialDownload(file), part)
        except TransferError as error:
            if error.status == 404:
                return None
            raise self._failure(what, error) from None
        self._mark("serves")
        return target

    def _partial(self, name: str) -> Path:
        return self._folder / "unfinished" / f"{name}.partial"

    def _lock(self, partial: Path, what: str) -> AbstractContextManager[bool]:
        stage = f"Waiting for another job's download of {self.product.title} {what}"
        return download_lock(partial, 2 * self._keys.timeout_s, lambda is_over: self._progress(stage, int(is_over), 1))

    def _ask_again(self, cell: Cell, lacking: Path) -> Path | None:
        """A mirror may have gained the tile, or a list. One short try, as the user may be offline on purpose."""
        if time.time() - lacking.stat().st_mtime < _ASK_AGAIN_AFTER_S:
            return None
        brief = {"retries": 0, "timeout_s": min(self._keys.timeout_s, _ASK_AGAIN_TIMEOUT_S)}
        hasty = TileProvider(self.product, self._keys.model_copy(update=brief), self._progress)
        try:
            if not self._unreachable and (path := hasty._ask(cell)):
                return path
        except (FetchError, DownloadError):
            self._unreachable = True
        with suppress(OSError):
            lacking.touch()
        return None

    @cached_property
    def _listed(self) -> frozenset[str]:
        """The tiles in the address's list; none if it has no list."""
        if whole := self._whole_list():
            return whole
        with self._lock(self._partial(f"list-{self._memory.name}"), self.product.list_path):
            return self._whole_list() or self._download_list()

    def _download_list(self) -> frozenset[str]:
        body, names = io.BytesIO(), set[str]()

        def check() -> None:
            try:
                names.update(self.product.names_in(body.getvalue()))
            except ValueError:
                raise TransferError("the answer is not a list of tiles (a login page?)") from None

        self._progress(f"Asking for {self.product.title} tiles", 0, 1)
        try:
            receive(
                self._url(self.product.list_path),
                PartialDownload(body),
                check,
                self._keys,
                lambda *_: None,
                _MAX_LIST_BYTES,
            )
        except TransferError as error:
            if error.status not in (403, 404):  # S3 answers 403 for a missing key in a bucket that hides its keys
                raise self._failure(self.product.list_path, error) from None
        self._progress(f"Asking for {self.product.title} tiles", 1, 1)
        if names:
            self._mark("serves")
        if len(names) >= self.product.tile_count:
            with storing(self._memory / "tiles.txt") as part:
                part.write_text("\n".join(sorted(names)), "ascii")
        return frozenset(names)

    def _whole_list(self) -> frozenset[str]:
        path = self._memory / "tiles.txt"
        try:
            status = path.stat()
            names = _stored_names(path, status.st_mtime_ns, status.st_size)
        except (OSError, ValueError):
            return frozenset()
        return names if len(names) >= self.product.tile_count else frozenset()

    def _check(self, path: Path, cell: Cell) -> None:
        """Read every pixel, since a cut or garbled file still opens."""
        west, south = cell
        square = (west, south, west + self.product.tile_deg, south + self.product.tile_deg)
        try:
            with rasterio.open(path, driver="GTiff") as tile:
                width, height = tile.width, tile.height
                off_deg = max(abs(edge - right) for edge, right in zip(tile.bounds, square, strict=True))
                if not (tile.crs and tile.crs.is_geographic) or off_deg > min(max(tile.res), 0.05):
                    raise TransferError("the answer is a raster of another place", may_pass=False)
                if tile.count != 1 or max(width, height) > 36_001:
                    raise TransferError("the answer is a raster of another kind", may_pass=False)
            for row in range(0, height, _CHECKED_ROWS):
                with rasterio.open(path, driver="GTiff") as tile:  # closing frees GDAL's copy of the rows
                    tile.read(1, window=Window(0, row, width, min(_CHECKED_ROWS, height - row)))
        except RasterioError:
            raise TransferError("the answer is not a whole GeoTIFF (cut short, or a login page?)") from None

    def _mark(self, name: str) -> None:
        if not os.access(self._memory / name, os.F_OK):
            with storing(self._memory / name):
                pass

    def _path(self, cell: Cell) -> Path:
        return self._folder / self.product.path_of(cell).rpartition("/")[2]

    def _url(self, path: str) -> str:
        return self._base._replace(path=f"{self._base.path}/{path}").geturl()

    def _failure(self, what: str, cause: object) -> FetchError:
        return FetchError(f"Cannot download {self.product.title} {what} from {self.address}: {cause}.")


@lru_cache(maxsize=8)
def _stored_names(path: Path, *version: int) -> frozenset[str]:
    return frozenset(path.read_text("ascii").split())


def _parsed(url: str, setting: str) -> SplitResult:
    with suppress(ValueError):
        parts = urlsplit(url.strip())
        after_host = parts.path + parts.query + parts.fragment
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in after_host:
            return parts._replace(path=parts.path.rstrip("/"), fragment="")
    raise InputError(
        f"{setting} must be a web address such as https://mirror.example/tiles, with any punctuation in a password "
        'percent-encoded. For tiles in a folder, name the folder in place of "auto".'
    )
