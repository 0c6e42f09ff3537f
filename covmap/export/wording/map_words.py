"""What the terminal, the pages and the figure say of a map."""

from typing import Any

from covmap.errors import listing
from covmap.export.quote import Hop, Quote
from covmap.export.result import Result
from covmap.export.wording.words import counted, hectares, km2_text, money, share_text, span, years_down
from covmap.radio.budget import BAND_COUNT, BAND_STEP_DB
from covmap.radio.models.catalogue import MODELS
from covmap.radio.networks.presets import PRESETS

BAND_WORDS = ("just enough", "fair", "good", "strong")
_CHOSEN_AREA = "The colours are drawn only within a chosen area."
_TERRAIN_WORDS = {"diffraction": "terrain diffraction", "los": "line of sight only", "none": "terrain ignored"}


def title_of(result: Result) -> str:
    return result.settings.output.title or f"{PRESETS[result.settings.radio.preset].title} coverage"


def assumptions(result: Result) -> list[str]:
    """The settings that a reader of the map must know, in two lines."""
    radio, device = result.settings.radio, result.settings.device
    rate = f", SF{radio.spreading_factor}" if radio.spreading_factor else ""
    rate += "" if radio.coverage_level is None else f", coverage level {radio.coverage_level}"
    where = f"antenna buried {device.depth_m:g} m deep" if device.depth_m else f"device at {device.height_m:g} m"
    indoors = "" if device.building == "none" else f" in a {device.building}"
    shown = f", for the type {device.type}:" if device.type else ","
    return [
        f"{PRESETS[radio.preset].title}, {radio.frequency_mhz:g} MHz{rate}{shown} {where}{indoors}",
        model_words(result),
    ]


def model_words(result: Result) -> str:
    settings = result.settings
    model = MODELS[settings.model.name]
    environment = f" {settings.model.environment}" if model.environments else ""
    if settings.clutter.landcover:
        environment = " by land cover"
    elif result.has_obstacles or settings.clutter.crops:
        environment += " with clutter"
    terrain = "level ground assumed" if settings.terrain.dem == ["flat"] else _TERRAIN_WORDS[settings.model.terrain]
    calibrated = ", calibrated" if settings.is_calibrated else ""
    return f"{model.title}{environment}{calibrated}, {terrain}, {settings.area.resolution_m:g} m cells"


def _signed(value: float) -> str:
    return f"{round(value, 1):g}".replace("-", "−")


def band_labels(result: Result) -> list[str]:
    """From band 1, in dBm at the commonest kind of gateway."""
    edge_dbm = result.usual_edge_dbm
    lows = [edge_dbm + band * BAND_STEP_DB for band in range(BAND_COUNT)]
    steps = [f"{_signed(low)} to {_signed(low + BAND_STEP_DB)} dBm" for low in lows[:-1]]
    return [*steps, f"{_signed(lows[-1])} dBm or more"]


def band_captions(result: Result) -> list[str]:
    """For a legend: a word beside each band's dBm, so that the weakest is not read as failure."""
    return [f"{word.capitalize()}: {label}" for word, label in zip(BAND_WORDS, band_labels(result), strict=True)]


def band_note(result: Result) -> str:
    """What the lowest band's edge is, and for which sites the labels are off."""
    fade_db, usual_dbm = result.settings.radio.fade_margin_db, result.usual_edge_dbm
    note = f"Every colour is covered. Uncoloured: not covered with a {fade_db:g} dB fade margin."
    if result.settings.area.is_framed:
        note += f" {_CHOSEN_AREA}"
    others = [site for site in result.sites if site.edge_dbm != usual_dbm]
    if len(others) > 3:
        edges = [site.edge_dbm for site in others]
        note += f" At {len(others)} sites the bands start at {_signed(min(edges))} to {_signed(max(edges))} dBm."
    elif others:
        starts = ", ".join(f"{_signed(site.edge_dbm)} dBm for {site.name}" for site in others)
        note += f" The bands start at {starts}."
    return note


