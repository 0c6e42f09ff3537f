"""What the codes of land-cover rasters, and the words in users' tables, mean."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError, listing, suggest
from covmap.plan.key_types import as_choice
from covmap.radio.clutter import COVERS, Cover
from covmap.radio.models import hata
from covmap.tables.table import Table
from covmap.terrain.rasters.formats import RasterFile
from covmap.terrain.rasters.mosaic import Mosaic, patches

_CODES = {
    "worldcover": {
        "forest": (10, 95),
        "shrub": (20,),
        "farmland": (30, 40, 60, 70, 90, 100),
        "suburban": (50,),
        "water": (80,),
        "unknown": (0,),
    },
    "nlcd": {
        "water": (11,),
        "farmland": (12, 21, 31, 51, 71, 72, 73, 74, 81, 82, 95),
        "suburban": (22, 23),
        "urban": (24,),
        "forest": (41, 42, 43, 90),
        "shrub": (52,),
        "unknown": (0, 250),
    },
    "corine": {
        "urban": (111,),
        "suburban": (112, 121, 122, 123, 133, 141, 142),
        "farmland": (
            124, 131, 132, 211, 212, 213, 231, 241, 242, 243, 321, 322, 331, 332, 333, 334, 335, 411, 412, 421, 422,
        ),
        "shrub": (221, 323),
        "orchard": (222, 223, 244, 324),
        "forest": (311, 312, 313),
        "water": (423, 511, 512, 521, 522, 523),
        "unknown": (0, 990, 995, 999),
    },
    "cdl": {
        "farmland": (
            *range(1, 7), *range(10, 15), *range(21, 40), *range(41, 55), *range(57, 63), 65, 87, 112, 121, 131, 176,
            195, *range(205, 210), 213, 214, 216, 219, 221, 222, *range(224, 242), *range(243, 251), 254,
        ),
        "shrub": (55, 56, 64, 69, 152, 242),
        "orchard": (66, 67, 68, 70, 71, 72, 74, 75, 76, 77, 204, 210, 211, 212, 215, 217, 218, 220, 223),
        "forest": (63, 141, 142, 143, 190),
        "suburban": (82, 122, 123),
        "urban": (124,),
        "water": (83, 92, 111),
        "unknown": (0, 81, 88),
    },
}  # fmt: skip
SCHEMES = {name: {code: kind for kind, codes in kinds.items() for code in codes} for name, kinds in _CODES.items()}
# CORINE's rasters number its 44 classes in order.
_CORINE_BY_RANK = dict(enumerate([SCHEMES["corine"][code] for code in sorted(SCHEMES["corine"]) if 0 < code < 900], 1))
_CORINE_BY_RANK |= dict.fromkeys((48, 49, 50, 128, -128), "unknown")
_NAME_HINTS = {"worldcover": "worldcover", "nlcd": "nlcd", "corine": "corine|clc", "cdl": "cdl|cropland"}
_NLCD_FIELDS = {81, 82}
"""In the Cropland Data Layer these are clouds, and towns in its first years."""
_CORINE_PIXEL_M = 100.0

_OTHER_WORDS = {
    "forest": ("wood", "woods", "woodland", "trees", "tree", "plantation"),
    "orchard": ("orchards", "olive-grove", "grove"),
    "shrub": ("scrub", "vineyard", "shrubland"),
    "hedge": ("hedges", "hedgerow"),
    "tree-row": ("tree-line", "treeline", "shelter-belt", "shelterbelt", "windbreak"),
    "farmland": ("open", "field", "crop", "crops", "cropland", "grass", "grassland", "meadow", "pasture", "bare"),
    "suburban": ("residential", "village", "farmyard", "built-up", "industrial", "commercial", "retail"),
    "urban": ("town",),
    "water": ("lake", "pond", "reservoir"),
    "greenhouse": ("glasshouse", "greenhouse-horticulture"),
    "barn": ("building", "shed", "house", "stable"),
}
_KIND_OF_WORD = {word: kind for kind, words in _OTHER_WORDS.items() for word in words}


def scheme_kinds(name: str) -> dict[int, str]:
    return SCHEMES[name] | (_CORINE_BY_RANK if name == "corine" else {})


def codes_in(raster: RasterFile) -> set[int]:
    """Those in some patches of it."""
    windows = patches(slice(0, raster.height), slice(0, raster.width), side=256)
    codes = np.unique([raster.read(*window) for window in windows])
    return set(codes[np.isfinite(codes)].astype(int).tolist())


def scheme_of(raster: RasterFile) -> str:
    """The scheme that the file is named after, or else the only one that fits its codes, its place and its pixels."""
    codes = codes_in(raster)
    fitting = [name for name in SCHEMES if codes <= scheme_kinds(name).keys()]
    if named := [name for name in fitting if re.search(_NAME_HINTS[name], Path(raster.path).name.lower())]:
        fitting = named
    else:
        fitting = [name for name in fitting if name != "cdl" or not codes & _NLCD_FIELDS]
        if len(fitting) > 1:
            lon, lat = Mosaic.of(raster).lon_lat(raster.width / 2, raster.height / 2)
            in_usa, is_ranked = lon < -64 and lat > 17, not codes <= SCHEMES["corine"].keys()
            could_be = {"worldcover": True, "nlcd": in_usa, "cdl": in_usa}
            could_be["corine"] = not in_usa and (not is_ranked or raster.pixel_m > _CORINE_PIXEL_M / 2)
            fitting = [name for name in fitting if could_be[name]] or fitting
    # Small numbers could be anyone's, so only a name makes them CORINE's or the Cropland Data Layer's.
    is_vague = not named and fitting in (["corine"], ["cdl"]) and not any(110 < code < 999 for code in codes - {128})
    if len(fitting) != 1 or is_vague:
        doubt = ", but such small numbers could be anyone's" * is_vague
        fits = f" They fit {' and '.join(fitting)}{doubt}." if fitting else ""
        raise InputError(
            f"{raster.path}: cannot tell what its codes ({listing(map(str, sorted(codes)), most=12)}) mean.{fits} Set "
            f"clutter.classes to {', '.join(SCHEMES)}, or to a table with the columns code and class."
        )
    return fitting[0]


@lru_cache(maxsize=1024)
def kind_of(word: str) -> str:
    kind = as_choice(word)
    return _KIND_OF_WORD.get(kind, kind)


def kind_named(word: str, where: str) -> str:
    kind = kind_of(word)
    if kind not in COVERS:
        raise InputError(f"{where}: unknown class '{word}'. {suggest(kind, COVERS)}")
    return kind


def canopies_in(table: Table) -> NDArray[np.float64]:
    """Each row's own canopy_m, or NaN."""
    canopies_m = table.numbers("canopy_m")
    for index in np.flatnonzero((canopies_m < 0) | (canopies_m > 120))[:1]:
        raise InputError(f"{table.where(index)}: canopy_m should be 0 to 120.")
    return canopies_m


