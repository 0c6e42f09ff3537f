"""The list of path-loss models. A new model is one function and one entry here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

from covmap.errors import InputError, Message, suggest
from covmap.radio.models import hata, indoor, lee, log_distance, m1225, sui, walfisch_ikegami
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Values

Span = tuple[float, float]
LEAST_KNOWN_HEIGHT_M = 0.2
"""No survey that covmap knows of has a lower device."""


@dataclass(frozen=True)
class Model:
    title: str
    loss_db: Callable[..., Values]
    """Takes distance_m, frequency_mhz, gateway_height_m, device_height_m, environment and the options."""
    source: str
    environments: tuple[str, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    options: tuple[str, ...] = ()
    """The keys of the plan's [model] table that the function takes."""
    fitted: Mapping[str, Span] = field(default_factory=dict)
    """The spans of frequency_mhz, gateway_height_m, device_height_m and distance_km it was fitted for."""
    sigmas_db: Mapping[str, float | None] = field(default_factory=dict)
    """The shadowing that its source gives, by environment."""
    highest_effective_m: float = 200.0
    """The most that terrain may lift a mast to. The formula does not hold beyond."""
    is_indoor: bool = False
    reads_profile: str = ""
    """The name of its method, if it reads each path's whole profile. `loss_db` is then the loss over level ground."""
    least_height_m: float = LEAST_KNOWN_HEIGHT_M
    """A lower antenna is evaluated at this height, and loses 6 dB more for each decade below it."""
    has_own_clutter: bool = False
    """Whether it counts the land cover's woods itself."""
    caveat: Message | None = None
    """What every uncalibrated use of it should say."""

    def environment_named(self, name: str) -> str:
        if not self.environments:
            return ""
        name = self.aliases.get(name, name)
        if name not in self.environments:
            raise InputError(f"{self.title} has no environment '{name}'. {suggest(name, self.environments)}")
        return name


def _over_level_ground(module: str) -> Callable[..., Values]:
    """Imported when first called, so that a formula's run loads none of a profile method's compiled code."""
    return partial(_level_loss_db, f"covmap.radio.models.{module}")


def _level_loss_db(module: str, *arguments: Any, **options: Any) -> Values:
    return import_module(module).level_loss_db(*arguments, **options)


_HATA_SPANS = {"gateway_height_m": (30, 200), "device_height_m": (1, 10), "distance_km": (1, 20)}
_P1812_OPTIONS = ("clutter_m", "refractivity", "refractivity_lapse", "polarisation", "time_percent", "location_percent")