def result_lines(result: Result, by_type: bool = True) -> list[str]:
    """What follows the covered area. `by_type` is off beside `types_table`."""
    return [*field_lines(result, by_type), direction_line(result)]


def field_lines(result: Result, by_type: bool) -> list[str]:
    if not result.fields:
        return []
    least, counts = result.settings.area.min_gateways, result.fields
    twice = f" by {least} gateways" if least > 1 else ""
    buried = result.soil and result.soil.fields_at_own_depth
    own = f" Buried at a depth of their own: {buried:,}." if buried else ""
    share = share_text(result.covered_fraction or 0)
    if not result.device_types:
        return [f"Fields: {share} covered{twice}; {counts.covered:,} of {counts.count:,} wholly.{own}"]
    kinds = ", ".join(f"{name} {share_text(each)}" for name, each in result.shares_by_type.items())
    lines = [f"Fields: {' and '.join(extent_covered(result))} are covered.{own}"]
    return [*lines, f"By type: {kinds}."] if by_type else lines


def extent_covered(result: Result, whose: str = "") -> list[str]:
    """Such as "96.2 of 110 ha" and "all 14 devices"."""
    parts, every = [], f"all of {whose}" if whose else "all "
    if result.field_table and (area := result.field_table.hectares).total:
        some = hectares(area.covered, down=True).removesuffix("\u00a0ha") if area.covered else "none"
        parts.append((every if area.covered == area.total else f"{some} of {whose}") + hectares(area.total))
    if devices := result.devices:
        some = every if devices.covered == devices.total > 1 else f"{devices.covered:,} of {whose}"
        parts.append(some + counted(int(devices.total), "device"))
    return parts


def direction_line(result: Result) -> str:
    """Which direction limits the map, since that decides what is worth buying."""
    radio, sites = result.settings.radio, result.sites
    window = f" ({radio.downlink_window.upper()})" if radio.downlink_window else ""
    names = {"uplink": "uplink", "downlink": f"downlink{window}"}
    if radio.link != "both":
        return f"Only the {names[radio.link]} is mapped."
    downlinks = sum(site.deciding_direction == "downlink" for site in sites)
    if 0 < downlinks < len(sites):
        return (
            f"The {names['downlink']} limits the map at {downlinks:,} of {len(sites):,} sites, the uplink at the rest."
        )
    weaker, stronger = ("downlink", "uplink") if downlinks else ("uplink", "downlink")
    gaps_db = [abs((site.uplink_max_loss_db or 0) - (site.downlink_max_loss_db or 0)) for site in sites]
    return f"The {names[weaker]} limits the map; the {names[stronger]} has {span(gaps_db, 1)} dB more margin."


def types_table(result: Result) -> tuple[list[str], list[list[str]]]:
    """Headings and rows, without the columns that say nothing."""
    rows = []
    for name, kind in result.device_types.items():
        row = {"Device type": name, "Count": kind.count and f"{kind.count:,}"}
        row["Covered"] = None if kind.covered_fraction is None else share_text(kind.covered_fraction)
        if years := kind.battery_years:
            row["Battery years"] = span([years_down(years.shortest), years_down(years.longest)])
            row["Typically"] = f"{years_down(years.median):g}"
        rows.append(row)
    headings = list(dict.fromkeys(key for row in rows for key, text in row.items() if text))
    return headings, [[row.get(key) or "" for key in headings] for row in rows]


