"""The limits of covmap's inputs and advice. Each size is checked before memory is spent on it."""

from covmap.errors import InputError

LOWEST_MAST_M = 3.0
"""No lower mast is advised: crops, livestock and machines would be in the way, and no model knows of them."""
MAX_RADIUS_KM = 300.0
DEFAULT_RADIUS_CAP_KM = 60.0
"""The most that the radius becomes by itself, when the plan leaves it to the budget."""
MAX_CELLS = 150_000_000
"""Around one site, which are in memory together."""
MAX_MAP_CELLS = 2_000_000_000
MAX_FIELD_CELLS = 20_000_000
MAX_SITES = 60_000
MAX_RANGE_ROWS = 20_000
MAX_PREDICTIONS = 10_000_000
MAX_CANDIDATES = 10_000
"""Places times heights."""
MAX_LOG_RECEPTIONS = 20_000_000
MAX_LOG_FILES = 200_000
MAX_ROWS = 2_000_000
MAX_TABLE_CELLS = 40_000_000


def check_shape(source: str, rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{source} has more than the limit of {MAX_ROWS:,} rows. Split it, or thin it out.")
    if rows * columns > MAX_TABLE_CELLS:
        raise InputError(f"{source} has more than the limit of {MAX_TABLE_CELLS:,} cells. Remove unused columns.")
