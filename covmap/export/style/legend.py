"""The colours and words that the page, the figure and the GeoTIFFs share."""

import math
import re
from collections import Counter
from typing import Any

from covmap.export.content import MapContent
from covmap.export.wording.calibration_words import calibration_caption
from covmap.export.wording.words import counted
from covmap.plan.sections.land import FRAMING_KEYS
from covmap.radio.budget import BAND_COUNT, BAND_STEP_DB
from covmap.radio.models.catalogue import MODELS
from covmap.radio.networks.presets import PRESETS

PALETTES = {
    "classic": ("#e3261f", "#2a5fe0", "#ffdf1b", "#1fae3f"),
    # Steps of viridis: lightness alone tells them apart.
    "colour-blind": ("#440154", "#31688e", "#35b779", "#fde725"),
}
PRINT_COLOURS = ("#fff23d", "#8fdc3a", "#00a05a", "#004d1f")
"""The proposal's bands. None is red, which a customer reads as failure, and they darken evenly for a grey printer."""
BAND_WORDS = ("just enough", "fair", "good", "strong")
CHOSEN_AREA = "The colours are drawn only within a chosen area."
VIRIDIS = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
SITE_COLOURS = ("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#f0e442", "#56b4e9", "#d55e00", "#333333")
CHANCES = (0.5, 0.75, 0.9, 0.95, 0.99)
IN_SIGHT = ("#e69f00", "A site is in sight")
MOST_SITES_WITH_RINGS = 5
UNKNOWN_COLOUR = "#3c3c3c"
UNKNOWN_LABEL = "Hatched: terrain unknown"
_TERRAIN_WORDS = {"diffraction": "terrain diffraction", "los": "line of sight only", "none": "terrain ignored"}


def band_colours(palette: str) -> tuple[str, ...]:
    """From band 1, the weakest."""
    return PALETTES[palette]


def rgba(colour: str) -> tuple[int, int, int, int]:
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16), 255


def signed(value: float) -> str:
    return f"{round(value, 1):g}".replace("-", "−")


def band_labels(summary: dict[str, Any]) -> list[str]:
    """From band 1, in dBm at the commonest kind of gateway."""
    lows = [usual_edge_dbm(summary) + band * BAND_STEP_DB for band in range(BAND_COUNT)]
    steps = [f"{signed(low)} to {signed(low + BAND_STEP_DB)} dBm" for low in lows[:-1]]
    return [*steps, f"{signed(lows[-1])} dBm or more"]


def band_captions(summary: dict[str, Any]) -> list[str]:
    """For a legend: a word beside each band's dBm, so that the weakest is not read as failure."""
    return [f"{word.capitalize()}: {label}" for word, label in zip(BAND_WORDS, band_labels(summary), strict=True)]


def band_note(summary: dict[str, Any]) -> str:
    """What the lowest band's edge is, and for which sites the labels are off."""
    usual_dbm = usual_edge_dbm(summary)
    fade_db = summary["settings"]["radio"]["fade_margin_db"]
    note = f"Every colour is covered. Uncoloured: not covered with a {fade_db:g} dB fade margin."
    if summary["settings"]["area"].keys() & FRAMING_KEYS:
        note += f" {CHOSEN_AREA}"
    others = [site for site in summary["sites"] if site["edge_dbm"] != usual_dbm]
    if len(others) > 3:
        edges = [site["edge_dbm"] for site in others]
        note += f" At {len(others)} sites the bands start at {signed(min(edges))} to {signed(max(edges))} dBm."
    elif others:
        starts = ", ".join(f"{signed(site['edge_dbm'])} dBm for {site['name']}" for site in others)
        note += f" The bands start at {starts}."
    return note