MODELS = {
    "hata": Model(
        "Hata",
        hata.hata_loss_db,
        source="Hata 1980, as given by Worgu and Samuel; ITU-R P.529 past 20 km",
        environments=hata.ENVIRONMENTS,
        aliases={"rural": "open"},
        options=("beyond_20km",),
        fitted={"frequency_mhz": (150, hata.HIGHEST_HATA_MHZ), **_HATA_SPANS},
    ),
    "cost231-hata": Model(
        "COST-231 Hata",
        hata.cost231_hata_loss_db,
        source="COST 231, with Hata's corrections outside towns",
        environments=hata.ENVIRONMENTS,
        aliases={"rural": "open"},
        options=("beyond_20km",),
        fitted={"frequency_mhz": (hata.HIGHEST_HATA_MHZ, 2000), **_HATA_SPANS},
    ),
    "lee": Model(
        "Lee",
        lee.lee_loss_db,
        source="Lee's area-to-area model; corrections from Mohammed and Jaafar 2012",
        environments=lee.ENVIRONMENTS,
        aliases={"rural": "open", "urban": "philadelphia", "large-city": "tokyo"},
        options=("reference",),
        fitted={"frequency_mhz": (150, 2000), "device_height_m": (1, 10), "distance_km": (1.6, 16)},
    ),
    "itm": Model(
        "Longley-Rice",
        _over_level_ground("itm.loss"),
        source="Hufford, The ITS Irregular Terrain Model, version 1.2.2: The Algorithm",
        options=(
            "climate",
            "ground_permittivity",
            "ground_conductivity_s_m",
            "refractivity",
            "polarisation",
            "time_percent",
            "location_percent",
            "situation_percent",
            "variability_mode",
        ),
        fitted={
            "frequency_mhz": (40, 10_000),
            "gateway_height_m": (1, 1000),
            "device_height_m": (1, 1000),
            "distance_km": (1, 1000),
        },
        reads_profile="itm",
        least_height_m=0.5,
        caveat=Message(
            "model-caveat",
            "Longley-Rice knows nothing of trees and buildings beyond those in [clutter], and was 14 to 22 dB too "
            'hopeful on real surveys. Draw maps from a calibrated plan, or set model.name = "blend". '
            "It is least sure where a steep or near slope hides an antenna.",
            "This method ignores trees and buildings, so real coverage is likely to be much smaller.",
        ),
    ),
    "p1812": Model(
        "ITU-R P.1812",
        _over_level_ground("p1812.loss"),
        source="Recommendation ITU-R P.1812",
        options=_P1812_OPTIONS,
        fitted={
            "frequency_mhz": (30, 6000),
            "gateway_height_m": (1, 3000),
            "device_height_m": (1, 3000),
            "distance_km": (0.25, 3000),
        },
        reads_profile="p1812",
        least_height_m=1,
        has_own_clutter=True,
    ),
    "blend": Model(
        "Blend of P.1812 and Hata",
        _over_level_ground("blend"),
        source="The mean of p1812 and hata; its form was chosen on four surveys",
        environments=hata.ENVIRONMENTS,
        aliases={"rural": "open"},
        options=(*_P1812_OPTIONS, "beyond_20km"),
        fitted={"frequency_mhz": (150, 2000), "distance_km": (0.25, 20)},
        highest_effective_m=100,
        reads_profile="blend",
    ),
    "tuned-hata": Model(
        "Tuned Hata",
        partial(hata.hata_loss_db, e0_db=54.36, beta=0.887),
        source="Mohammed and Jaafar 2012; its defaults are their fit to a district of Baghdad",
        environments=hata.ENVIRONMENTS,
        aliases={"rural": "open"},
        options=("e0_db", "beta", "beyond_20km"),
        fitted={"frequency_mhz": (150, hata.HIGHEST_HATA_MHZ), **_HATA_SPANS},
    ),
    "walfisch-ikegami": Model(
        "COST-231 Walfisch-Ikegami",
        walfisch_ikegami.walfisch_ikegami_loss_db,
        source="COST 231",
        environments=walfisch_ikegami.ENVIRONMENTS,
        aliases={"urban": "suburban"},
        options=("building_height_m", "building_spacing_m", "street_width_m", "street_angle_deg"),
        fitted={
            "frequency_mhz": (800, 2000),
            "gateway_height_m": (4, 50),
            "device_height_m": (1, 3),
            "distance_km": (0.02, 5),
        },
        highest_effective_m=50,
    ),
    "log-distance": Model(
        "Log-distance",
        log_distance.log_distance_loss_db,
        source="El Chall and others 2019 (Lebanon), Petäjäjärvi and others 2015 (Oulu), Jörke and others 2017",
        environments=log_distance.ENVIRONMENTS,
        aliases={"rural": "lebanon-rural", "open": "lebanon-rural", "suburban": "oulu", "urban": "dortmund"},
        options=("intercept_db", "slope_db", "height_slope_db", "mast_slope_db", "reference_mast_m"),
        fitted={"frequency_mhz": (430, 930)},
        highest_effective_m=1.0,  # its mast term is of the mast itself, not of the hill under it
        sigmas_db={name: line.sigma_db for name, line in log_distance.LINES.items()},
    ),
    "sui": Model(
        "SUI",
        sui.sui_loss_db,
        source="Erceg and others, IEEE 802.16.3c-01/29",
        environments=sui.ENVIRONMENTS,
        aliases={"rural": "terrain-c", "open": "terrain-c", "quasi-open": "terrain-c", "suburban": "terrain-b"},
        fitted={
            "frequency_mhz": (1900, 4000),
            "gateway_height_m": (10, 80),
            "device_height_m": (2, 10),
            "distance_km": (0.1, 8),
        },
        sigmas_db=sui.SIGMAS_DB,
        highest_effective_m=80,
    ),
    "m1225": Model(
        "ITU-R M.1225",
        m1225.m1225_loss_db,
        source="ITU-R M.1225, Annex 2",
        environments=m1225.ENVIRONMENTS,
        aliases={"suburban": "pedestrian"},
        options=("building_height_m",),
        fitted={"frequency_mhz": (1800, 2200)},
        sigmas_db=dict.fromkeys(m1225.ENVIRONMENTS, 10.0),
    ),
    "indoor": Model(
        "Indoor",
        indoor.indoor_loss_db,
        source="COST 231 multi-wall, ITU-R P.1238, WINNER II A1, 3GPP TR 36.814, IEEE 802.11n, El Chall 2019",
        environments=indoor.ENVIRONMENTS,
        aliases={"suburban": "cost231"},
        options=("walls", "floors"),
        fitted={"distance_km": (0.001, 0.1)},
        sigmas_db=indoor.SIGMAS_DB,
        is_indoor=True,
        least_height_m=0,
    ),
    "free-space": Model(
        "Free space",
        lambda distance_m, frequency_mhz, *_: free_space_loss_db(distance_m, frequency_mhz),
        source="Friis",
        least_height_m=0,
    ),
}


def model_named(name: str) -> Model:
    if name not in MODELS:
        raise InputError(f"Unknown model '{name}'. {suggest(name, MODELS)}")
    return MODELS[name]


def model_at(name: str, frequency_mhz: float) -> Model:
    """Above its own frequencies, Hata goes on as COST-231 Hata."""
    return model_named("cost231-hata" if name == "hata" and frequency_mhz > hata.HIGHEST_HATA_MHZ else name)


def name_of(model: Model) -> str:
    return next(name for name, each in MODELS.items() if each is model)
