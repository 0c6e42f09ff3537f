"""Numbers as they stand in sentences."""

import math
from string import ascii_uppercase


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent_down(share: float, decimals: int = 0) -> str:
    """Rounded down, so that nearly all never reads 100%. Nor does a little read 0%."""
    steps = 10 ** (decimals + 2)
    rounded = math.floor(share * steps + 1e-6) / steps
    if share > 0 and not rounded:
        return f"under {1 / steps:.{decimals}%}"
    return f"{rounded:.{decimals if 0 < rounded < 1 else 0}%}"


def share_text(share: float) -> str:
    """Always to a tenth of a percent. Rounded down, so that nearly all never reads 100%."""
    return f"{math.floor(share * 1000 + 1e-6) / 1000:.1%}"


def km2_text(area_km2: float) -> str:
    return f"{area_km2:,.{2 if area_km2 < 10 else 1}f} km²"


def span(values: list[float], decimals: int = 2) -> str:
    least, most = (f"{round(value, decimals):g}" for value in (min(values), max(values)))
    return least if least == most else f"{least} to {most}"


def years_down(years: float) -> float:
    """Rounded down, since a battery's life is a promise: to tenths, or under a year to two digits."""
    steps = 10 ** max(1, 1 - math.floor(math.log10(years or 1)))
    return math.floor(years * steps + 1e-9) / steps


def money(amount: float, currency: str | None = None) -> str:
    digits = f"{amount:,.2f}".removesuffix(".00")
    if currency in ("€", "$", "£"):
        return f"{currency}{digits}"
    return f"{digits} {currency}" if currency else digits


def mast_letter(mast: int) -> str:
    """A mast's mark in the proposal, where numbers would be taken for fields: A for 0, up to Z, then AA."""
    rounds, rest = divmod(mast, len(ascii_uppercase))
    return (mast_letter(rounds - 1) if rounds else "") + ascii_uppercase[rest]