def sensor_lines(result: Result, by_type: bool = True) -> list[str]:
    """The soil, battery life and gateway load."""
    lines = []
    if soil := result.soil:
        lines.append(f"Buried {span(soil.depth_m)} m deep: the soil takes {span(soil.loss_db, 0)} dB.")
    traffic = result.traffic
    lives = {f"Battery, {name}": (kind.battery_years, kind.interval_min) for name, kind in result.device_types.items()}
    lives = lives if by_type else {}
    if traffic and not result.device_types:
        lives["Battery"] = traffic.battery_years, None if traffic.is_mixed else traffic.interval_min
    for heading, (years, interval_min) in lives.items():
        if years:
            typical = f", typically {years_down(years.median):g}" if years.shortest < years.longest else ""
            every = f", with a message every {interval_min:g} min" if interval_min else ""
            shown = span([years_down(years.shortest), years_down(years.longest)])
            lines.append(f"{heading}: about {shown} years{typical}{every}.")
    if traffic and (busiest := traffic.busiest):
        share = busiest.collision_fraction or 0
        lost = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        lines.append(
            f"Busiest gateway: {busiest.name} hears {busiest.devices_heard:,.0f} of {traffic.devices:,} devices, "
            f"and loses {lost} of packets to collisions."
        )
    lines += crop_lines(result)
    if result.assumed:
        lines.append(f"This rests on assumed figures: summary.json lists {len(result.assumed)} under 'assumed'.")
    return lines


def crop_lines(result: Result) -> list[str]:
    """Which antennas a full-grown crop hides, and the post that would clear it."""
    names: dict[tuple[str, float], dict[str, None]] = {}
    for sensor in result.under_crop:
        names.setdefault((sensor.crop, sensor.post_m), {})[sensor.name] = None
    return [
        f"Under full-grown {crop}, which the plan allows for: {listing(each, most=12)}. "
        f"An antenna on a post of {post_m:g} m would clear it."
        for (crop, post_m), each in names.items()
    ]


def quote_lines(quote: Quote | None) -> list[str]:
    if not quote or not quote.lines:
        return []
    once, yearly, total, taxed = (
        money(amount, quote.currency) for amount in (quote.once, quote.yearly, quote.total, quote.total_with_tax)
    )
    words = f"{once} once and {yearly} a year, which is {total} over {counted(quote.years, 'year')}"
    lines = [f"Total cost: {words if quote.yearly else total}{f', or {taxed} with tax' if quote.tax else ''}."]
    return [*lines, f"Not yet priced: {listing(quote.unpriced)}."] if quote.unpriced else lines


def hop_verdict(hop: Hop) -> str:
    if hop.backhaul == "cable":
        return "It stands at the hub, and needs only a cable."
    if hop.is_clear:
        return f"{hop.length_km:.1f} km, and clear by {hop.clearance_m:.1f} m."
    state = "could not be checked" if hop.clearance_m is None else f"is blocked by {-hop.clearance_m:.1f} m"
    so = "it uses the mobile network" if hop.backhaul else "it has no way to the internet"
    taller = f" A mast of {hop.clear_from_m:g} m would clear it." if hop.clear_from_m else ""
    return f"{hop.length_km:.1f} km. The hop {state}, so {so}.{taller}"


def calibration_caption(result: Result) -> str | None:
    """Such as "Calibrated on drive.csv (812 spots), error 7.4 dB"."""
    if not result.settings.is_calibrated:
        return None
    survey = result.settings.calibration
    if survey.error_db is None:
        return f"Calibrated on a survey, error {result.settings.model.sigma_db:.1f} dB"
    spots = f" ({counted(survey.spots, 'spot')})" if survey.spots else ""
    error = f"{survey.error_db:.1f} dB"
    if survey.offset_error_db is not None:
        error = f"expected to be {error}"
    elif survey.near_error_db is not None:
        error = f"{survey.near_error_db:.1f} dB near the route, {error} elsewhere"
    return f"Calibrated on {survey.survey or 'a survey'}{spots}, error {error}"


