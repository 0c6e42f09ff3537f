"""The public face of a map: `Coverage` in memory, and `StoredCoverage` from a folder."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS

from covmap.errors import InputError, WarningLog, suggest
from covmap.export.layers import LAYERS, RasterFormat
from covmap.export.result import Rasters, Result
from covmap.export.stored import read_map
from covmap.export.wording.words import counted, km2_text, share_text
from covmap.jobs.coverage.coverage_map import CoverageMap, map_folder
from covmap.progress import Progress, silent

if TYPE_CHECKING:
    import folium
    import geopandas as gpd
    import xarray as xr
    from matplotlib.figure import Figure


class RasterResult:
    """Layers on one grid."""

    def __init__(self, rasters: Rasters, formats: Mapping[str, RasterFormat]) -> None:
        self._rasters, self._formats = rasters, formats

    @property
    def crs(self) -> CRS:
        """The layers' coordinate system."""
        return self._rasters.grid.crs

    @property
    def transform(self) -> Affine:
        """From a layer's column and row to x and y, as in rasterio."""
        return self._rasters.grid.transform

    @property
    def layer_names(self) -> tuple[str, ...]:
        """The names that `layer` takes."""
        return tuple(self._formats)

    def layer(self, name: str, masked: bool = False) -> NDArray:
        """A new array with the values of one GeoTIFF.

        Args:
            name: One of `layer_names`.
            masked: Whether to mask nodata. Otherwise it is NaN, 0 in `bands`, or else the type's largest value.
        """
        if name not in self._formats:
            raise InputError(f"This result has no layer '{name}'. {suggest(name, self._formats)}")
        rasters, nodata = self._rasters, self._formats[name].nodata
        values = np.empty(rasters.grid.shape, self._formats[name].dtype)
        for window in rasters.windows():
            values[window.slices_in(rasters.grid)] = rasters.read(name, window)
        if not masked:
            return values
        return np.ma.masked_array(
            values, np.isnan(values) if math.isnan(nodata) else values == nodata, fill_value=nodata
        )

    def to_xarray(self) -> "xr.Dataset":
        """Every layer as float32 with NaN for nodata, on the cells' centres `y` and `x`. `.rio.crs` has the CRS."""
        import rioxarray  # noqa: F401 (it adds the `rio` accessor)
        import xarray as xr

        grid, variables = self._rasters.grid, {}
        for name, layer in self._formats.items():
            values = np.ma.filled(self.layer(name, masked=True).astype(np.float32), np.nan)
            variables[name] = (("y", "x"), values, {"long_name": layer.description, "units": layer.unit})
        x, y = grid.xy(np.arange(grid.width), 0)[0], grid.xy(0, np.arange(grid.height))[1]
        dataset = xr.Dataset(variables, {"y": y, "x": x})
        dataset.rio.write_crs(grid.crs, inplace=True).rio.write_transform(grid.transform, inplace=True)
        for name in variables:
            dataset[name].rio.write_nodata(np.nan, inplace=True)
        return dataset.rio.write_coordinate_system(inplace=True)


class MapResult(RasterResult):
    """What a map offers, whether it is in memory or in a folder."""

    def __init__(self, result: Result, rasters: Rasters) -> None:
        super().__init__(rasters, {name: LAYERS[name] for name in result.layer_names})
        self._result = result

    @property
    def fields(self) -> "gpd.GeoDataFrame | None":
        """The rows of fields.gpkg, worst first; None if the plan has no `area.fields`."""
        import geopandas as gpd

        table = self._result.field_table
        return table and gpd.GeoDataFrame(table.columns, geometry=table.shapes, crs="EPSG:4326")

    def __repr__(self) -> str:
        result = self._result
        facts = [counted(len(result.sites), "site"), f"{km2_text(result.covered_km2)} covered"]
        if result.fields:
            facts.append(f"{share_text(result.covered_fraction or 0)} of {counted(result.fields.count, 'field')}")
        if result.warnings:
            facts.append(counted(len(result.warnings), "warning"))
        return f"<{type(self).__name__}: {', '.join(facts)}>"


class Coverage(MapResult):
    """What `run` found. In Jupyter it shows itself as a map."""

    def __init__(self, found: CoverageMap) -> None:
        super().__init__(found.result, found.layers)
        self._map = found

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return self._map.summary

    @summary.setter
    def summary(self, summary: dict[str, Any]) -> None:
        self._map.summary = summary

    def to_folium(self) -> "folium.Map":
        """The map of map.html, to add to or to show in a notebook."""
        from covmap.export.pages.web_map import build_web_map

        self._map.refresh()
        return build_web_map(**self._map.page_parts())

    def to_figure(self) -> "Figure":
        """The matplotlib figure of map.png."""
        from covmap.export.figures.map_figure import build_figure

        self._map.refresh()
        return build_figure(**self._map.figure_parts())

    def _repr_html_(self) -> str:
        from covmap.export.pages.offline_page import inline_frame

        return inline_frame(self.to_folium().get_root().render())

    def write(
        self, folder: str | os.PathLike[str] | None = None, *, progress: Progress = silent, overwrite: bool = False
    ) -> list[Path]:
        """Write the plan's layers and summary.json. Earlier results are replaced only once all new ones are complete.

        Args:
            folder: Where to. Default: the plan's `output.dir`.
            progress: Called with a stage's name, the steps done and the steps in all.
            overwrite: Whether to replace files that covmap did not write, or that were edited. Inputs never are.

        Returns:
            The files that were written.
        """
        return self._map.write(Path(folder or map_folder(self._map.scene.plan)), progress, overwrite)


class StoredCoverage(MapResult):
    """What `load_result` found. Layers are read when they are asked for, so the folder must stay as it is."""

    def __init__(self, folder: Path, warnings: WarningLog) -> None:
        summary, result, rasters = read_map(folder, warnings)
        super().__init__(result, rasters)
        self.folder = rasters.folder
        self.summary = summary
        """What summary.json holds."""

    def _repr_html_(self) -> str | None:
        from covmap.export.pages.offline_page import inline_frame

        page = self.folder / "map.html"
        return inline_frame(page.read_text("utf-8")) if page.is_file() else None


def load_result(folder: str | os.PathLike[str]) -> StoredCoverage:
    """Open a map that `run`, `place` or `batch` wrote, with this release or an earlier one.

    Args:
        folder: The folder that holds its summary.json.

    Returns:
        The map, with the `summary`, `layer`, `fields` and `to_xarray` of a `Coverage`, and in the same units.

    Examples:
        >>> import covmap
        >>> plan = {"sites": [{"lat": 49.42, "lon": 16.55}], "terrain": {"dem": "flat"}, "area": {"radius_km": 1}}
        >>> files = covmap.run(covmap.load_plan(plan, {"output.layers": ["margin", "los"]})).write("first")
        >>> list(covmap.load_result("first").to_xarray())
        ['margin', 'los']
    """
    return StoredCoverage(Path(folder), WarningLog())
