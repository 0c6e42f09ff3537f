"""Path loss as maps and predictions use it: a model, its free-space floor, and the terrain."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from covmap.errors import InputError, WarningLog
from covmap.radio.diffraction import bullington_loss_db, flat_ground_nu
from covmap.radio.models.catalogue import LEAST_KNOWN_HEIGHT_M, Model, Span, model_at, model_named, name_of
from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Selection, Values, log10, wavelength_m

BLOCKED_LOSS_DB = 300.0
"""The loss of a blocked path in the `los` mode. No budget closes it, and unlike nodata it is an answer."""
FARTHEST_RANGE_M = 1e10
_LOW_ANTENNA_DB = 6.0
"""For each decade of height: two surveys lost 4.5 and 5.6 dB more at 0.2 m than at 1.5 m."""

_QUANTITIES = {
    "frequency_mhz": ("frequency", "MHz"),
    "gateway_height_m": ("mast height", "m"),
    "device_height_m": ("device height", "m"),
    "distance_km": ("distance", "km"),
}


class PathGeometry(NamedTuple):
    """What the terrain says about one path or many. `nu` is NaN where the terrain is unknown."""

    distance_m: NDArray
    nu: NDArray
    """Bullington's diffraction parameter: above 0 the ground cuts the direct ray."""
    height_over_mean_m: NDArray
    """The gateway's antenna above the mean ground along the path."""
    rise: NDArray
    """The tangent of the angle at which the ray leaves the gateway: to the device, or over what hides it."""

    @classmethod
    def level(cls, distance_m: NDArray) -> "PathGeometry":
        """For paths of which only the length is known."""
        return cls(distance_m, *np.zeros((3, len(distance_m))))

    def where(self, chosen: Selection) -> "PathGeometry":
        return PathGeometry(*(values[chosen] for values in self))

    @property
    def in_sight(self) -> NDArray[np.bool_]:
        return self.nu <= 0


