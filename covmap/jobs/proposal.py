"""The proposal for a map: its gateways with their costs, from a placement or from the sites."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from covmap.errors import SilentWarningLog
from covmap.export.layers import MapContent
from covmap.export.proposal.offer import Gateway, Offer
from covmap.scene.masts import mast_numbers
from covmap.scene.scene import Scene
from covmap.tables.mapping import sites_table
from covmap.tables.network.sites import prices_in


def write_proposal(path: Path, scene: Scene, content: MapContent, placement: dict[str, Any] | None = None) -> None:
    """`placement` is the summary of the placement that chose the scene's sites, if one did."""
    from covmap.export.proposal.page import proposal_page

    path.write_text(proposal_page(content, offer_of(scene, placement)), "utf-8")


def offer_of(scene: Scene, placement: dict[str, Any] | None = None) -> Offer:
    rows, currency = (placement["sites"], None) if placement else _prices_of(scene)
    gateways = [
        Gateway(mast, site.name, site.lat, site.lon, site.gateway.height_m, row.get("cost"), _is_existing(row))
        for site, mast, row in zip(scene.sites, mast_numbers(scene.sites), rows, strict=True)
    ]
    return Offer(
        gateways,
        scene.plan.place.currency or currency,
        placement["target"] if placement else None,
        _choice_in_words(placement, scene) if placement else (),
        bool(scene.radio.region_warnings({site.name: site.gateway for site in scene.sites})),
    )


def _is_existing(row: dict[str, Any]) -> bool:
    return row.get("status") == "existing"


def _prices_of(scene: Scene) -> tuple[Sequence[dict[str, Any]], str | None]:
    """Each site's cost and status, and the currency if a sites file names it."""
    sites, currency = scene.plan.sites, None
    if isinstance(sites, str):
        rows, currency = prices_in(sites_table(sites, scene.plan, SilentWarningLog()))
    else:
        rows = [keys.given() for keys in sites or ()]
    return (rows, currency) if len(rows) == len(scene.sites) else ([{}] * len(scene.sites), None)


def _choice_in_words(placement: dict[str, Any], scene: Scene) -> list[str]:
    if not placement["new_gateways"]:
        return []
    unvisited = "They were picked from the lie of the land: access, power and owners' consent are still to check."
    return [*([] if scene.plan.place.candidates else [unvisited]), placement["bound_meaning"]]
