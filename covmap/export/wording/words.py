"""Numbers as they stand in sentences."""

import math
from string import ascii_uppercase


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rounded_down(share: float, decimals: int) -> float:
    """Every covered share is shown so, since nearly all must never read 100%."""
    return math.floor(share * 10**decimals + 1e-6) / 10**decimals


def percent_down(share: float, decimals: int = 0) -> str:
    """A little does not read 0%."""
    rounded = rounded_down(share, decimals + 2)
    if share > 0 and not rounded:
        return f"under {0.01 / 10**decimals:.{decimals}%}"
    return f"{rounded:.{decimals if 0 < rounded < 1 else 0}%}"


def share_text(share: float) -> str:
    """Always to a tenth of a percent, for tables and comparisons."""
    return f"{rounded_down(share, 3):.1%}"


def km2_text(area_km2: float) -> str:
    return f"{area_km2:,.{2 if area_km2 < 10 else 1}f} km²"


def hectares(area_ha: float, down: bool = False) -> str:
    decimals = 0 if area_ha >= 100 else 1 if area_ha >= 1 else 2
    return f"{rounded_down(area_ha, decimals) if down else area_ha:,.{decimals}f}\u00a0ha"


def span(values: list[float], decimals: int = 2) -> str:
    least, most = (f"{round(value, decimals):g}" for value in (min(values), max(values)))
    return least if least == most else f"{least} to {most}"


def years_down(years: float) -> float:
    """Rounded down, since a battery's life is a promise: to tenths, or under a year to two digits."""
    steps = 10 ** max(1, 1 - math.floor(math.log10(years or 1)))
    return math.floor(years * steps + 1e-9) / steps


def money(amount: float, currency: str | None = None, always_cents: bool = False) -> str:
    digits = f"{amount:,.2f}".removesuffix("" if always_cents else ".00")
    if currency in ("€", "$", "£"):
        return f"{currency}{digits}"
    return f"{digits} {currency}" if currency else digits


def mast_letter(mast: int) -> str:
    """A mast's mark in the proposal, where numbers would be taken for fields: A for 0, up to Z, then AA."""
    rounds, rest = divmod(mast, len(ascii_uppercase))
    return (mast_letter(rounds - 1) if rounds else "") + ascii_uppercase[rest]