@dataclass(frozen=True)
class Propagation:
    model: Model
    environment: str
    frequency_mhz: float
    terrain: str = "diffraction"
    diffraction_weight: float = 0.5
    options: Mapping[str, Any] = field(default_factory=dict)
    offset_db: float = 0.0
    extra_slope_db: float = 0.0
    """Per decade of distance from 1 km. With the offset, it is what a calibration adds to a model."""
    sigma_db: float = 8.0
    obstruction_db: float = 0.0
    """For each √m of the direct ray inside trees or buildings. A calibration fits it."""
    flat_at_mast: bool = False
    """Whether Ld_flat is taken at the mast's own height, as in the fits of stored calibrations."""

    @property
    def wavelength_m(self) -> float:
        return wavelength_m(self.frequency_mhz)

    @property
    def label(self) -> str:
        """What a calibration holds for."""
        return (
            f"{name_of(self.model)} {self.environment}".strip()
            + f", terrain {self.terrain}, {self.frequency_mhz:.0f} MHz"
        )

    def environment_in(self, wanted: str | None) -> str:
        """The model's environment for a kind of cover, or the plan's if the model has none like it."""
        name = self.model.aliases.get(wanted or "", wanted)
        return name if name and name in self.model.environments else self.environment

    def plain_loss_db(self, distance_m: Values, gateway_height_m: Values, device_height_m: Values) -> Values:
        """The model with no terrain."""
        return np.maximum(*self._plain_terms_db(distance_m, gateway_height_m, device_height_m))

    def loss_db(self, path: PathGeometry, gateway_height_m: Values, device_height_m: Values) -> Values:
        """The loss in this terrain mode; NaN where the terrain is unknown."""
        return np.maximum(*self.terms_db(path, gateway_height_m, device_height_m))

    def terms_db(self, path: PathGeometry, gateway_height_m: Values, device_height_m: Values) -> tuple[Values, Values]:
        """The model's loss, and the floor that physics puts under it."""
        if self.terrain != "diffraction":
            model_db, floor_db = self._plain_terms_db(path.distance_m, gateway_height_m, device_height_m)
            if self.terrain == "los":
                model_db = np.where(path.in_sight, model_db, BLOCKED_LOSS_DB)
            return np.where(np.isnan(path.nu), np.nan, model_db), floor_db
        distance_m = apart_m(path.distance_m, gateway_height_m, device_height_m)
        effective_m = self.effective_height_m(path.height_over_mean_m, gateway_height_m)
        return terrain_terms_db(
            self.model_db(distance_m, effective_m, device_height_m),
            free_space_loss_db(distance_m, self.frequency_mhz),
            self.flat_db(distance_m, gateway_height_m, effective_m, device_height_m),
            bullington_loss_db(path.nu, distance_m),
            self.diffraction_weight,
        )

    def flat_db(self, distance_m: Values, mast_m: Values, effective_m: Values, device_height_m: Values) -> Values:
        """Ld_flat: the diffraction over level ground, which the formula already holds.

        It is taken at the height that the formula credits. If it fell with a mast that gains nothing from the
        formula, the excess over it would grow, and a taller mast would lose signal.
        """
        height_m = mast_m if self.flat_at_mast else np.minimum(effective_m, self._height_gain_ends_m)
        return bullington_loss_db(flat_ground_nu(distance_m, height_m, device_height_m, self.wavelength_m), distance_m)

    @cached_property
    def _height_gain_ends_m(self) -> float:
        """The lowest mast whose doubling gains under 1 dB on a short path: 1 m for a formula with no mast term."""
        heights_m = 2.0 ** np.arange(10)
        losses_db = self.model_db(np.full(len(heights_m), 300.0), heights_m, 1.5)
        return float(heights_m[:-1][np.diff(losses_db) > -1].min(initial=math.inf))

    def _plain_terms_db(
        self, distance_m: Values, gateway_height_m: Values, device_height_m: Values
    ) -> tuple[Values, Values]:
        if self.model.is_indoor:  # a corridor guides the wave, and can beat free space
            return self.model_db(np.maximum(distance_m, 1.0), gateway_height_m, device_height_m), 0.0
        distance_m = apart_m(distance_m, gateway_height_m, device_height_m)
        model_db = self.model_db(distance_m, gateway_height_m, device_height_m)
        return model_db, free_space_loss_db(distance_m, self.frequency_mhz)

    def range_m(
        self, max_loss_db: float, gateway_height_m: float, device_height_m: float, rain_db_km: float = 0.0
    ) -> float:
        """The distance at which the plain loss and the rain reach `max_loss_db`; 0 if they are above it at once."""

        def too_far(distance_m: float) -> bool:
            loss_db = self.plain_loss_db(distance_m, gateway_height_m, device_height_m)
            return bool(loss_db + rain_db_km * distance_m / 1000 > max_loss_db)

        # Bisection by hand: importing scipy.optimize would cost every map a third of a second.
        near_m, far_m = 1.0, FARTHEST_RANGE_M
        if too_far(near_m):
            return 0.0
        while far_m / near_m > 1 + 1e-10:
            middle_m = (near_m * far_m) ** 0.5
            if too_far(middle_m):
                far_m = middle_m
            else:
                near_m = middle_m
        return near_m

    def effective_height_m(self, height_over_mean_m: Values, gateway_height_m: Values) -> Values:
        """The height that the model sees: no less than the mast, and lifted only as far as the model holds."""
        return np.maximum(np.minimum(height_over_mean_m, self.model.highest_effective_m), gateway_height_m)

    def model_db(self, distance_m: Values, gateway_height_m: Values, device_height_m: Values) -> Values:
        """The formula and its calibration, with no floor."""
        *heights_m, low_db = self.raised_to_least(gateway_height_m, device_height_m)
        loss_db = (
            self.model.loss_db(distance_m, self.frequency_mhz, *heights_m, self.environment, **self.options) + low_db
        )
        return loss_db + self.calibration_db(distance_m) if self.offset_db or self.extra_slope_db else loss_db

    def raised_to_least(self, gateway_height_m: Values, device_height_m: Values) -> tuple[Values, Values, Values]:
        """Both heights as the model can take them, and the loss of being lower than that."""
        least_m, heights_m = self.model.least_height_m, (gateway_height_m, device_height_m)
        if not any(np.any(each < least_m) for each in heights_m):
            return gateway_height_m, device_height_m, 0.0
        gateway_m, device_m = (np.maximum(each, least_m) if np.ndim(each) else max(each, least_m) for each in heights_m)
        return gateway_m, device_m, _LOW_ANTENNA_DB * log10(gateway_m / gateway_height_m * device_m / device_height_m)

    def calibration_db(self, distance_m: Values) -> Values:
        return self.offset_db + self.extra_slope_db * log10(distance_m / 1000)


