"""Framing the proposal's maps, so that an offer's first page holds its whole answer on A4 and on Letter."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from covmap.export.figures.backdrop import tinted_relief
from covmap.export.layers import MapContent
from covmap.export.mercator import Extent, View
from covmap.export.proposal.offer import MapSketch, Offer, OfferPages
from covmap.export.style.colours import PRINT_COLOURS
from covmap.export.style.framing import close_ups, field_boxes, main_frame, widened
from covmap.export.style.themes import band_theme
from covmap.export.wording import proposal_words

_PIXELS_A_MM = 170 / 25.4
_MOST_CLOSE_UPS = 9
_LETTERS_OF_A_NAME = 30  # on a line of the gateways' table
_MOST_IN_ONE_COLUMN, _MOST_ON_FIRST_PAGE = 12, 40
_WIDTH_MM, _OVERVIEW_WIDTH_MM = 182, 146
_FREE_MM = 202
"""What the first page leaves for its map, gateways and sentences on Letter, the shorter paper."""
_ROW_MM, _TIGHT_ROW_MM, _LOWEST_MAP_MM = 5.5, 3.7, 60


def lay_out(options: Mapping[str, MapContent]) -> list[OfferPages]:
    """Each is a map with fields, by its name."""
    offers = [Offer(content.result, name) for name, content in options.items()]
    frames = [
        main_frame(content, [] if offer.is_operators else offer.result.sites)
        for offer, content in zip(offers, options.values(), strict=True)
    ]
    (left, _, bottom, _), (_, right, _, top) = np.min(frames, axis=0), np.max(frames, axis=0)
    shared = (left, right, bottom, top) if len(offers) > 1 else None
    return [_pages_of(*each, shared, len(offers)) for each in zip(offers, options.values(), frames, strict=True)]


def _pages_of(offer: Offer, content: MapContent, frame: Extent, shared: Extent | None, options: int) -> OfferPages:
    theme = band_theme(content, "classic").recoloured(PRINT_COLOURS)

    def sketch(extent: Extent, size_mm: tuple[float, float], **more: Any) -> MapSketch:
        extent = widened(extent, size_mm[0] / size_mm[1], content)
        view = View.framing(content.grid, extent, round(max(size_mm) * _PIXELS_A_MM))
        return MapSketch(view, size_mm, *tinted_relief(content, theme, view, relief=0.55), **more)

    count = len(offer.gateways)
    columns = 0 if count > _MOST_ON_FIRST_PAGE else 2 if count > _MOST_IN_ONE_COLUMN else 1
    lines = sum(math.ceil(len(each.site.name) / _LETTERS_OF_A_NAME) for each in offer.gateways)
    rows_mm = (_ROW_MM, _ROW_MM * lines, _TIGHT_ROW_MM * math.ceil(count / 2))[columns]
    map_mm = min(max(_FREE_MM - rows_mm - _text_mm(offer), _LOWEST_MAP_MM), _OVERVIEW_WIDTH_MM)

    is_crowded = len(offer.fields.worst_rows) > proposal_words.MOST_LISTED_FIELDS  # no close-up could name them
    groups = [] if is_crowded else close_ups(content, frame, _MOST_CLOSE_UPS)
    on_map = [] if groups else np.flatnonzero(np.isfinite(field_boxes(content)[:, 0])).tolist()
    overview = sketch(frame, (_OVERVIEW_WIDTH_MM, map_mm), named_fields=on_map, boxed=groups)
    across = 1 if len(groups) == 1 else 2 if len(groups) <= 6 else 3
    close_mm = _WIDTH_MM / across - 2, {1: 130, 2: 68, 3: 66}[across]
    closer = [sketch(each.extent, close_mm, named_fields=each.fields) for each in groups]
    small_mm = _WIDTH_MM / min(options, 3) - 2
    thumbnail = shared and sketch(shared, (small_mm, min(small_mm, 70)), is_thumbnail=True)
    swatches = theme.swatches(any(each.is_hatched for each in (overview, *closer)))
    return OfferPages(offer, overview, closer, thumbnail, swatches, columns)


def _text_mm(offer: Offer) -> float:
    """The height of the first page's paragraphs, erring on the tall side."""
    paragraphs = [
        (offer.name or proposal_words.title([offer]), 18),
        (" ".join(proposal_words.parties([offer])), 9.5),
        (proposal_words.answer(offer), 11.5),
        (" ".join(proposal_words.caution(offer)), 8.5),
        *((heading + names, 9.5) for heading, names in proposal_words.gaps(offer)),
    ]
    sizes_mm = [(len(text), size_pt * 0.353) for text, size_pt in paragraphs]
    return sum(math.ceil(letters * 0.56 * size_mm / _WIDTH_MM) * 1.35 * size_mm for letters, size_mm in sizes_mm)
