"""Sites' prices, currencies and statuses. What is in doubt is asked about, and never guessed."""

import re
from collections.abc import Iterable
from typing import Any

from covmap import units
from covmap.errors import InputError, listing
from covmap.plan.key_types import MOST_MONEY
from covmap.plan.schema import Plan
from covmap.tables.columns import CURRENCY_CODES, squashed
from covmap.tables.network.gateways import Site
from covmap.tables.table import Table

# The currencies that each sign may stand for. A sign comes before any that it ends with.
_SIGNS = {
    "us$": "usd", "nz$": "nzd", "au$": "aud", "ca$": "cad", "a$": "aud", "c$": "cad", "r$": "brl",
    "$": "usd aud cad nzd sgd mxn ars clp cop uyu", "€": "eur", "euros": "eur", "euro": "eur", "£": "gbp",
    "¥": "jpy cny", "₹": "inr", "₺": "try", "₴": "uah", "kč": "czk", "zł": "pln", "kr": "sek nok dkk isk",
}  # fmt: skip
_CURRENCY = "|".join(map(re.escape, (*_SIGNS, *CURRENCY_CODES)))
_PRICE = re.compile(rf"(?:({_CURRENCY})\.?)?\s*(\d[\d.,' ]*?)(?:[.,]--?)?\s*(?:({_CURRENCY})\.?)?")
_IN_HEADING = re.compile(rf"(?<![^\W\d_])({_CURRENCY})(?![^\W\d_])|([$€£¥₹₺₴])")
_UNPRICED = ("tbd", "tbc", "tba", "on request")
_STATUSES = {
    "existing": "existing exists inplace installed built constructed active live online operational inservice "
    "deployed bestand bestehend vorhanden existant enservice existente bestaand",
    "new": "new planned proposed tobuild tobebuilt future neu geplant nouveau prevu nuevo nuovo nieuw gepland",
}
_STATUS_OF = {word: status for status, words in _STATUSES.items() for word in words.split()}


def price_in(text: str, decimal: str | None = None) -> tuple[float, str | None]:
    """The amount and the currency of a text such as "€ 3.000,50". A ValueError says what is wrong with it."""
    found = _PRICE.fullmatch(units.plain(text))
    if not found or (found[1] and found[3] and not _codes(found[1]) & _codes(found[3])):
        raise ValueError("is not a price such as 3000 or € 3000")
    amount = units.quantity(found[2], {}, "", decimal, ".,")
    if amount > MOST_MONEY:
        raise ValueError("is not a possible price")
    return amount, _shown(found[3] or found[1])


def prices_of_rows(table: Table) -> tuple[list[dict[str, Any]], dict[int, str]]:
    """Each row's cost, currency and status, and by row what is in doubt."""
    heading, costs = table.find("cost") or "", table.texts("cost")
    in_heading = _IN_HEADING.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    decimal = table.keys.decimal or _decimal_mark(costs)
    rows: list[dict[str, Any]] = []
    doubts, unknown = {}, []
    for index, (cost, currency, word) in enumerate(zip(costs, table.texts("currency"), _statuses(table), strict=True)):
        row: dict[str, Any] = {"status": _STATUS_OF.get(squashed(word))}
        is_priced = units.plain(cost) not in units.NO_VALUE
        if word and not row["status"] and is_priced:
            doubts[index] = f"is '{word[:60]}' a new gateway or an existing one? Write new or existing as its status."
        elif word and not row["status"]:
            unknown.append(repr(word[:60]))
        if units.plain(cost) in _UNPRICED:
            row["status"] = row["status"] or "new"
        elif is_priced:
            try:
                amount, in_cell = price_in(cost, decimal)
                named = [in_cell, currency, in_heading and _shown(in_heading[0])]
                row |= {"cost": amount, "currency": _one_currency(named)}
            except ValueError as error:
                doubts[index] = f"{heading} '{cost[:60]}' {error}."
        rows.append(row)
    if unknown:
        table.warnings.warn(
            "status-in-doubt",
            f"{table.source}: sites with the status {listing(dict.fromkeys(unknown))} are mapped, as existing "
            f'gateways. Write new or existing, or keep only some rows with {table.find("status")} = "…" under '
            "[tables.where.sites].",
        )
    return rows, doubts


def currency_of(plan: Plan, sites: Iterable[Site]) -> str | None:
    """The plan's, or else the one that the sites' prices name. A mix is refused, since nothing is converted."""
    sites = [site for site in sites if site.currency]
    try:
        return _one_currency([plan.place.currency, *(site.currency for site in sites)])
    except ValueError:
        first = {site.currency: site.origin for site in reversed(sites)}
        named = [f"{plan.place.currency} (place.currency)"] * bool(plan.place.currency)
        named += [f"{currency} ({origin})" for currency, origin in reversed(first.items())]
        raise InputError(f"The prices are in {listing(named)}. Nothing is converted, so give all in one.") from None


def _statuses(table: Table) -> list[str]:
    """A candidate is new, whatever its own list says of the place."""
    words = [""] * len(table) if table.kind == "candidates" else table.texts("status")
    return ["" if units.plain(word) in units.NO_VALUE else word for word in words]


def _decimal_mark(prices: list[str]) -> str | None:
    """Going by the prices alone, since people type 3.000 beside coordinates that a program wrote with points."""
    marks = {found[1] for price in prices if (found := re.search(r"\d([.,])(\d\d?|--?)(?![\d.,])", price))}
    marks |= {",."[found[1] == ","] for price in prices if (found := re.search(r"\d([.,])\d{3}\1\d{3}", price))}
    return marks.pop() if len(marks) == 1 else None


def _one_currency(names: Iterable[str | None]) -> str | None:
    named = list(dict.fromkeys(filter(None, names)))
    if named and not set.intersection(*map(_codes, named)):
        raise ValueError(f"is in both {' and '.join(named)}")
    return named[0] if named else None


def _codes(currency: str) -> set[str]:
    name = units.plain(currency).rstrip(".")
    return set(_SIGNS.get(name, name).split())


def _shown(currency: str | None) -> str | None:
    return currency and {"kč": "Kč", "zł": "zł", "kr": "kr", "euro": "€", "euros": "€"}.get(currency, currency.upper())