def accuracy_in_words(result: Result) -> str:
    """For a reader who is no radio engineer."""
    if not result.settings.is_calibrated:
        return (
            "No survey has checked this map. Such maps are typically about 11 dB off, which is a factor of two in "
            "range, so test the weakest places before buying."
        )
    survey = result.settings.calibration
    spots = f" of {counted(survey.spots, 'spot')}" if survey.spots else ""
    reach = f", up to {survey.distances_km[1]:.3g} km from a gateway" if survey.distances_km else ""
    error_db = result.settings.model.sigma_db if survey.error_db is None else survey.error_db
    if survey.offset_error_db is not None:
        return (
            f"The map is adjusted to a short survey{spots}{reach}. That gives its overall level to within about "
            f"{survey.offset_error_db:.1f} dB, and a single place is expected to be about {error_db:.1f} dB off."
        )
    near = "" if survey.near_error_db is None else f", and {survey.near_error_db:.1f} dB near the surveyed route"
    return (
        f"The map is calibrated on a survey{spots}{reach}. At places left out of the fit it was typically "
        f"{error_db:.1f} dB off{near}."
    )


def basis_of(result: Result) -> str:
    if result.settings.is_calibrated:
        return "A prediction, adjusted to a survey's measurements."
    return "A prediction, not a measurement. It has not been checked on site."


def limits_in_words(
    result: Result, is_hatched: bool, has_band_note: bool = False, station: str = "gateway"
) -> list[str]:
    """What a customer should know. Beside `band_note`, it leaves out what that says."""
    settings, fields, limits = result.settings, result.field_table, list(result.limits)
    if settings.terrain.dem == ["flat"] or settings.model.terrain == "none":
        limits.append("Hills were not taken into account, so ground behind one may get less signal than shown.")
    if settings.area.is_framed and fields and not has_band_note:
        limits.append(_CHOSEN_AREA)
    if is_hatched:
        limits.append("The lie of the land is not known on the way to hatched ground, so nothing is promised there.")
    if unmapped := fields and sum(share > 0 for share in fields.columns["unmapped_fraction"]):
        unknown = " or where the lie of the land is not known" if result.unknown_km2 else ""
        limits.append(
            f"Ground over {settings.area.radius_km:g} km from every {station}{unknown} was not assessed, and "
            f"counts as not covered. That affects {counted(unmapped, 'field')}."
        )
    if (soil := result.soil) and soil.fields_at_own_depth:
        sensor = f"buried {soil.map_depth_m:g} m deep" if soil.map_depth_m else "above the ground"
        limits.append(f"The colours are for a sensor {sensor}. Fields with a depth of their own are judged at that.")
    return limits


def comparison_lines(summary: dict[str, Any]) -> list[str]:
    """What the terminal and the page say first, from what comparison.json holds."""
    a, b, lines = summary["a"], summary["b"], []
    if a["covers"] and b["covers"]:
        lines.append(f"A covers {a['covers']}. B covers {b['covers']}.")
    kinds = [
        f"{name} {'stays at' if before == share else f'goes from {share_text(before)} to'} {share_text(share)}"
        for name, share in b["device_types"].items()
        if (before := a["device_types"].get(name)) is not None
    ]
    if kinds:
        lines.append(f"By type, {', '.join(kinds)}.")
    elif None not in (shares := (a["covered_fraction"], b["covered_fraction"])):
        lines.append(f"The fields go from {share_text(shares[0])} to {share_text(shares[1])} covered.")
    steps = [field["covered_fraction_b"] - field["covered_fraction_a"] for field in summary["fields"]]
    better, worse = sum(step > 1e-6 for step in steps), sum(step < -1e-6 for step in steps)
    if better or worse:
        rows = " pairs of field and type" if kinds else ""
        lines[-1] += f" Of {len(steps):,}{rows}, coverage grows on {better:,} and shrinks on {worse:,}."
    gained, lost, both = (km2_text(summary[f"{key}_km2"]) for key in ("gained", "lost", "both"))
    lines.append(
        f"From A to B, {gained} {'of the whole map ' * bool(lines)}is gained and {lost} lost. Both cover {both}."
    )
    if (mean_db := summary["mean_margin_change_db"]) is not None:
        change = f"{abs(mean_db):.1f} dB {'better' if mean_db > 0 else 'worse'}" if abs(mean_db) >= 0.05 else "the same"
        lines.append(f"Where both cover, the margin of B is {change} on average.")
    return lines
