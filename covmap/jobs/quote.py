"""The quotation: each site's own cost, and the plan's items for the gateways, devices and batteries that a map has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from covmap.errors import InputError, WarningLog, listing
from covmap.export.quote import Backhaul, BackhaulKind, GatewayPrice, Quote, QuoteLine
from covmap.plan.schema import Plan
from covmap.plan.sections.quote import QuoteItemKeys, QuoteKeys
from covmap.radio.numbers import Floats
from covmap.scene.backhaul import by_mast, kind_without_hub
from covmap.scene.devices.devices import Device
from covmap.scene.scene import Scene
from covmap.tables.network.gateways import Site
from covmap.tables.network.prices import currency_of
from covmap.tables.reader import read_table

_PER_GATEWAY = {
    "gateway": "has a mast of its own",
    "off-grid": "is off-grid",
    "hop": "has a clear hop",
    "cellular": "needs cellular",
}
"""The items that a new gateway may pay, and when."""


def read_areas(plan: Plan, path: str | None, warnings: WarningLog) -> NDArray[np.object_] | None:
    if path is None:
        return None
    shapes = read_table(Path(path), plan.tables, warnings, holds="areas").geometries()
    if not len(shapes) or not shapely.area(shapes).all():
        raise InputError(f"{path} should hold polygons, and nothing else.")
    return shapes


def lie_in(
    shapes: NDArray[np.object_], lons: Sequence[float] | Floats, lats: Sequence[float] | Floats
) -> NDArray[np.bool_]:
    return np.isin(np.arange(len(lons)), shapely.STRtree(shapes).query(shapely.points(lons, lats), "intersects")[0])


def have_mains(plan: Plan, sites: Sequence[Site], warnings: WarningLog) -> list[bool | None]:
    """A site's own word counts first, and then `place.mains`. With neither it is None, which is off-grid."""
    yards = read_areas(plan, plan.place.mains, warnings)
    if yards is None or not sites:
        return [site.mains for site in sites]
    in_yard = lie_in(yards, [site.lon for site in sites], [site.lat for site in sites]).tolist()
    return [is_in if site.mains is None else site.mains for site, is_in in zip(sites, in_yard, strict=True)]


def quote_keys(plan: Plan) -> QuoteKeys:
    return plan.quote or QuoteKeys()


def gateway_items(scene: Scene) -> list[QuoteItemKeys]:
    """Those that a new gateway may pay. NB-IoT's towers are the operator's, and pay none."""
    items = quote_keys(scene.plan).items or []
    return [item for item in items if item.per in _PER_GATEWAY and scene.radio.preset.is_lora]


def price_of(scene: Scene, name: str, cost: float, mains: bool, backhaul: BackhaulKind | None) -> GatewayPrice:
    """A mast of that cost, with the items that its power and backhaul call for."""
    items = [item for item in gateway_items(scene) if item.per in _paid_for(mains, backhaul)]
    once, yearly = cost + sum(item.once for item in items), sum(item.yearly for item in items)
    return GatewayPrice(name, mains, backhaul, once, float(yearly))


def _paid_for(mains: bool, backhaul: BackhaulKind | None) -> list[str]:
    return ["gateway", *["off-grid"] * (not mains), *([backhaul] if backhaul else [])]


def new_gateways(scene: Scene, backhaul: Backhaul | None, warnings: WarningLog) -> list[GatewayPrice]:
    """A sector that is added to an existing mast costs its own price, but is no new gateway."""
    masts = [mast for mast in by_mast(scene.sites) if all(site.is_new for site in mast)]
    kinds = {hop.site: hop.backhaul for hop in backhaul.hops} if backhaul else {}
    sites = [site for mast in masts for site in mast]
    mains = dict(zip((site.name for site in sites), have_mains(scene.plan, sites, warnings), strict=True))
    return [
        price_of(
            scene,
            mast[0].name,
            sum(site.cost or 0.0 for site in mast),
            any(mains[site.name] for site in mast),
            kinds.get(mast[0].name, kind_without_hub(scene)),
        )
        for mast in masts
    ]


def battery_changes(
    plan: Plan, life_years: NDArray, kinds: Sequence[Device] = (), kind: NDArray[np.intp] | None = None
) -> Floats:
    """How often within the quote's years each battery runs out. With no link, a device keeps to its slowest rate."""
    if kind is not None:
        slowest_years = np.array([np.nanmin(each.traffic.years) for each in kinds if each.traffic])
        life_years = np.where(np.isnan(life_years), slowest_years[kind], life_years)
    return np.ceil(quote_keys(plan).years / life_years - 1e-6) - 1


