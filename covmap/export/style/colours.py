"""The colours that pages, figures and GIS files share."""

import math

PALETTES = {
    "classic": ("#e3261f", "#2a5fe0", "#ffdf1b", "#1fae3f"),
    # Steps of viridis: lightness alone tells them apart.
    "colour-blind": ("#440154", "#31688e", "#35b779", "#fde725"),
}
"""From band 1, the weakest."""
PRINT_COLOURS = ("#fff23d", "#8fdc3a", "#00a05a", "#004d1f")
"""The proposal's bands. None is red, which a customer reads as failure, and they darken evenly for a grey printer."""
VIRIDIS = ("#fde725", "#7ad151", "#22a884", "#2a788e", "#414487", "#440154")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
SITE_COLOURS = ("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#f0e442", "#56b4e9", "#d55e00", "#333333")
HOP_COLOUR = "#0b3fb5"
UNKNOWN_COLOUR = "#3c3c3c"
COVERED_COLOUR, SHORT_COLOUR, SHORT_TEXT_COLOUR = "#111111", "#d000d0", "#8a008a"
"""For fields that are fully covered, and for those that are not."""

NEITHER, LOST, GAINED, BOTH, NOT_COMPARED = 0, 1, 2, 3, 255
"""The cells of a comparison."""
CHANGE_CLASSES = {
    GAINED: ("#0072b2", "Gained: covered only in B"),
    LOST: ("#d55e00", "Lost: covered only in A"),
    BOTH: ("#a9b8a4", "Covered in both"),
    NEITHER: ("#ffffff", "Covered in neither"),
}
MARGIN_STEPS = (
    (-10, "#a33c00", "10 dB worse or more"),
    (-3, "#ee8a3a", "3 to 10 dB worse"),
    (-1, "#fbd5ac", "1 to 3 dB worse"),
    (1, "#ffffff", "Within 1 dB"),
    (3, "#b9dcf0", "1 to 3 dB better"),
    (10, "#4ba0d3", "3 to 10 dB better"),
    (math.inf, "#004c85", "Over 10 dB better"),
)
"""Each with the top of its range, in dB."""


def rgba(colour: str) -> tuple[int, int, int, int]:
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16), 255
