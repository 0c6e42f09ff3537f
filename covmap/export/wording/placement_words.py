"""What a placement says of itself, in words that claim no more than was shown."""

import math
from typing import Any

from covmap.errors import WarningLog, listing
from covmap.export.quote import Quote
from covmap.export.wording.map_words import quote_lines
from covmap.export.wording.words import counted, money, percent_down

_ROUNDING = 1e-9
_SLIVER = 0.01
"""A share of the fields that is too small to buy masts for unawares, or of a total too small to search on for."""


def percents(*shares: float, decimals: int = 1) -> list[str]:
    """With as many more decimals as it takes to tell unequal shares from each other, and from none and all."""
    every = [*shares, 0, 1]
    while any(
        abs(one - other) > _ROUNDING and f"{one:.{decimals}%}" == f"{other:.{decimals}%}"
        for one in every
        for other in every
    ):
        decimals += 1
    return [f"{share:.{decimals}%}" for share in shares]


def sites_table(summary: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    """Headings and rows, without the columns that say nothing."""
    quote = summary.get("quote", {})
    prices = {each["name"]: each for each in quote.get("gateways", ())}
    has_items = any(line["per"] in ("gateway", "off-grid", "hop", "cellular") for line in quote.get("lines", ()))
    rows = []
    for site in summary["sites"]:
        price, cost = prices.get(site["name"]), site.get("cost")
        row = {"Site": site["name"], "Status": site["status"], "Latitude": f"{site['lat']:.6f}"}
        row |= {"Longitude": f"{site['lon']:.6f}", "Mast m": f"{site['height_m']:g}"}
        if price and has_items:
            row |= {"Power": "mains" if price["mains"] else "off-grid", "Backhaul": price["backhaul"]}
            row |= {"Once": money(price["once"]), "Yearly": money(price["yearly"])}
        elif cost is not None and site["status"] == "new":
            row["Once" if has_items else "Cost"] = money(cost)
        rows.append(row)
    headings = list(dict.fromkeys(key for row in rows for key, text in row.items() if text))
    return headings, [[row.get(key) or "" for key in headings] for row in rows]


def outcome_in_words(summary: dict[str, Any], quote: Quote | None = None) -> list[str]:
    """What was achieved, what it costs, and which fields get nothing."""
    new, existing = summary["new_gateways"], summary["gateways"] - summary["new_gateways"]
    gateways = f"{counted(new, 'new gateway')} and {existing:,} existing" if existing else counted(new, "gateway")
    share = percent_down(summary["covered_fraction"], 1)  # as on the map and the proposal
    types = {name: each["covered_fraction"] for name, each in summary.get("device_types", {}).items()}
    types = {name: fraction for name, fraction in types.items() if fraction is not None}
    what = (
        f"{'at least ' * (len(set(types.values())) > 1)}{share} for each type of device"
        if len(types) > 1
        else f"{share} of the fields"
    )
    verdict = ""
    if summary["target"]:
        reach = "which meets" if summary["target_met"] else "short of"
        verdict = f", {reach} the target of {summary['target'] * 100:g}%"
    lines = [f"{gateways} cover{'s' * (summary['gateways'] == 1)} {what}{verdict}."]
    if (summary["covered_once_fraction"] or 0) > summary["covered_fraction"]:
        lines.append(f"One gateway or more reaches {percent_down(summary['covered_once_fraction'], 1)}.")
    lines += quote_lines(quote)
    short = [(_field_name(each), each["covered_fraction"]) for each in summary["short_fields"]]
    if dark := [name for name, share in short if not share]:
        lines.append(f"Not covered, {counted(len(dark), 'field')}: {listing(dark, most=12)}.")
    if partly := [f"{name} ({percent_down(share)})" for name, share in short if share]:
        lines.append(f"Partly covered, {counted(len(partly), 'field')}: {listing(partly)}.")
    return lines if short else [*lines, "Every field is fully covered."]


def _field_name(short_field: dict[str, Any]) -> str:
    return short_field["name"] + (f" for {short_field['device_type']}" if short_field.get("device_type") else "")


def bound_in_words(summary: dict[str, Any]) -> str:
    """How good the choice is known to be. The proof is for the places that were tried, on the demand points."""
    if not summary["added_gateways"]:
        if summary["target_met"]:
            return f"No {'further' if summary['new_gateways'] else 'new'} gateway is needed."
        return f"None of the places tried would add coverage{' within the budget' * (summary['budget'] is not None)}."
    places = counted(summary["places"], "place")
    sample = ", on a sample of the fields" * (summary["demand_points"] < summary["field_cells"])
    tried = f"The search tried {places}, each out to {summary['radius_km']:g} km{sample}. Among them"
    bound, measure, currency = summary["lower_bound"], summary["lower_bound_of"], summary["currency"]
    goal = percents(summary["lower_bound_for_fraction"])[0].replace(".0%", "%")
    by_cost = measure != "gateways"
    least = f"costs at least {money(bound, currency)}" if by_cost else f"takes at least {counted(bound, 'gateway')}"
    if not summary["target"] and summary["is_optimal"]:
        words = f"{tried}, this choice covers the most."
    elif not summary["target"]:
        most = percents(summary["upper_bound_fraction"], summary["covered_fraction"])[0]
        means = counted(summary["count"], "new gateway") if summary["count"] else money(summary["budget"], currency)
        words = f"{tried}, {means} could cover {most} at the very most."
    elif not summary["target_met"]:
        words = f"{tried}, covering {goal} {least}."
    elif summary["is_optimal"] or bound >= measured(summary) - 1e-6:
        words = f"{tried}, this is the {'cheapest' if by_cost else 'smallest'} network that covers {goal}."
    elif by_cost and (gap := measured(summary) - bound) < _SLIVER * bound:
        words = f"{tried}, no network that covers {goal} is more than {money(math.ceil(gap), currency)} cheaper."
    else:
        words = f"{tried}, covering {goal} {least}, so a {'cheaper' if by_cost else 'smaller'} network may exist."
    return f"{words} Other places or mast heights might do better."


def measured(summary: dict[str, Any]) -> float:
    """The choice's own number of gateways, cost or total: whichever the bound and the curve are of."""
    return summary["quote"]["total"] if summary["lower_bound_of"] == "total" else summary[summary["lower_bound_of"]]


def warn_of_shortfall(summary: dict[str, Any], outliers: list[str], warnings: WarningLog) -> None:
    if summary["target_met"] is False:
        target, share = f"{summary['target'] * 100:g}%", percent_down(summary["covered_fraction"], 1)
        dark = listing(
            f"{_field_name(each)} ({percent_down(each['covered_fraction'])})" for each in summary["short_fields"]
        )
        verdict = (
            f"cannot be met from these candidates; {share} can"
            if summary["reachable_fraction"] < summary["target"] - _ROUNDING
            else f"was not met: the best choice found covers {share}"
        )
        warnings.warn(
            "target-missed",
            f"The target of {target} {verdict}. "
            f"Least covered: {dark}. Try higher masts, other candidates, or a higher spreading factor.",
        )
        # The curves show the lowest share alone, and a gateway that adds nothing to it may serve another.
        if len(summary.get("device_types", ())) < 2 and summary.get("covered_once_fraction") is None:
            _warn_of_poor_value(summary, warnings)
    if outliers:
        warnings.warn(
            "fields-not-sought",
            f"No gateway was sought for {listing(outliers)}: far from the other fields, or off the DEM. "
            "If the position is right, list a candidate near it in place.candidates.",
        )
    if summary["count"] and summary["added_gateways"] < summary["count"]:
        warnings.note(
            "fewer-gateways-suffice",
            f"Placing {summary['added_gateways']} covers as much as placing {summary['count']} would.",
        )


def _warn_of_poor_value(summary: dict[str, Any], warnings: WarningLog) -> None:
    """Short of its target, the search buys every mast that adds anything."""
    enough = summary["covered_fraction"] - _SLIVER
    fewer = next(each for each in summary["cost_curve"] or summary["curve"] if each["covered_fraction"] >= enough)
    percent = math.floor(fewer["covered_fraction"] * 1000) / 10
    if percent and fewer["gateways"] < summary["gateways"]:
        price = f" for {money(fewer['cost'], summary['currency'])}" if "cost" in fewer else ""
        warnings.warn(
            "diminishing-returns",
            f"Some of these masts add very little: {counted(fewer['gateways'], 'gateway')} would cover about "
            f"{percent:g}%{price}. Place again with a target of {percent / 100:g} before you buy.",
        )