def path_loss(
    model: str,
    distance_km: ArrayLike,
    frequency_mhz: ArrayLike,
    gateway_height_m: ArrayLike,
    device_height_m: ArrayLike,
    environment: str | None = None,
) -> Any:
    """A model's median path loss over level ground, in dB between isotropic antennas.

    It is the loss that `range_table` uses, so outdoors it is never less than that of free space. Outside the range
    that the model was fitted for, it is extrapolated with a `CovmapNote`.

    Args:
        model: A name from `covmap.models()`, such as "hata".
        distance_km: The length of the path in km.
        frequency_mhz: In MHz, from 30 to 100,000.
        gateway_height_m: The gateway's antenna above the ground, in m.
        device_height_m: The device's antenna above the ground, in m.
        environment: One of the model's, such as "open" or "urban". The default is a plan's, "suburban".

    Returns:
        A float, or an array if any of the four numbers is one. They broadcast, and NaN gives NaN.

    Examples:
        >>> import covmap
        >>> covmap.path_loss("hata", [1, 10], 900, 30, 1.5, environment="urban").round(1)
        array([126.4, 161.6])
    """
    model_named(model).environment_named(environment := environment or "suburban")
    given = dict(zip(_QUANTITIES, (frequency_mhz, gateway_height_m, device_height_m, distance_km), strict=True))
    numbers = [_positive(values, name) for name, values in given.items()]
    if (wrong := numbers[0][(numbers[0] < 30) | (numbers[0] > 100_000)]).size:
        raise InputError(f"frequency_mhz must be from 30 to 100,000, not {wrong[0]:g}. Is it in MHz?")
    try:
        arrays = np.array(np.broadcast_arrays(*numbers))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in given.items())
        raise InputError(f"The shapes do not broadcast: {shapes}.") from None
    loss_db, known, uses = np.full(arrays.shape[1:], np.nan), ~np.isnan(arrays).any(axis=0), []
    for each_mhz in np.unique(arrays[0][known]).tolist():  # a formula takes one frequency at a time
        chosen, at = model_at(model, each_mhz), known & (arrays[0] == each_mhz)
        _, gateway_m, device_m, length_km = used = arrays[:, at]
        propagation = Propagation(chosen, chosen.environment_named(environment), each_mhz)
        loss_db[at] = propagation.plain_loss_db(length_km * 1000, gateway_m, device_m)
        uses.append((chosen, {name: (row.min(), row.max()) for name, row in zip(given, used, strict=True)}))
    if text := extrapolation_warning(uses):
        WarningLog().note("outside-model-range", text)
    return loss_db if loss_db.ndim else float(loss_db)


def _positive(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or an array of numbers.") from None
    if (wrong := numbers[(numbers <= 0) | np.isinf(numbers)]).size:
        raise InputError(f"{name} must be finite and above 0, not {wrong[0]:g}.")
    return numbers


def terrain_terms_db(
    model_db: Values, free_space_db: Values, flat_db: Values, terrain_db: Values, weight: Values
) -> tuple[Values, Values]:
    """model + w·max(0, Ld − Ld_flat), and its floor, free space + Ld. The engine compiles this very function.

    The models already hold the loss of ordinary ground, so only a share of the excess is added.
    """
    return model_db + weight * (np.maximum(terrain_db, flat_db) - flat_db), free_space_db + terrain_db


def low_device_warning(model: Model, lowest_m: float) -> str | None:
    if not model.least_height_m or lowest_m >= LEAST_KNOWN_HEIGHT_M:
        return None
    return (
        f"A device at {lowest_m:g} m is below {LEAST_KNOWN_HEIGHT_M:g} m, where the evidence ends, so its loss is a "
        "guess. Raise its antenna, or for a buried one set device.depth_m."
    )


def extrapolation_warning(uses: Iterable[tuple[Model, Mapping[str, Span]]]) -> str | None:
    """One warning for all uses of models, each with the (lowest, highest) of the quantities that it was given."""
    outside: dict[str, dict[str, set[float]]] = {}
    fits = {}
    for model, used in uses:
        fits[model.title] = model.fitted
        for key in model.fitted.keys() & used.keys():
            (low, high), (least, most) = model.fitted[key], used[key]
            if beyond := [least] * bool(least < low) + [most] * bool(most > high):
                outside.setdefault(model.title, {}).setdefault(key, set()).update(beyond)
    sentences = []
    for title, quantities in outside.items():
        parts = []
        for key, (name, unit) in _QUANTITIES.items():
            if values := quantities.get(key):
                low, high = fits[title][key]
                extremes = [min(values)] * bool(min(values) < low) + [max(values)] * bool(max(values) > high)
                shown = " and ".join(f"{value:.4g}" if value < 1e4 else f"{value:.0f}" for value in extremes)
                parts.append(f"{name} {shown} {unit} (fitted for {low:g}-{high:g} {unit})")
        sentences.append(f"{title} is used outside its fitted range, by extrapolation: {'; '.join(parts)}.")
    return " ".join(sentences) or None


def apart_m(distance_m: Values, gateway_height_m: Values, device_height_m: Values) -> NDArray:
    """At the foot of the mast the antennas are still their difference in height apart."""
    rise_m: Any = gateway_height_m - device_height_m  # numpy's abs would make a float widen float32 distances
    return np.maximum(np.maximum(distance_m, abs(rise_m)), 1.0)