def covers_in(
    table: Table, classes: Mapping[str, Cover], words: Sequence[str], default_class: str | None, remedy: str
) -> list[Cover]:
    """Each row's cover: the class that its word names, with its own environment and loss_db."""
    losses_db = [None if math.isnan(each) else each for each in table.numbers("loss_db").tolist()]
    rows = list(
        zip(words, table.texts("environment"), losses_db, np.isfinite(canopies_in(table)).tolist(), strict=True)
    )
    covers: dict[tuple, Cover] = {}
    for i, row in enumerate(rows):
        if row in covers:
            continue
        (word, environment, loss_db, has_canopy), where = row, table.where(i)
        environment = environment.lower().replace("rural", "open")
        if not -60 <= (loss_db or 0) <= 100:
            raise InputError(f"{where}: loss_db should be -60 to 100.")
        if environment and environment not in hata.ENVIRONMENTS:
            raise InputError(f"{where}: unknown environment '{environment}'. {suggest(environment, hata.ENVIRONMENTS)}")
        if not (word or default_class or environment or has_canopy or loss_db is not None):
            raise InputError(f"{where} has no class. {remedy}")
        named = word or default_class
        if word and default_class and kind_of(word) not in COVERS:
            table.warnings.warn(
                "unknown-class", f"{table.source}: the unknown class '{word}' is taken as {default_class}."
            )
            named = default_class
        cover = classes[kind_named(named, where)] if named else Cover("other")
        covers[row] = replace(cover, environment=environment or cover.environment, loss_db=loss_db or 0.0)
    return [covers[row] for row in rows]


def with_canopy(cover: Cover, canopy_m: float) -> Cover:
    """NaN keeps the class's."""
    return cover if math.isnan(canopy_m) or canopy_m == cover.canopy_m else replace(cover, canopy_m=float(canopy_m))
