"""Putting the proposal together, so that its first page holds the whole answer on A4 and on Letter."""

import math
from typing import Any

from covmap.export.layers import MapContent
from covmap.export.pages.offline_page import render_page
from covmap.export.proposal.maps import draw_map
from covmap.export.proposal.offer import Gateway, Offer
from covmap.export.result import FieldTable, Result
from covmap.export.style.colours import (
    PRINT_COLOURS,
)
from covmap.export.style.framing import CloseUp, close_ups, field_boxes, field_legend, main_frame
from covmap.export.style.themes import band_theme
from covmap.export.wording import proposal_words
from covmap.export.wording.map_words import (
    BAND_WORDS,
    basis_of,
    limits_in_words,
)
from covmap.export.wording.words import counted, money, percent_down, span, years_down
from covmap.radio.budget import BAND_STEP_DB
from covmap.version import __version__

MOST_LISTED_FIELDS = 1000
_MOST_CLOSE_UPS = 9
_LETTERS_OF_A_NAME = 42  # on a line of the gateways' table
_MOST_IN_ONE_COLUMN, _MOST_ON_FIRST_PAGE = 12, 40
_WIDTH_MM, _OVERVIEW_WIDTH_MM = 182, 146
_FREE_MM = 202
"""What the first page leaves for its map, gateways and sentences on Letter, the shorter paper."""
_ROW_MM, _TIGHT_ROW_MM, _LOWEST_MAP_MM = 5.5, 3.7, 60


def proposal_page(content: MapContent, offer: Offer) -> str:
    result, fields = content.result, content.result.field_table
    assert fields
    theme = band_theme(content, "classic").recoloured(PRINT_COLOURS)
    groups = close_ups(content, _MOST_CLOSE_UPS)
    rows = [_gateway_row(each, offer) for each in offer.gateways]
    is_tight, is_later = len(rows) > _MOST_IN_ONE_COLUMN, len(rows) > _MOST_ON_FIRST_PAGE
    half = math.ceil(len(rows) / 2)
    full_rows_mm = sum(_ROW_MM * math.ceil(len(row["name"]) / _LETTERS_OF_A_NAME) for row in rows)
    rows_mm = _ROW_MM if is_later else half * _TIGHT_ROW_MM if is_tight else full_rows_mm
    title = result.settings.output.title or "Sensor network proposal"
    answer, gaps = proposal_words.answer(result, fields, offer), proposal_words.gaps(fields)
    rules = ["The frequency, power or data rate assumed may not be allowed in this region."] * offer.breaks_radio_rules
    caution = [basis_of(result), proposal_words.thin_margins(fields), *rules, *limits_in_words(result, False)]
    text_mm = _height_mm(title, 18) + _height_mm(answer, 11.5) + _height_mm(" ".join(caution), 8.5)
    text_mm += sum(_height_mm(heading + names, 9.5) for heading, names in gaps)
    size_mm = _OVERVIEW_WIDTH_MM, min(max(_FREE_MM - rows_mm - text_mm, _LOWEST_MAP_MM), _OVERVIEW_WIDTH_MM)
    on_map = [] if groups else [row for row, box in enumerate(field_boxes(content)) if not math.isnan(box[0])]
    overview = draw_map(content, theme, offer, main_frame(content, True), size_mm, on_map, groups)
    across = 1 if len(groups) == 1 else 2 if len(groups) <= 6 else 3
    close_mm = _WIDTH_MM / across - 2, {1: 130, 2: 68, 3: 66}[across]
    pictures = [draw_map(content, theme, offer, each.extent, close_mm, each.fields) for each in groups]
    is_hatched = any(each.is_hatched for each in (overview, *pictures))
    total = offer.total_cost
    return render_page(
        "proposal.html",
        title=title,
        answer=answer,
        noun=proposal_words.noun_of(fields),
        counts=result.fields,
        share=percent_down(result.covered_fraction or 0, 1),
        masts=offer.masts,
        total=None if total is None else money(total, offer.currency),
        unpriced=offer.unpriced_masts and counted(offer.unpriced_masts, "gateway"),
        overview=overview.url,
        swatches=theme.swatches(is_hatched),
        outlines=field_legend(fields),
        gateway_columns=[rows[:half], rows[half:]] if is_tight and not is_later else [rows],
        gateways_come_later=is_later,
        heights=span([each.height_m for each in offer.gateways], 1),
        gaps=gaps,
        caution=caution,
        close_ups=[each.url for each in pictures],
        across=across,
        fields=_field_rows(fields, offer, groups),
        traffic=_traffic(result, offer),
        assumed=proposal_words.assumed(result),
        defaults=result.assumed,
        choice=offer.choice,
        how_sure=proposal_words.how_sure(result, fields),
        limits=[*rules, *limits_in_words(result, is_hatched)],
        credits=[f"Made with covmap {__version__}.", *result.attribution],
    )


def _height_mm(text: str, size_pt: float) -> float:
    """Of a paragraph across the page, erring on the tall side."""
    size_mm = size_pt * 0.353
    return math.ceil(len(text) * 0.56 * size_mm / _WIDTH_MM) * 1.35 * size_mm


def _gateway_row(gateway: Gateway, offer: Offer) -> dict[str, str]:
    cost = "not priced" if gateway.cost is None else money(gateway.cost, offer.currency)
    return {
        "letter": gateway.letter,
        "name": gateway.name,
        "position": f"{gateway.lat:.5f}, {gateway.lon:.5f}",
        "mast": f"{round(gateway.height_m, 1):g} m",
        "cost": "in place" if gateway.is_existing else cost,
    }


def _field_rows(fields: FieldTable, offer: Offer, groups: list[CloseUp]) -> list[dict[str, Any]]:
    letters = {each.name: each.letter for each in offer.gateways}
    maps = {row: number for number, group in enumerate(groups, 1) for row in group.fields}
    rows = []
    for i in range(min(len(fields.shapes), MOST_LISTED_FIELDS)):
        field = {key: values[i] for key, values in fields.columns.items()}
        share = field["covered_fraction"]
        if share == 1:
            signal = BAND_WORDS[min(int(max(field["worst_margin_db"] or 0, 0) // BAND_STEP_DB), len(BAND_WORDS) - 1)]
        elif (field["worst_margin_db"] or 0) > 0:
            signal = "too few gateways"
        else:
            signal = "not assessed" if field["unmapped_fraction"] >= 1 - share - 1e-9 else "too weak"
            signal = f"partly {signal}" if share else signal
        years = field.get("battery_years")
        rows.append(
            {
                "name": field["name"],
                "map": maps.get(i, ""),
                "size": proposal_words.size_of(field["area_ha"], field["length_km"]),
                "covered": percent_down(share) if share else "none",
                "is_short": share < 1,
                "signal": signal,
                "gateway": letters.get(field["site"], "") if share else "",
                "battery": _years(years) if share and isinstance(years, float) else "",
            }
        )
    return rows


def _traffic(result: Result, offer: Offer) -> dict[str, Any] | None:
    if not (traffic := result.traffic):
        return None
    years = traffic.battery_years.record() if traffic.battery_years else {}
    figures = {**traffic.record(), **{key: _years(value) for key, value in years.items()}, "busiest": None}
    if busiest := traffic.busiest:
        figures["busiest"] = {"letter": offer.gateways[traffic.gateways.index(busiest)].letter, **busiest.record()}
    return figures


def _years(years: float) -> str:
    """Rounded down, since it is a promise."""
    if years >= 1:
        return f"{years_down(years):.1f} years"
    return counted(int(years * 12), "month") if years >= 1 / 6 else counted(int(years * 365), "day")
