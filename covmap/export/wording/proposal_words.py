"""What the proposal says: the answer, what was assumed, and how sure it is."""

import numpy as np

from covmap.export.proposal.offer import Offer
from covmap.export.result import FieldTable, Result
from covmap.export.wording.map_words import BAND_WORDS, accuracy_in_words, model_words
from covmap.export.wording.words import counted, percent_down, span
from covmap.radio.budget import BAND_STEP_DB
from covmap.radio.delivery import delivery_probability
from covmap.radio.networks.presets import PRESETS

_MOST_LETTERS_OF_NAMES = 190
_NOUNS = {"field": "field", "point": "sensor position", "track": "track"}


def noun_of(fields: FieldTable) -> str:
    kinds = set(fields.columns["kind"])
    return _NOUNS[kinds.pop()] if len(kinds) == 1 else "place"


def answer(result: Result, fields: FieldTable, offer: Offer) -> str:
    new, existing = offer.masts - offer.existing_masts, offer.existing_masts
    gateways = counted(offer.masts, "gateway")
    if existing:
        gateways = f"{gateways} ({new:,} new, {existing:,} in place)" if new else f"The {gateways} in place"
    share, noun = result.covered_fraction or 0, noun_of(fields)
    hectares = sum(area or 0 for area in fields.columns["area_ha"])
    whole = f"your {_hectares(hectares)}" if noun == "field" else f"your {counted(len(fields.shapes), noun)}"
    part = "all" if share == 1 else percent_down(share, 1) if share else "none"
    least = result.settings.area.min_gateways
    twice = f", counting only what reaches {least} gateways" * (least > 1)
    soil = result.soil
    buried = f", for sensors buried {span(soil.depth_m)}\u00a0m deep" if soil and soil.map_depth_m else ""
    words = f"{gateways} {'is' if offer.masts == 1 else 'are'} predicted to cover {part} of {whole}{buried}{twice}."
    if offer.target and share < offer.target - 1e-9:
        words += f" That is short of the aim of {offer.target * 100:g}%."
    return words


def gaps(fields: FieldTable) -> list[tuple[str, str]]:
    """A heading and the names, for the fields that get nothing and for those that get some."""
    pairs = list(zip(fields.columns["name"], fields.columns["covered_fraction"], strict=True))
    dark = [name for name, share in pairs if share == 0]
    partly = [f"{name} ({percent_down(share)})" for name, share in pairs if 0 < share < 1]
    kinds = (("Not covered", dark), ("Partly covered", partly))
    return [(f"{title}, {counted(len(names), noun_of(fields))}", _some_of(names)) for title, names in kinds if names]


def thin_margins(fields: FieldTable) -> str:
    pairs = zip(fields.columns["covered_fraction"], fields.columns["worst_margin_db"], strict=True)
    thin = sum(share == 1 and (margin_db or 0) < BAND_STEP_DB for share, margin_db in pairs)
    return f"In {counted(thin, f'fully covered {noun_of(fields)}')} the weakest spot has just enough signal." * bool(
        thin
    )


def assumed(result: Result) -> list[tuple[str, str]]:
    settings = result.settings
    radio, device, soil = settings.radio, settings.device, result.soil
    factor = f", at spreading factors up to {radio.spreading_factor}" if radio.spreading_factor else ""
    if radio.coverage_level is not None:
        factor = f", at coverage levels up to {radio.coverage_level}"
    ways = {"both": "in both directions", "uplink": "from sensor to gateway", "downlink": "from gateway to sensor"}
    height = f"{device.height_m:g} m above the ground"
    if soil:
        others = f" where a depth is given, and otherwise {height}" * (not soil.map_depth_m)
        height = f"buried {span(soil.depth_m)} m deep{others}"
    indoors = "" if device.building == "none" else f", inside a {device.building.replace('-', ' ')}"
    foliage = f", behind {device.foliage_m:g} m of foliage" * bool(device.foliage_m)
    gains = span([site.gain_dbi for site in result.sites])
    rows = [
        ("Network", f"{PRESETS[radio.preset].title} at {radio.frequency_mhz:g} MHz{factor}."),
        (
            "Covered means",
            f"Messages get through {ways[radio.link]}, with {radio.fade_margin_db:g} dB of signal in reserve.",
        ),
        (
            "Sensors",
            f"The antenna is {height}{indoors}{foliage}. They send at {device.power_dbm:g} dBm "
            f"through an antenna of {device.gain_dbi:g} dBi.",
        ),
        ("Gateways", f"An antenna of {gains} dBi stands at the top of each mast."),
    ]
    if soil:
        words = f"With {soil.clay_fraction:.0%} clay and {soil.moisture:.0%} water by volume, it takes "
        rows.append(("Soil", f"{words}{span(soil.loss_db, 0)} dB of the signal. Wetter soil takes more."))
    has_cover = settings.clutter.landcover or settings.clutter.polygons
    cover = "Woods and built-up land are taken from a map." if has_cover else "No map of woods or buildings was used."
    return [*rows, ("Method", f"{model_words(result)}. {cover}")]


def how_sure(result: Result, fields: FieldTable) -> list[str]:
    settings, columns, noun = result.settings, fields.columns, noun_of(fields)
    edge, strong = np.minimum(
        100 * delivery_probability(np.array([0, 99]), settings.radio.fade_margin_db, settings.model), 99
    )
    sentences = [
        f"{accuracy_in_words(result)} One step of the map's colours is {BAND_STEP_DB:g} dB.",
        f"Counting that error, about {edge:.0f} messages in 100 are expected to arrive from the outer edge of "
        f"“{BAND_WORDS[0]}”, and up to {strong:.0f} where the signal is strong.",
    ]
    shares, margins_db = columns["covered_fraction"], columns["worst_margin_db"]
    whole = [margin or 0 for share, margin in zip(shares, margins_db, strict=True) if share == 1]
    if whole and settings.area.min_gateways == 1:  # the margin is the best gateway's alone
        stay = sum(margin >= BAND_STEP_DB for margin in whole)
        some = f"{stay:,} of the {counted(len(whole), f'fully covered {noun}')}" if stay else f"no {noun}"
        sentences.append(f"Were the signal one step weaker everywhere, {some} would stay fully covered.")
    return sentences


def size_of(area_ha: float | None, length_km: float | None) -> str:
    return _hectares(area_ha) if area_ha else f"{length_km:,.2f} km" if length_km else ""


def _hectares(area_ha: float) -> str:
    return f"{area_ha:,.{0 if area_ha >= 100 else 1 if area_ha >= 1 else 2}f}\u00a0ha"


def _some_of(names: list[str]) -> str:
    shown = names[:1]
    while len(shown) < len(names) and len(", ".join(names[: len(shown) + 1])) <= _MOST_LETTERS_OF_NAMES:
        shown = names[: len(shown) + 1]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more, listed further on." if rest else ".")
