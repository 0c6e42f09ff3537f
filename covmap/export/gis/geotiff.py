"""GeoTIFFs and their QGIS styles."""

import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from rasterio.enums import Resampling
from rasterio.io import MemoryFile
from rasterio.windows import Window

from covmap.atomic import plainly_named_scratch
from covmap.export.layers import Layer, RasterFormat
from covmap.export.result import Result
from covmap.export.style.colours import (
    rgba,
)
from covmap.export.text_files import xml_text
from covmap.geo.grid import Grid
from covmap.parallel.threads import thread_count

_GDAL_CACHE_BYTES = 200_000_000
_TILE = 256


def tags_of(name: str, summary: Mapping[str, Any]) -> dict[str, Any]:
    """They repeat parts of the JSON record that lists the file."""
    tags = {
        "COVMAP_LAYER": name,
        "COVMAP_FORMAT_VERSION": summary["format_version"],
        "COVMAP_VERSION": summary["covmap_version"],
    }
    parts = [part for part in ("settings", "sites", "warnings", "notes") if part in summary]
    tags |= {f"COVMAP_{part.upper()}": json.dumps(summary[part]) for part in parts}
    return tags | ({"TIFFTAG_COPYRIGHT": " ".join(summary["attribution"])} if summary["attribution"] else {})


def _overview_factors(grid: Grid) -> list[int]:
    """Until one tile holds all. They begin at a quarter: the half takes long to write, and saves a GIS little."""
    longer = max(grid.shape)
    return [2**power for power in range(2, longer.bit_length()) if longer > _TILE * 2 ** (power - 1)]


def write_raster(
    path: Path,
    layer: RasterFormat,
    read: Callable[[Grid], NDArray],
    windows: Sequence[Grid],
    grid: Grid,
    tags: Mapping[str, Any],
    colours: Mapping[int, str] | None = None,
) -> None:
    """Cells outside the windows are nodata.

    GDAL reports some failed writes only in its log, so Python writes a small file, and reads a large one back.
    """
    profile = {
        "width": grid.width, "height": grid.height, "count": 1, "dtype": layer.dtype, "nodata": layer.nodata,
        "crs": rasterio.CRS.from_user_input(grid.crs), "transform": grid.transform,
    }  # fmt: skip
    packing = {
        "driver": "COG", "compress": "deflate", "level": 1, "predictor": "yes" if layer.dtype == "float32" else "no",
        "blocksize": _TILE, "overviews": "force_use_existing", "num_threads": thread_count(), "bigtiff": "if_safer",
    }  # fmt: skip

    def fill(raster: Any) -> None:
        for window in windows:
            raster.write(read(window)[None], window=Window.from_slices(*window.slices_in(grid)))
        raster.descriptions, raster.units = (layer.description,), (layer.unit,)
        raster.update_tags(**tags)
        if colours:
            raster.write_colormap(
                1, {value: rgba(each) for value, each in colours.items()} | {int(layer.nodata): (255, 255, 255, 0)}
            )
        if factors := _overview_factors(grid):
            raster.build_overviews(factors, Resampling.nearest)

    if list(windows) == [grid]:
        with MemoryFile() as memory:
            with rasterio.open("in-memory", "w+", driver="MEM", **profile) as raster:
                fill(raster)
                rasterio.shutil.copy(raster, memory.name, **packing)  # unlike a direct write, this frees the GIL
            path.write_bytes(memory.getbuffer())
        return

    if not str(path).isprintable():  # rasterio takes only names that are UTF-8
        with plainly_named_scratch() as scratch:
            write_raster(Path(scratch, path.name), layer, read, windows, grid, tags, colours)
            shutil.copyfile(Path(scratch, path.name), path)
        return

    draft = path.with_suffix(".draft")
    try:
        with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES):
            tiles = {"tiled": True, "blockxsize": 512, "blockysize": 512, "sparse_ok": True, "bigtiff": "yes"}
            with rasterio.open(draft, "w", driver="GTiff", **profile, **tiles) as raster:
                fill(raster)
            rasterio.shutil.copy(draft, path, **packing)
            with rasterio.open(path, num_threads=thread_count()) as written:
                for window in windows:
                    found = written.read(1, window=Window.from_slices(*window.slices_in(grid)))
                    if found.tobytes() != read(window).tobytes():
                        raise OSError(f"{path.name} was not written whole. Is the disk full?")
    except Exception as error:
        if not type(error).__module__.startswith("rasterio"):  # its copy raises GDAL errors that have no public class
            raise
        raise OSError(f"Cannot write {path.name}: {error.__cause__ or error}") from None
    finally:
        draft.unlink(missing_ok=True)


Entry = tuple[Any, str | None, str]
"""A value, or the top of a range; its colour, or None for transparent; and its label."""


def qgis_style(layer: Layer, result: Result) -> bytes:
    legend = layer.legend(result)
    if layer.dtype != "float32":
        return style_of(legend.classes, is_ranges=False)
    tops = [*(each.least for each in legend.classes), "inf"]
    labels: list[tuple[str | None, str]] = [(None, legend.below), *(each[1:] for each in legend.classes)]
    entries = [(top, colour, label) for top, (colour, label) in zip(tops, labels, strict=True) if label]
    return style_of(entries, is_ranges=True)


def style_of(entries: Sequence[Entry], is_ranges: bool) -> bytes:
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", band="1", opacity="0.7", alphaBand="-1")
    if is_ranges:
        renderer.set("type", "singlebandpseudocolor")
        ramp = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="DISCRETE", clip="0")
        tag = "item"
        renderer.attrib |= {"classificationMin": str(entries[0][0]), "classificationMax": str(entries[-2][0])}
    else:
        renderer.set("type", "paletted")
        ramp, tag = SubElement(renderer, "colorPalette"), "paletteEntry"
    for value, colour, label in entries:
        alpha = "255" if colour else "0"
        SubElement(ramp, tag, value=str(value), color=colour or "#ffffff", alpha=alpha, label=xml_text(label))
    indent(root)
    return tostring(root, "utf-8", xml_declaration=True)