def quote_of(
    scene: Scene, backhaul: Backhaul | None, devices: Mapping[str, int], changes: int | None, warnings: WarningLog
) -> Quote | None:
    """None if the plan has no prices. `devices` are counted by type, and `changes` are those of their batteries."""
    keys, new = quote_keys(scene.plan), [site for site in scene.sites if site.is_new]
    if scene.plan.quote is None and all(site.cost is None for site in new):
        return None
    try:
        currency = currency_of(scene.plan, scene.sites)
    except InputError:  # it was refused or warned of when the sites were read
        return None
    gateways = new_gateways(scene, backhaul, warnings)
    quantities = Counter({"farm": 1, "battery": changes or 0, **devices})
    if gateway_items(scene):
        quantities.update(per for each in gateways for per in _paid_for(each.mains, each.backhaul))
    years = keys.years
    lines = [_line(site.name, "mast", 1, site.cost, 0.0, years) for site in new if site.cost is not None]
    for item in keys.items or ():
        if quantities[item.per]:
            lines.append(_line(item.name, item.per, quantities[item.per], item.once, item.yearly, years))
        else:
            _warn_of_unused(scene, item, changes is not None, warnings)

    priced = {item.per for item in gateway_items(scene)}
    for kind, other in (("hop", "cellular"), ("cellular", "hop")):
        if (
            other in priced
            and kind not in priced
            and (free := [each.name for each in gateways if each.backhaul == kind])
        ):
            warnings.warn(
                "backhaul-unpriced",
                f"The quote has an item per '{other}' but none per '{kind}', so the backhaul of {listing(free)} counts "
                "as free. Add its price.",
            )
    is_priced_by_item = any(line.per == "gateway" for line in lines)
    masts = (mast for mast in by_mast(new) if all(site.cost is None for site in mast))
    if unpriced := [] if is_priced_by_item else [mast[0].name for mast in masts]:
        warnings.warn(
            "masts-unpriced",
            f"The total leaves out the mast of {listing(unpriced)}, which has no price. "
            "Give the site a cost, or set place.costs.",
            f"The total does not yet include the mast of {listing(unpriced)}.",
        )
    once, yearly, total = (round(sum(getattr(line, key) for line in lines), 6) for key in ("once", "yearly", "total"))
    tax = round(total * (keys.tax_percent or 0) / 100, 2)
    return Quote(
        currency=currency,
        years=years,
        once=once,
        yearly=yearly,
        total=total,
        tax_percent=keys.tax_percent,
        tax=tax,
        total_with_tax=round(total + tax, 6),
        customer=keys.customer,
        prepared_by=keys.prepared_by,
        valid_until=keys.valid_until,
        lines=lines,
        gateways=gateways,
        unpriced=unpriced,
    )


def _line(name: str, per: str, quantity: int, unit_once: float, unit_yearly: float, years: int) -> QuoteLine:
    once, yearly = quantity * unit_once, quantity * unit_yearly
    if per == "battery":
        once, yearly = 0.0, once / years
    amounts = (round(amount, 6) for amount in (once, yearly, once + years * yearly))
    return QuoteLine(name, per, quantity, unit_once, unit_yearly, *amounts)


def _warn_of_unused(scene: Scene, item: QuoteItemKeys, has_lives: bool, warnings: WarningLog) -> None:
    """It is only a note where the item could have applied, and the network is the better for not needing it."""
    plan, per, is_note = scene.plan, item.per, False
    if per == "battery" and has_lives:
        reason, is_note = f"every battery outlasts the {quote_keys(plan).years} years", True
    elif per == "battery":
        reason = "no battery life is known. It needs [traffic], and the number of devices"
    elif per not in _PER_GATEWAY:
        reason = f"there is no device of the type '{per}'. Give the type a count, or name it in the fields"
    elif not scene.radio.preset.is_lora:
        reason = "NB-IoT's towers are the operator's. A SIM in each device is an item per its device type"
    elif not any(site.is_new for site in scene.sites):
        reason = 'no site is new. A new one has a cost, or status = "new"'
    elif per in ("hop", "cellular") and not plan.backhaul:
        reason = "the plan has no [backhaul]"
    elif plan.backhaul and (per, None) == ("hop", plan.backhaul.hub):
        reason = "[backhaul] has no hub"
    elif plan.backhaul and (per, False) == ("cellular", plan.backhaul.cellular):
        reason = "backhaul.cellular is false"
    else:
        reason, is_note = f"no new gateway {_PER_GATEWAY[per]}", scene.candidates is not None
    say = warnings.note if is_note else warnings.warn
    say("quote-item-unused", f"The quote's item '{item.name}' is never paid for: {reason}.")
