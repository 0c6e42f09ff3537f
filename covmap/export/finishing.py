"""The last step of the figure and the page, and a second process to take it in.

matplotlib, folium and pyogrio take longer to load than a map takes to compute, and hold the GIL while they work.
So the command line has a sidecar load them meanwhile. What it is given must not need numba or rasterio.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from covmap.parallel.sidecar import Sidecar, working_with

_MODULES = {
    "png": ("covmap.export.figures.map_figure", "matplotlib.backends.backend_agg"),
    "map": ("covmap.export.pages.web_map",),
    "gpkg": ("covmap.export.gis.vectors", "pyogrio"),
    "geojson": ("covmap.export.gis.vectors", "pyogrio"),
}
_waiting: ContextVar[Sidecar | None] = ContextVar("waiting", default=None)


@contextmanager
def preparing_to_write(layers: Collection[str]) -> Iterator[None]:
    """The first map that is written in the block gets a sidecar, if its layers need one."""
    with working_with(Sidecar()) as sidecar:
        if modules := [module for layer, own in _MODULES.items() if layer in layers for module in own]:
            sidecar.start()
        for module in modules:
            sidecar.prepare(partial(import_module, module))
        token = _waiting.set(sidecar)
        try:
            yield
        finally:
            _waiting.reset(token)


def finisher() -> Sidecar:
    return _waiting.get() or Sidecar()


def write_figure(path: Path, parts: dict[str, Any]) -> None:
    from covmap.export.figures.map_figure import build_figure

    build_figure(**parts).savefig(path, pil_kwargs={"compress_level": 2})


def write_page(path: Path, parts: dict[str, Any]) -> None:
    from covmap.export.pages.web_map import build_web_map

    path.write_text(build_web_map(**parts).get_root().render(), "utf-8")
