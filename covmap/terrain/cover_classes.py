"""What the codes of land-cover rasters, and the words in users' tables, mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from covmap.errors import InputError, listing, suggest
from covmap.plan.key_types import as_choice
from covmap.radio.clutter import COVERS, Cover
from covmap.radio.models import hata
from covmap.tables.table import Table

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
}  # fmt: skip
SCHEMES = {name: {code: kind for kind, codes in kinds.items() for code in codes} for name, kinds in _CODES.items()}
# CORINE's rasters number its 44 classes in order.
_CORINE_BY_RANK = dict(enumerate([SCHEMES["corine"][code] for code in sorted(SCHEMES["corine"]) if 0 < code < 900], 1))
_CORINE_BY_RANK |= dict.fromkeys((48, 49, 50, 128, -128), "unknown")
_NAME_HINTS = {"worldcover": "worldcover", "nlcd": "nlcd", "corine": "corine|clc"}

_OTHER_WORDS = {
    "forest": ("wood", "woods", "woodland", "trees", "tree", "plantation"),
    "orchard": ("orchards", "olive-grove", "grove"),
    "shrub": ("scrub", "vineyard", "shrubland", "hedge"),
    "farmland": ("open", "field", "crop", "crops", "cropland", "grass", "grassland", "meadow", "pasture", "bare"),
    "suburban": ("residential", "village", "farmyard", "built-up", "industrial"),
    "urban": ("town",),
    "water": ("lake", "pond", "reservoir"),
    "greenhouse": ("glasshouse", "greenhouse-horticulture"),
    "barn": ("building", "shed"),
}
_KIND_OF_WORD = {word: kind for kind, words in _OTHER_WORDS.items() for word in words}
_CLASS_COLUMNS = ("class", "cover", "landuse", "natural", "kind", "type")


def scheme_kinds(name: str) -> dict[int, str]:
    return SCHEMES[name] | (_CORINE_BY_RANK if name == "corine" else {})


def scheme_of(path: str, codes: Iterable[int]) -> str:
    """The one scheme that the file's name or its codes point to."""
    found = set(codes)
    named = [name for name, hint in _NAME_HINTS.items() if re.search(hint, Path(path).name.lower())]
    # Small numbers could be anyone's, so only the name makes them CORINE's.
    fitting = [name for name in named if found <= set(scheme_kinds(name))] or [
        name for name, kinds in SCHEMES.items() if found <= set(kinds)
    ]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: cannot tell what its codes ({listing(map(str, sorted(found)), most=12)}) mean. Set "
            f"clutter.classes to {', '.join(SCHEMES)}, or to a table with the columns code and class."
        )
    return fitting[0]


def _kind_of(word: str) -> str:
    kind = as_choice(word)
    return _KIND_OF_WORD.get(kind, kind)


def kind_named(word: str, where: str) -> str:
    kind = _kind_of(word)
    if kind not in COVERS:
        raise InputError(f"{where}: unknown class '{word}'. {suggest(kind, COVERS)}")
    return kind


def covers_in(table: Table, classes: Mapping[str, Cover], default_class: str | None, remedy: str) -> list[Cover]:
    """Each row's cover: a class, with any of environment, canopy_m and loss_db changed."""
    words: Sequence[str] = [""] * len(table)
    for column in _CLASS_COLUMNS:
        words = [word or other for word, other in zip(words, table.texts(column), strict=True)]
    environments = [word.lower().replace("rural", "open") for word in table.texts("environment")]
    numbers = {"canopy_m": table.numbers("canopy_m"), "loss_db": table.numbers("loss_db")}
    covers = []
    for i, (word, environment) in enumerate(zip(words, environments, strict=True)):
        where = table.where(i)
        own: dict = {key: float(values[i]) for key, values in numbers.items() if not np.isnan(values[i])}
        if not 0 <= own.get("canopy_m", 0) <= 120 or not -60 <= own.get("loss_db", 0) <= 100:
            raise InputError(f"{where}: canopy_m should be 0 to 120, and loss_db -60 to 100.")
        if environment and environment not in hata.ENVIRONMENTS:
            raise InputError(f"{where}: unknown environment '{environment}'. {suggest(environment, hata.ENVIRONMENTS)}")
        if environment:
            own["environment"] = environment
        if not (word or default_class or own):
            raise InputError(f"{where} has no class. {remedy}")
        named = word or default_class
        if word and default_class and _kind_of(word) not in COVERS:
            table.warnings.warn(
                "unknown-class", f"{table.source}: the unknown class '{word}' is taken as {default_class}."
            )
            named = default_class
        covers.append(replace(classes[kind_named(named, where)] if named else Cover("other"), **own))
    return covers
