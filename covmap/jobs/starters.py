"""What helps to write a plan: the demo, a starter plan, and the lists of models and presets."""

import os
import tomllib
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from covmap.errors import InputError
from covmap.progress import Progress, silent
from covmap.radio.models.catalogue import MODELS
from covmap.radio.networks import lora
from covmap.radio.networks.presets import PRESETS, Cited
from covmap.radio.networks.system import RadioSystem

if TYPE_CHECKING:
    from covmap.jobs.coverage.result import Coverage

_STARTERS = files("covmap") / "starters"


def init(folder: str | os.PathLike[str] = ".", *, overwrite: bool = False) -> list[Path]:
    """Write a commented plan.toml and a sites.csv, both or neither.

    Args:
        folder: Where they go.
        overwrite: Whether to replace files of those names.

    Examples:
        >>> import covmap
        >>> [path.name for path in covmap.init("farm")]
        ['plan.toml', 'sites.csv']
    """
    from covmap.export.folders.staging import write_files

    contents = {name: (_STARTERS / name).read_bytes() for name in ("plan.toml", "sites.csv")}
    for name, content in contents.items():
        path = Path(folder, name)
        if path.is_dir():
            raise InputError(f"{path} already exists, as a folder. Name another folder: covmap init FOLDER.")
        if not overwrite and not _is_free_for(path, content):
            raise InputError(
                f"{path} already exists. Name another folder, covmap init FOLDER, or give --overwrite "
                "(in Python, overwrite=True) to replace plan.toml and sites.csv."
            )
    write_files(Path(folder), contents)
    return [Path(folder, name) for name in contents]


def demo(
    folder: str | os.PathLike[str] | None = None, *, progress: Progress = silent, overwrite: bool = False
) -> "Coverage":
    """Map a mixed farm's three gateways on real terrain in Tennessee, with no download.

    Args:
        folder: Where the results go, with the plan and DEM that made them in its `inputs`. Default: nothing is written.
        progress: Called with a stage's name, the steps done and the steps in all.
        overwrite: Whether to replace files that covmap did not write, or that were edited.

    Examples:
        >>> import covmap
        >>> [site["name"] for site in covmap.demo().summary["sites"]]
        ['Valley silo', 'Hill barn', 'South mast']
    """
    from covmap.jobs.coverage.coverage_map import check_map_folder
    from covmap.jobs.coverage.run import run
    from covmap.plan.loading import load_plan

    if folder is None:
        with TemporaryDirectory() as scratch:
            return run(_write_demo_inputs(Path(scratch), False), progress=progress)
    check_map_folder(load_plan(tomllib.loads((_STARTERS / "demo.toml").read_text("utf-8"))), Path(folder), overwrite)
    coverage = run(_write_demo_inputs(Path(folder) / "inputs", overwrite), progress=progress)
    coverage.write(folder, progress=progress, overwrite=overwrite)
    return coverage


def _write_demo_inputs(folder: Path, overwrite: bool) -> Path:
    """Returns the plan."""
    import numpy as np
    from affine import Affine
    from matplotlib.cbook import get_sample_data
    from rasterio.io import MemoryFile

    from covmap.export.folders.destination import refusal
    from covmap.export.folders.staging import write_files

    with np.load(str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))) as sample:
        heights_m = sample["elevation"]
        north = float(sample["ymin"])  # despite its name
        transform = Affine(float(sample["dx"]), 0, float(sample["xmin"]), 0, -float(sample["dy"]), north)
    height, width = heights_m.shape
    with MemoryFile() as memory:
        with memory.open("GTiff", width, height, 1, "EPSG:4326", transform, "int16") as dem:
            dem.write(heights_m, 1)
        contents = {"jacksboro.tif": bytes(memory.getbuffer())}
    path = folder / "jacksboro.tif"
    if not (overwrite or _is_free_for(path, contents[path.name]) or _holds_heights(path, heights_m, transform)):
        raise refusal(folder, [path.name])
    starters = {"fields.geojson": "demo-fields.geojson", "place.toml": "demo-place.toml", "plan.toml": "demo.toml"}
    for name, starter in starters.items():
        path, content = folder / name, (_STARTERS / starter).read_bytes()
        while not _is_free_for(path, content):  # a file that the user has edited stays, and the starter is renamed
            path = path.with_stem(f"{path.stem}-demo")
        contents[path.name] = content
    write_files(folder, contents)
    return path


def _is_free_for(path: Path, content: bytes) -> bool:
    """Absent, the same already, or left empty by a full disk."""
    return not os.path.lexists(path) or (path.is_file() and path.read_bytes() in (content, b""))


def _holds_heights(path: Path, heights_m: Any, transform: Any) -> bool:
    """Another version of GDAL writes other bytes for the same DEM."""
    import numpy as np
    import rasterio

    try:
        with rasterio.open(path.absolute()) as dem:
            return dem.transform == transform and np.array_equal(dem.read(), heights_m[None])
    except OSError:
        return False


def models() -> dict[str, dict[str, Any]]:
    """List the models by name: title, environments, fitted ranges, own [model] keys, source, and whether each maps.

    Examples:
        >>> import covmap
        >>> covmap.models()["hata"]["fitted"]["gateway_height_m"]
        (30, 200)
    """
    return {
        name: {
            "title": model.title,
            "environments": list(model.environments),
            "fitted": dict(model.fitted),
            "keys": list(model.options),
            "source": model.source,
            "maps": not model.is_indoor,
        }
        for name, model in MODELS.items()
    }


def presets() -> dict[str, dict[str, Any]]:
    """List the radio presets by name: title, main source, the most path loss in dB, and each figure with its source.

    Examples:
        >>> import covmap
        >>> covmap.presets()["lora-eu868"]["max_loss_db"]
        143.5
    """
    listed = {}
    for name, preset in PRESETS.items():
        radio, figures = RadioSystem.from_preset(name, {}), dict(preset.figures)
        figures.setdefault("gateway.power_dbm", Cited(radio.gateway.power_dbm, "the server's EIRP with this antenna"))
        figures.setdefault("gateway.sensitivity_dbm", Cited(radio.gateway.sensitivity_dbm, lora.GATEWAY_SOURCE))
        figures.setdefault("device.sensitivity_dbm", Cited(radio.device.sensitivity_dbm, lora.DEVICE_SOURCE))
        listed[name] = {
            "title": preset.title,
            "source": preset.source,
            "max_loss_db": radio.budget().max_loss_db,
            "figures": {key: figures[key]._asdict() for key in sorted(figures)},
        }
    return listed
