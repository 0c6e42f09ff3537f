"""What the proposal says: the answer, what was assumed, and how sure it is. Plain words, and no plan keys."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np

from covmap.export.proposal.offer import Gateway, Offer
from covmap.export.quote import Failure, QuoteLine
from covmap.export.result import BatteryYears, DeviceSettings, DeviceTypeFigures, FieldTable
from covmap.export.wording.map_words import (
    BAND_WORDS,
    accuracy_in_words,
    basis_of,
    extent_covered,
    limits_in_words,
    model_words,
)
from covmap.export.wording.words import counted, hectares, money, percent_down, span, years_down
from covmap.radio.budget import BAND_STEP_DB
from covmap.radio.delivery import delivery_probability
from covmap.radio.networks.presets import PRESETS
from covmap.version import __version__

MOST_LISTED_FIELDS = 1000
_MOST_LETTERS_OF_NAMES = 190
_NOUNS = {"field": "field", "point": "sensor position", "track": "track"}
_BACKHAULS = {"hop": "radio hop", "cellular": "mobile network", "cable": "cable", None: "none"}
ESTIMATED_TOWERS = (
    "The towers' places and heights are estimates, and the operator may change its network. Ask it to confirm that "
    "they carry NB-IoT."
)


def title(offers: Sequence[Offer]) -> str:
    titles = {offer.result.settings.output.title for offer in offers}
    return (titles.pop() if len(titles) == 1 else None) or "Sensor network proposal"


def party(offers: Sequence[Offer], key: str) -> str:
    """The "customer" or who it is "prepared_by"."""
    return ", ".join(dict.fromkeys(filter(None, (getattr(offer.result.quote, key, None) for offer in offers))))


def parties(offers: Sequence[Offer]) -> list[str]:
    days = [date.fromisoformat(day) for day in party(offers, "valid_until").split(", ") if day]
    parts = {
        "For {}.": party(offers, "customer"),
        "Prepared by {}.": party(offers, "prepared_by"),
        "The prices hold until {}.": days and f"{min(days).day} {min(days):%B %Y}",
    }
    return [words.format(str(value).removesuffix(".")) for words, value in parts.items() if value]


def noun_of(fields: FieldTable) -> str:
    kinds = set(fields.columns["kind"])
    return _NOUNS[kinds.pop()] if len(kinds) == 1 else "place"


def network(offer: Offer) -> str:
    if offer.is_operators:
        return f"{counted(offer.masts, 'tower')} of the mobile operator"
    new, gateways = offer.new_masts, counted(offer.masts, "gateway")
    if 0 < new < offer.masts:
        return f"{gateways} ({new:,} new, {offer.masts - new:,} in place)"
    return f"{gateways} in place" if all(offer.is_in_place(each.site) for each in offer.gateways) else gateways


def answer(offer: Offer) -> str:
    result, share, noun = offer.result, offer.result.covered_fraction or 0, noun_of(offer.fields)
    part = "all" if share == 1 else percent_down(share, 1) if share else "none"
    covered = f"{part} of your {counted(len(offer.fields.shapes), noun)}"
    if noun == "field" and not result.device_types:
        covered = f"{part} of your {hectares(offer.fields.hectares.total)}"
    elif extent := extent_covered(result, "your "):
        covered = " and ".join(extent)
    least = result.settings.area.min_gateways
    if least > 1 and not result.device_types:
        covered += f", counting only what reaches {least} {offer.station}s"
    if result.soil and result.soil.map_depth_m and not result.device_types:
        covered += f", for sensors buried {span(result.soil.depth_m)}\u00a0m deep"
    words = f"{network(offer)} {'is' if offer.masts == 1 else 'are'} predicted to cover {covered}."
    if len(shares := result.shares_by_type) > 1 and share < 1:
        weakest = min(shares, key=shares.__getitem__)
        words += f" The least covered kind of device is “{weakest}”, at {percent_down(share, 1)}."
    if once := reach_of_one(offer):
        words += f" {once}"
    if (target := result.placement and result.placement.target) and share < target - 1e-9:
        words += f" That is short of the aim of {target * 100:g}%."
    if offer.is_operators:
        words += " No gateway is put up: each device has a SIM."
    return words


def reach_of_one(offer: Offer) -> str:
    """Where several gateways are asked for, what falls short may still work. It must not read as dark."""
    columns = offer.fields.columns
    pairs = zip(columns["covered_fraction"], columns["worst_margin_db"], strict=True)
    short = [margin_db is not None and margin_db >= 0 for share, margin_db in pairs if share < 1]
    if not any(short):
        return ""
    some = "All the rest" if all(short) else "Some of the rest"
    return f"{some} reaches one {offer.station}, though not as many as were asked for."


def key_figures(offer: Offer) -> list[tuple[str, str]]:
    """Each with its caption."""
    result, area, devices = offer.result, offer.fields.hectares, offer.result.devices
    figures = (
        [(hectares(area.covered, down=area.covered < area.total), f"of {hectares(area.total)} covered")]
        if area.total
        else []
    )
    if devices:
        figures.append((f"{devices.covered:,} of {devices.total:,}", "devices covered"))
    elif result.fields:
        whole = f"{result.fields.covered:,} of {result.fields.count:,}"
        figures.append((whole, f"{noun_of(offer.fields)}s fully covered"))
    if (quote := result.quote) and quote.lines:
        partial = ", for those with a price" if quote.unpriced else ""
        taxed = ", with tax" if quote.tax_percent else ""
        if quote.yearly:
            figures.append((money(quote.once, quote.currency), "at the start" + taxed.replace("with", "before")))
        period = f"over {counted(quote.years, 'year')}" if quote.yearly else "total cost"
        figures.append((money(quote.total_with_tax, quote.currency), f"{period}{taxed}{partial}"))
    return figures


def gaps(offer: Offer) -> list[tuple[str, str]]:
    """A heading and the names, for the fields that get nothing and for those that get some."""
    columns, noun = offer.fields.columns, noun_of(offer.fields)
    kinds = columns["device_type"] if len(offer.result.device_types) > 1 else [None] * len(columns["name"])
    dark, partly = [], []
    for row in offer.fields.worst_rows:
        name, kind, share = columns["name"][row], kinds[row], columns["covered_fraction"][row]
        if share == 0:
            dark.append(f"{name} ({kind})" if kind else name)
        elif share < 1:
            partly.append(f"{name} ({f'{kind}, ' if kind else ''}{percent_down(share)})")
    lists = (("Not covered", dark), ("Partly covered", partly))
    return [(f"{heading}, {counted(len(names), noun)}", _some_of(names)) for heading, names in lists if names]


def _some_of(names: list[str]) -> str:
    shown = names[:1]
    while len(shown) < len(names) and len(", ".join(names[: len(shown) + 1])) <= _MOST_LETTERS_OF_NAMES:
        shown = names[: len(shown) + 1]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more, listed further on." if rest else ".")


def _margins_of_covered_db(fields: FieldTable) -> list[float]:
    """At the weakest spot of each field that is fully covered."""
    shares, margins_db = fields.columns["covered_fraction"], fields.columns["worst_margin_db"]
    return [margins_db[row] or 0 for row in fields.worst_rows if shares[row] == 1]


def caution(offer: Offer) -> list[str]:
    thin = sum(margin_db < BAND_STEP_DB for margin_db in _margins_of_covered_db(offer.fields))
    margins = f"In {counted(thin, f'fully covered {noun_of(offer.fields)}')} the weakest spot has just enough signal."
    return [basis_of(offer.result), *([margins] if thin else []), *limits(offer, is_hatched=False)]


def limits(offer: Offer, is_hatched: bool) -> list[str]:
    found = [ESTIMATED_TOWERS] if offer.is_operators else []
    if any(message.code == "over-power-limit" for message in offer.result.messages) and not offer.is_operators:
        found.append("The frequency, power or data rate assumed may not be allowed in this region.")
    return found + limits_in_words(offer.result, is_hatched, station=offer.station)


def gateway_cost(offer: Offer, gateway: Gateway) -> str:
    assert offer.result.quote
    if gateway.site.status != "new":
        return "in place"
    return "not priced" if gateway.site.cost is None else money(gateway.site.cost, offer.result.quote.currency)


def backhaul(gateway: Gateway) -> str:
    source = gateway.hop or gateway.price
    return _BACKHAULS[source.backhaul] if source else ""


def unit_price(line: QuoteLine, currency: str | None) -> str:
    parts = [money(line.unit_once, currency)] if line.unit_once or not line.unit_yearly else []
    return " + ".join(parts + ([f"{money(line.unit_yearly, currency)} a year"] if line.unit_yearly else []))


def loss(failure: Failure) -> str:
    kinds = ", ".join(f"{name} {count:,}" for name, count in failure.device_types.items() if count)
    parts = [counted(failure.devices, "device") + (f" ({kinds})" if kinds else "")] if failure.devices else []
    return " and ".join(parts + ([hectares(failure.area_ha)] if failure.area_ha >= 0.005 else [])) or "nothing"


def battery_change(failure: Failure) -> str:
    if failure.battery_years_before is None or failure.battery_years_after is None:
        return ""
    before, after = lifetime(failure.battery_years_before), lifetime(failure.battery_years_after)
    return f"stays at {before}" if before == after else f"from {before} to {after}"


def lifetime(years: float) -> str:
    """Rounded down, since it is a promise."""
    if years >= 1:
        return f"{years_down(years):.1f} years"
    return counted(int(years * 12), "month") if years >= 1 / 6 else counted(int(years * 365), "day")


def lifetimes(years: BatteryYears | None) -> str:
    if not years:
        return "–"
    typical, least = lifetime(years.median), lifetime(years.shortest)
    return typical if typical == least else f"{typical}; at worst {least}"


def type_lifetimes(kind: DeviceTypeFigures) -> str:
    return lifetimes(kind.battery_years if kind.covered_fraction != 0 else None)


def interval(minutes: float) -> str:
    return f"every {minutes / 60:g} hours" if minutes >= 120 and not minutes % 30 else f"every {minutes:g} minutes"


def type_share(kind: DeviceTypeFigures) -> str:
    return "not checked" if kind.covered_fraction is None else percent_down(kind.covered_fraction, 1)


def mounting(device: DeviceSettings | DeviceTypeFigures) -> str:
    if device.building == "pit":
        return "in a pit"
    where = f"buried {device.depth_m:g} m deep" if device.depth_m else f"{device.height_m:g} m above the ground"
    return where if device.building == "none" else f"{where}, inside a {device.building.replace('-', ' ')}"


def field_rows(offer: Offer) -> list[dict[str, Any]]:
    rows = []
    for i in range(min(len(offer.fields.shapes), MOST_LISTED_FIELDS)):
        field = {key: values[i] for key, values in offer.fields.columns.items()}
        share, margin_db, years = field["covered_fraction"], field["worst_margin_db"] or 0, field.get("battery_years")
        if share == 1:
            signal = BAND_WORDS[min(int(max(margin_db, 0) // BAND_STEP_DB), len(BAND_WORDS) - 1)]
        elif margin_db > 0:
            signal = f"too few {offer.station}s"
        else:
            signal = "not assessed" if field["unmapped_fraction"] >= 1 - share - 1e-9 else "too weak"
            signal = f"partly {signal}" if share else signal
        area_ha, length_km = field["area_ha"], field["length_km"]
        rows.append(
            {
                "name": field["name"],
                "device": field.get("device_type") or "",
                "size": hectares(area_ha) if area_ha else f"{length_km:,.2f} km" if length_km else "",
                "covered": percent_down(share) if share else "none",
                "is_short": share < 1,
                "signal": signal,
                "gateway": offer.letters.get(field["site"], "") if share else "",
                "battery": lifetime(years) if share and isinstance(years, float) else "",
            }
        )
    return rows


def side_by_side(offers: Sequence[Offer]) -> list[tuple[str, list[str]]]:
    """The rows of the table of options: a heading, and a cell for each."""
    results = [offer.result for offer in offers]
    rows: list[tuple[str, list[Any]]] = [
        ("Network", [PRESETS[each.settings.radio.preset].title for each in results]),
        ("Uses", [network(offer) + ", and a SIM in each device" * offer.is_operators for offer in offers]),
        ("Covers", [", ".join(extent_covered(each)) or percent_down(each.covered_fraction or 0) for each in results]),
    ]
    rows.append(("Besides", list(map(reach_of_one, offers))))
    names = dict.fromkeys(name for each in results for name in each.device_types)
    kinds = {name: [each.device_types.get(name) for each in results] for name in names}
    for name, figures in kinds.items():
        rows.append(
            (
                f"Covered: {name}",
                [
                    each and type_share(each) + f" by {each.min_gateways} gateways" * (each.min_gateways > 1)
                    for each in figures
                ],
            )
        )
    for name, figures in kinds.items():
        rows.append((f"Battery: {name}", [each and each.battery_years and type_lifetimes(each) for each in figures]))
    if not kinds:
        rows.append(("Battery life", [each.traffic and lifetimes(each.traffic.battery_years) for each in results]))
    rows.append(("The worst failure loses", [offer.worst_failure and loss(offer.worst_failure) for offer in offers]))

    quotes = [each.quote if each.quote and each.quote.lines else None for each in results]
    periods = list(dict.fromkeys(counted(quote.years, "year") for quote in quotes if quote))
    is_taxed = any(quote and quote.tax_percent for quote in quotes)

    def priced(heading: str, amount: Callable[[Any], float], is_total: bool = False) -> None:
        cells = []
        for quote in quotes:
            cell = money(amount(quote), quote.currency, always_cents=True) if quote else "not priced"
            if quote and is_total:
                cell += f" in {counted(quote.years, 'year')}" if periods[1:] else ""
                cell += f", without {counted(len(quote.unpriced), 'gateway')} not yet priced" if quote.unpriced else ""
            cells.append(cell)
        rows.append((heading, cells))

    if periods:
        over = "Total" if periods[1:] else f"Total over {periods[0]}"
        priced("At the start", lambda quote: quote.once)
        priced("Each year", lambda quote: quote.yearly)
        priced(f"{over}, before tax" if is_taxed else over, lambda quote: quote.total, is_total=True)
        if is_taxed:
            priced(f"{over}, with tax", lambda quote: quote.total_with_tax, is_total=True)
    return [(heading, [cell or "–" for cell in cells]) for heading, cells in rows if any(cells)]


def assumed(offer: Offer) -> list[tuple[str, str]]:
    result, station = offer.result, offer.station
    radio, device, soil = result.settings.radio, result.settings.device, result.soil
    rate = f", at spreading factors up to {radio.spreading_factor}" if radio.spreading_factor else ""
    if radio.coverage_level is not None:
        rate = f", at coverage levels up to {radio.coverage_level}"
    ways = {
        "both": "in both directions",
        "uplink": f"from sensor to {station}",
        "downlink": f"from {station} to sensor",
    }
    rows = [
        ("Network", f"{PRESETS[radio.preset].title} at {radio.frequency_mhz:g} MHz{rate}."),
        (
            "Covered means",
            f"Messages get through {ways[radio.link]}, with {radio.fade_margin_db:g} dB of signal in reserve.",
        ),
    ]
    if not result.device_types:
        where = mounting(device)
        if soil and soil.fields_at_own_depth:
            where = f"buried {span(soil.depth_m)} m deep where a depth is given, and otherwise {where}"
        foliage = f", behind {device.foliage_m:g} m of foliage" if device.foliage_m else ""
        sends = f"They send at {device.power_dbm:g} dBm through an antenna of {device.gain_dbi:g} dBi."
        rows.append(("Sensors", f"The antenna is {where}{foliage}. {sends}"))
    gains = span([each.site.gain_dbi for each in offer.gateways])
    rows.append((f"{station.title()}s", f"An antenna of {gains} dBi stands at the top of each mast."))
    if soil:
        words = f"With {soil.clay_fraction:.0%} clay and {soil.moisture:.0%} water by volume, it takes "
        rows.append(("Soil", f"{words}{span(soil.loss_db, 0)} dB of the signal. Wetter soil takes more."))
    clutter = result.settings.clutter
    cover = (
        "Woods and buildings are taken from a map."
        if result.has_obstacles
        else "No map of woods or buildings was used."
    )
    if clutter.crops:
        cover += f" Crops are taken as full-grown: {', '.join(f'{name} {m:g} m' for name, m in clutter.crops.items())}."
    rows.append(("Method", f"{model_words(result)}. {cover}"))
    if result.placement and result.placement.places_are_proposed:
        unvisited = "They were picked from the lie of the land: access, power and owners' consent are still to check."
        rows.append(("Places", unvisited))
    if result.quote and result.quote.lines:
        rows.append(("Cost", "The total is the sum of the prices shown, and includes nothing else."))
    return rows


def how_sure(offer: Offer, is_hatched: bool) -> list[str]:
    result, noun = offer.result, noun_of(offer.fields)
    chances = delivery_probability(np.array([0, 99]), result.settings.radio.fade_margin_db, result.settings.model)
    edge, strong = np.minimum(100 * chances, 99)
    sentences = [
        f"{accuracy_in_words(result)} One step of the map's colours is {BAND_STEP_DB:g} dB.",
        f"Counting that error, about {edge:.0f} messages in 100 are expected to arrive from the outer edge of "
        f"“{BAND_WORDS[0]}”, and up to {strong:.0f} where the signal is strong.",
    ]
    whole = _margins_of_covered_db(offer.fields)
    needs = [result.settings.area.min_gateways, *(each.min_gateways for each in result.device_types.values())]
    if whole and max(needs) == 1:  # the margin is the best gateway's alone
        stay = sum(margin >= BAND_STEP_DB for margin in whole)
        some = f"{stay:,} of the {counted(len(whole), f'fully covered {noun}')}" if stay else f"no {noun}"
        sentences.append(f"Were the signal one step weaker everywhere, {some} would stay fully covered.")
    return sentences + limits(offer, is_hatched)


def credits(offers: Sequence[Offer]) -> str:
    notices = dict.fromkeys(notice for offer in offers for notice in offer.result.attribution)
    return " ".join([f"Made with covmap {__version__}.", *notices])