def title_of(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    return settings["output"].get("title") or f"{PRESETS[settings['radio']['preset']].title} coverage"


def assumptions(summary: dict[str, Any]) -> list[str]:
    """The settings that a reader of the map must know, in two lines."""
    radio, device = summary["settings"]["radio"], summary["settings"]["device"]
    factor = f", SF{radio['spreading_factor']}" if "spreading_factor" in radio else ""
    factor += f", coverage level {radio['coverage_level']}" if "coverage_level" in radio else ""
    depth_m = device.get("depth_m")
    where = f"antenna buried {depth_m:g} m deep" if depth_m else f"device at {device['height_m']:g} m"
    indoors = "" if device["building"] == "none" else f" in a {device['building']}"
    title = PRESETS[radio["preset"]].title
    return [f"{title}, {radio['frequency_mhz']:g} MHz{factor}, {where}{indoors}", model_words(summary)]


def model_words(summary: dict[str, Any]) -> str:
    settings = summary["settings"]
    model = MODELS[settings["model"]["name"]]
    environment = f" {settings['model']['environment']}" if model.environments else ""
    if settings["clutter"].keys() & {"landcover", "polygons"}:
        environment = " by land cover" if "landcover" in settings["clutter"] else f"{environment} with clutter"
    flat = settings["terrain"]["dem"] == ["flat"]
    terrain = "level ground assumed" if flat else _TERRAIN_WORDS[settings["model"]["terrain"]]
    name = f"{model.title}{environment}" + ", calibrated" * bool(calibration_caption(summary))
    return f"{name}, {terrain}, {settings['area']['resolution_m']:g} m cells"


def ring_radii_km(summary: dict[str, Any]) -> list[float]:
    """The plan's rings, or a few round ones within the radius: two each where sites are several."""
    settings = summary["settings"]
    if "rings_km" in settings["output"]:
        return settings["output"]["rings_km"]
    radius_km = settings["area"]["radius_km"]
    steps = [step * 10.0**power for power in range(-3, 3) for step in (1, 2, 2.5, 5)]
    step_km = max((step for step in steps if step <= radius_km / 3), default=radius_km)
    count = int(radius_km / step_km + 1e-9) if len(summary["sites"]) == 1 else 2
    return [round(step_km * i, 4) for i in range(1, count + 1)]


def usual_edge_dbm(summary: dict[str, Any]) -> float:
    return Counter(site["edge_dbm"] for site in summary["sites"]).most_common(1)[0][0]


def xml_text(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)


def direction_line(summary: dict[str, Any]) -> str:
    """Which direction limits the map, since that decides what is worth buying."""
    radio, sites = summary["settings"]["radio"], summary["sites"]
    window = f" ({radio['downlink_window'].upper()})" if "downlink_window" in radio else ""
    names = {"uplink": "uplink", "downlink": f"downlink{window}"}
    if radio["link"] != "both":
        return f"Only the {names[radio['link']]} is mapped."
    downlinks = sum(site["deciding_direction"] == "downlink" for site in sites)
    if 0 < downlinks < len(sites):
        return (
            f"The {names['downlink']} limits the map at {downlinks:,} of {len(sites):,} sites, the uplink at the rest."
        )
    weaker, stronger = ("downlink", "uplink") if downlinks else ("uplink", "downlink")
    gaps_db = sorted(round(site[f"{stronger}_max_loss_db"] - site[f"{weaker}_max_loss_db"], 1) for site in sites)
    gap = f"{gaps_db[0]:g}" + f" to {gaps_db[-1]:g}" * (gaps_db[-1] > gaps_db[0])
    return f"The {names[weaker]} limits the map; the {names[stronger]} bears {gap} dB more."


def result_lines(summary: dict[str, Any]) -> list[str]:
    """What the terminal, the page and the picture say after the covered area."""
    return [*field_lines(summary), direction_line(summary)]


def field_lines(summary: dict[str, Any]) -> list[str]:
    if "fields" not in summary:
        return []
    least, counts = summary["settings"]["area"]["min_gateways"], summary["fields"]
    twice = f" by {least} gateways" if least > 1 else ""
    share = math.floor(summary["covered_fraction"] * 1000 + 1e-6) / 1000  # so that nearly all is never 100%
    buried = summary.get("soil", {}).get("fields_at_own_depth")
    own = f" Buried at a depth of their own: {buried:,}." if buried else ""
    return [f"Fields: {share:.1%} covered{twice}; {counts['covered']:,} of {counts['count']:,} wholly.{own}"]


def basis_of(summary: dict[str, Any]) -> str:
    if calibration_caption(summary):
        return "A prediction, adjusted to a survey's measurements."
    return "A prediction, not a measurement. It has not been checked on site."


def limits_in_words(content: MapContent, is_hatched: bool) -> list[str]:
    settings, limits = content.summary["settings"], list(content.summary.get("limits", ()))
    if settings["terrain"]["dem"] == ["flat"] or settings["model"]["terrain"] == "none":
        limits.append("Hills were not taken into account, so ground behind one may get less signal than shown.")
    if settings["area"].keys() & FRAMING_KEYS and content.fields:
        limits.append(CHOSEN_AREA)
    if is_hatched:
        limits.append("The lie of the land is not known on the way to hatched ground, so nothing is promised there.")
    if unmapped := content.fields and sum(share > 0 for share in content.fields.columns["unmapped_fraction"]):
        unknown = " or where the lie of the land is not known" * bool(content.summary["unknown_km2"])
        limits.append(
            f"Ground over {settings['area']['radius_km']:g} km from every gateway{unknown} was not assessed, and "
            f"counts as not covered. That affects {counted(unmapped, 'field')}."
        )
    soil = content.summary.get("soil", {})
    if soil.get("fields_at_own_depth"):
        sensor = f"buried {soil['map_depth_m']:g} m deep" if soil["map_depth_m"] else "above the ground"
        limits.append(f"The colours are for a sensor {sensor}. Fields with a depth of their own are judged at that.")
    return limits
