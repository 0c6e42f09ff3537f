"""A plan's radio and model, with no sites or terrain."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from covmap.errors import WarningLog, listing
from covmap.plan.device_types import plan_for_type
from covmap.plan.schema import Plan
from covmap.plan.sections.model import ModelKeys, has_first_calibration, has_old_rules
from covmap.radio.models import indoor
from covmap.radio.models.catalogue import MODELS, Model, model_at
from covmap.radio.networks.system import RadioSystem
from covmap.radio.propagation import Propagation
from covmap.tables.network.gateways import station_with

DEFAULT_SIGMA_DB = 8.0


def radio_of(plan: Plan, warnings: WarningLog) -> RadioSystem:
    """With the device that the map is for."""
    plan = plan_for_type(plan)
    sections = {"radio": plan.radio, "gateway": plan.gateway, "device": plan.device}
    changes = {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.given().items()}
    radio = RadioSystem.from_preset(plan.radio.preset, changes)
    return replace(radio, gateway=station_with(radio.gateway, plan.gateway, warnings))


def propagation_of(keys: ModelKeys, frequency_mhz: float) -> Propagation:
    model = model_at(keys.name, frequency_mhz)
    environment = model.environment_named(keys.environment)
    return Propagation(
        model,
        environment,
        frequency_mhz,
        terrain="none" if model.is_indoor else keys.terrain,
        diffraction_weight=keys.diffraction_weight,
        options={name: value for name, value in keys.given().items() if name in model.options},
        offset_db=keys.offset_db,
        extra_slope_db=keys.extra_slope_db,
        sigma_db=keys.sigma_db or model.sigmas_db.get(environment) or DEFAULT_SIGMA_DB,
        obstruction_db=keys.obstruction_db,
        flat_at_mast=has_old_rules(keys),
    )


def warn_of_unused_keys(keys: ModelKeys, used: Iterable[Model], warnings: WarningLog) -> None:
    """Of keys that belong to another model than those in use."""
    taken = {option for model in used for option in model.options}
    others = {option for model in MODELS.values() for option in model.options} - taken
    if unused := sorted(others & keys.model_dump(exclude_defaults=True).keys()):
        warnings.warn("unused-setting", f"This model does not use {listing(f'model.{key}' for key in unused)}.")


def warn_of_model(plan: Plan, radio: RadioSystem, propagation: Propagation, warnings: WarningLog) -> None:
    """What holds for every answer from this model and its calibration, or its lack of one."""
    _warn_of_foreign_calibration(plan.model, propagation, warnings)
    _warn_of_first_calibration(plan, radio, warnings)
    if propagation.model.caveat and not plan.model.calibrated_for:
        warnings.add(propagation.model.caveat)


def _warn_of_foreign_calibration(keys: ModelKeys, propagation: Propagation, warnings: WarningLog) -> None:
    if keys.calibrated_for and keys.calibrated_for != propagation.label:
        warnings.warn(
            "calibrated-for-other-model",
            f"The model was calibrated for {keys.calibrated_for}, and is used for {propagation.label}. "
            "Its fitted values may not hold.",
        )


def _warn_of_first_calibration(plan: Plan, radio: RadioSystem, warnings: WarningLog) -> None:
    if not has_first_calibration(plan.model):
        return
    classes = " and its land-cover classes" * bool(plan.clutter.landcover or plan.clutter.polygons)
    if radio.gateway.server_eirp_dbm is not None and radio.link != "uplink":
        warnings.warn(
            "old-calibration",
            f"This calibration is from covmap 0.1, and keeps its path losses{classes}. Its margins follow the "
            f"corrected downlink budget, with {radio.gateway.eirp_dbm:g} dBm EIRP, so coverage may differ from before.",
        )
    elif classes:
        warnings.warn("old-calibration", f"This calibration is from covmap 0.1, and keeps its path losses{classes}.")


def warn_of_unused_walls(propagation: Propagation, warnings: WarningLog) -> None:
    for key, counting in (("walls", indoor.COUNTS_WALLS), ("floors", indoor.COUNTS_FLOORS)):
        if np.any(propagation.options.get(key, 0)) and propagation.environment not in counting:
            warnings.warn(
                "unused-setting",
                f"The {propagation.environment} set has no loss for each of the {key}; {listing(counting)} have.",
            )
