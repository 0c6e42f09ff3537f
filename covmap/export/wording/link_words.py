"""A link's findings in sentences, for the terminal and the picture."""

from typing import Any

from covmap.errors import listing
from covmap.export.wording.words import counted, years_down

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def verdict(summary: dict[str, Any]) -> str:
    margin_db, direction = summary["margin_db"], summary["deciding_direction"]
    outcome = f"closes with {margin_db:.1f} dB to spare" if margin_db >= 0 else f"falls {-margin_db:.1f} dB short"
    if summary["settings"]["model"]["terrain"] == "los" and not summary["los"]:
        outcome = "is blocked"
    factor = f" The lowest spreading factor that closes it is SF{summary['min_sf']}." if summary["min_sf"] else ""
    if summary.get("ce_level") is not None:
        factor = f" It needs coverage level {summary['ce_level']}."
    years = summary.get("battery_years")
    rate = f", at {summary['rate_used']}" if summary.get("rate_used") else ""
    battery = f" The battery lasts about {years_down(years):g} years{rate}." if years else ""
    return f"The link {outcome}; the {direction} decides.{factor}{battery}"


def obstacle_words(summary: dict[str, Any]) -> str:
    sight = "The path is in line of sight." if summary["los"] else "The path is blocked."
    if not (obstacle := summary["obstacle"]):
        return sight
    above_m = obstacle["above_ray_m"]
    what = {"trees": "the treetops are", "building": "a roof is"}.get(obstacle.get("kind"), "the ground is")
    side = "above" if above_m > 0 else "below"
    return (
        f"{sight} At {obstacle['distance_km']:.2f} km {what} {abs(above_m):.1f} m "
        f"{side} the ray, where the Fresnel radius is {obstacle['fresnel_radius_m']:.1f} m."
    )


def mast_words(summary: dict[str, Any]) -> list[str]:
    goals = {
        "mast_to_close_m": "close the link",
        "mast_to_clear_m": "clear the path",
        "mast_to_clear_fresnel_m": "clear 60% of the Fresnel zone",
    }

    def advice(height_m: float | None) -> str:
        if height_m is None:
            return f"none up to {summary['highest_mast_tried_m']:g} m"
        return f"{height_m:g} m" + ", the lowest that is practical" * (height_m == summary["lowest_mast_tried_m"])

    if any(mast["site"] == summary["site"] for remedy in summary["remedies"] for mast in remedy.get("masts", ())):
        del goals["mast_to_close_m"]  # the remedy has that height, with a little to spare
    return [f"Mast to {goal}: {advice(summary[key])}" for key, goal in goals.items()]


def advice_words(summary: dict[str, Any]) -> list[str]:
    """What all the gateways together make of the spot, and the least changes that would cover it."""
    heard, needed, remedies = summary["heard_by"], summary["min_gateways"], summary["remedies"]
    lines = []
    if needed > 1:
        names = f": {listing(heard)}" * bool(heard)
        lines.append(f"The spot needs {needed} gateways, and has {counted(len(heard), 'gateway')}{names}.")
    elif heard and summary["site"] not in heard:
        lines.append(f"The spot is covered by {listing(heard)}.")
    if remedies and len(heard) >= needed:
        lines.append("The map leaves it dark, since the middle of its cell is weaker.")
    lines += [f"{'Or' if i else 'To cover it,'} {_remedy_words(remedy)}." for i, remedy in enumerate(remedies)]
    if len(heard) < needed and summary["distance_km"] > summary["radius_km"]:
        lines.append(f"The spot lies beyond the map's radius of {summary['radius_km']:g} km from {summary['site']}.")
    elif len(heard) < needed and not remedies:
        lines.append("No taller mast, higher antenna or short move covers it. It needs another gateway.")
    return lines


def _remedy_words(remedy: dict[str, Any]) -> str:
    steps = [
        f"raise {each['site']} by {each['added_m']:g} m, to {each['height_m']:g} m" for each in remedy.get("masts", ())
    ]
    if keys := remedy.get("device"):
        out = " out of the soil" if "depth_m" in keys else " into the open" if "building" in keys else ""
        steps.insert(0, f"bring the sensor's antenna{out} to {keys['height_m']:g} m above the ground")
    if move := remedy.get("move"):
        way = _COMPASS[move["bearing_deg"] // 45]
        steps.append(f"move the sensor {remedy['change_m']:g} m {way}, to {move['lat']}, {move['lon']}")
    return f"{', and '.join(steps)}, which leaves {remedy['margin_db']:.1f} dB to spare"


def loss_lines(summary: dict[str, Any]) -> list[tuple[str, float]]:
    """The path loss in parts that add up. Gains and losses stand apart, since they may cancel."""
    parts_db, terrain_db = summary["path_loss_parts_db"], summary["terrain_parts_db"]
    optional = {
        "Gain from high ground under the mast": terrain_db["high_ground"],
        "Trees and buildings on the path": parts_db["obstacles"],
        "Trees and walls at the device": parts_db["clutter"],
        f"Soil, {summary['to']['depth_m']:g} m deep": parts_db["soil"],
        "Learnt from the survey": parts_db["survey"],
    }
    lines = [("Over level ground", parts_db["model"]), ("Hills and hollows on the path", terrain_db["obstacles"])]
    return lines + [(label, loss_db) for label, loss_db in optional.items() if abs(loss_db) >= 0.005]
