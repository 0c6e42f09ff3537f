"""The warnings that maps, predictions and links share."""

from collections.abc import Sequence

from covmap.errors import WarningLog, listing
from covmap.radio.models.catalogue import Span
from covmap.radio.propagation import extrapolation_warning, low_device_warning
from covmap.scene.correction import hardware_of
from covmap.scene.models.calibrated import correction_of
from covmap.scene.scene import Scene
from covmap.scene.surveyed import not_surveyed, warn_of_changed_basis, warn_of_early_edge, warn_outside_survey
from covmap.tables.network.gateways import Site

_LOW_DEVICE = "The sensors' antennas are lower than any that have been measured, so their range is a guess."
_UNUSED = "What the survey learnt of particular gateways and places does not all apply to this plan."


def warn_of_extrapolation(
    scene: Scene, sites: Sequence[Site], device_height_m: Span, distance_km: Span, warnings: WarningLog
) -> None:
    heights_m = [site.gateway.height_m for site in sites]
    used = {"gateway_height_m": (min(heights_m), max(heights_m)), "device_height_m": device_height_m}
    used |= {"frequency_mhz": (scene.radio.frequency_mhz, scene.radio.frequency_mhz), "distance_km": distance_km}
    unsurveyed = not_surveyed(scene.plan, scene.propagation, used)
    if warning := extrapolation_warning([(scene.propagation.model, unsurveyed)]):
        warnings.note("outside-model-range", warning)
    if warning := low_device_warning(scene.propagation.model, device_height_m[0]):
        warnings.warn("low-antenna", warning, _LOW_DEVICE)
    warn_outside_survey(scene.plan, used, warnings)
    warn_of_changed_basis(scene, warnings)
    warn_of_early_edge(scene.plan, scene.radio.fade_margin_db, warnings)
    _warn_of_unused_correction(scene, sites, warnings)


def _warn_of_unused_correction(scene: Scene, sites: Sequence[Site], warnings: WarningLog) -> None:
    keys, correction = scene.plan.calibration, correction_of(scene)
    if correction is None:
        if keys.correction or keys.correction_json:
            words = "The calibration's correction was learnt for another model or band, so it is not applied."
            warnings.warn("correction-not-applied", words, _UNUSED)
        return
    names = {name for gateway in correction.gateways for name in gateway.names}
    moved, raised, refitted = [], [], []
    for site in sites:
        if (index := correction.index_of(site)) is None:
            moved += [site.name] * (site.name in names)
        elif not correction.gateways[index].has_height(site.gateway.height_m):
            raised.append(f"{site.name} (surveyed at {correction.gateways[index].height_m:g} m)")
        elif hardware_of(site.gateway) not in correction.gateways[index].hardware:
            refitted.append(site.name)
    if moved:
        words = (
            f"Moved since the survey: {listing(moved)}. Such a gateway loses its own correction, and keeps the part "
            "that all gateways share."
        )
        warnings.warn("gateway-changed-since-survey", words, _UNUSED)
    if raised:
        words = (
            f"At another height since the survey: {listing(raised)}. Such a gateway keeps its own correction, but is "
            "no more certain than a new one."
        )
        warnings.warn("gateway-changed-since-survey", words, _UNUSED)
    if refitted:
        warnings.note(
            "gateway-hardware-changed",
            f"Another antenna or cable since the survey: {listing(refitted)}. The change counts on top of the "
            "gateway's own correction. If it mends a fault, or a mistake in the plan, calibrate again.",
        )


def warn_of_filled_voids(scene: Scene, cells: int, warnings: WarningLog) -> None:
    if cells:
        area_km2 = cells * scene.lattice.cell_x**2 / 1e6
        warnings.note(
            "voids-filled",
            f"Small voids in the DEM were filled from their edges: {area_km2:.2g} km² ({cells:,} cells).",
        )


def warn_of_gaps_in_cover(scene: Scene, count: int, what: str, warnings: WarningLog) -> None:
    if count and scene.landcover and scene.landcover.has_raster:
        environment = scene.propagation.environment
        warnings.warn(
            "land-cover-gaps", f"The land cover has no class for {count:,} {what}; they are taken as {environment}."
        )
