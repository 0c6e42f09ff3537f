"""Gateway antennas: how much less than its full gain an antenna gives in each direction."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from covmap.radio.numbers import Values

# The parabolic beam of 3GPP TR 36.814: its floors behind a sector, and above and below any beam.
_FRONT_TO_BACK_DB, _SIDE_LOBE_DB = 25.0, 20.0
_ROUND_WITHIN_DB = 3.0


@dataclass(frozen=True)
class Cut:
    """Attenuation from the peak against angle, in rising order of angle."""

    angles_deg: tuple[float, ...]
    attenuation_db: tuple[float, ...]

    def at(self, angle_deg: Values) -> Values:
        return np.interp(angle_deg, self.angles_deg, self.attenuation_db, period=360)


@dataclass(frozen=True)
class Pattern:
    """A measured antenna. Horizontal angles run clockwise from its front, vertical ones down from the horizon."""

    path: PurePath
    horizontal: Cut | None
    vertical: Cut | None
    gain_dbi: float | None = None
    frequency_mhz: float | None = None
    azimuth_deg: float | None = None
    tilt_deg: float = 0.0
    tilt_azimuth_deg: float = 0.0
    """The last three are the mounting, which only SPLAT! files state."""

    @property
    def name(self) -> str:
        return self.path.name


@dataclass(frozen=True)
class Antenna:
    """With no field set, it gives its full gain in every direction."""

    azimuth_deg: float | None = None
    tilt_deg: float | None = None
    """Downward."""
    beamwidth_deg: float | None = None
    vertical_beamwidth_deg: float | None = None
    pattern: Pattern | None = None

    @property
    def has_front(self) -> bool:
        if self.pattern:
            return bool(self.pattern.horizontal and max(self.pattern.horizontal.attenuation_db) > _ROUND_WITHIN_DB)
        return self.beamwidth_deg is not None and self.beamwidth_deg < 360

    @property
    def has_vertical_beam(self) -> bool:
        return bool(self.pattern.vertical if self.pattern else self.vertical_beamwidth_deg)

    @property
    def is_shaped(self) -> bool:
        return bool(self.pattern) or self.has_front or self.has_vertical_beam

    @property
    def facing_deg(self) -> float | None:
        return self.pattern.azimuth_deg if self.azimuth_deg is None and self.pattern else self.azimuth_deg

    def attenuation_db(self, bearing_deg: Values, elevation_deg: Values) -> Values:
        """Towards a bearing from true north and an angle above the horizontal: the sum of the two cuts."""
        off_front_deg = (bearing_deg - (self.facing_deg or 0) + 180) % 360 - 180
        below_beam_deg = -elevation_deg - self._tilt_towards_deg(bearing_deg)
        if self.pattern:
            cuts = [(self.pattern.horizontal, off_front_deg), (self.pattern.vertical, below_beam_deg)]
            deepest_db = max(max(cut.attenuation_db) for cut, _ in cuts if cut)
            return np.clip(sum(cut.at(angle_deg) for cut, angle_deg in cuts if cut), 0, deepest_db)
        total_db = 0 * off_front_deg
        if self.has_front and self.beamwidth_deg:
            total_db = 12 * (off_front_deg / self.beamwidth_deg) ** 2
        if self.vertical_beamwidth_deg:
            total_db = total_db + np.minimum(12 * (below_beam_deg / self.vertical_beamwidth_deg) ** 2, _SIDE_LOBE_DB)
        return np.minimum(total_db, _FRONT_TO_BACK_DB)

    def keys(self) -> dict[str, Any]:
        """As plan keys, for a summary."""
        values = {**vars(self), "azimuth_deg": self.facing_deg, "pattern": self.pattern and self.pattern.name}
        return {key: value for key, value in values.items() if value is not None}

    def _tilt_towards_deg(self, bearing_deg: Values) -> Values:
        """A panel is tilted on its bracket, so its back looks up. An omni's beam is lowered all round."""
        if self.tilt_deg is None:
            pattern = self.pattern
            return pattern.tilt_deg * np.cos(np.radians(bearing_deg - pattern.tilt_azimuth_deg)) if pattern else 0.0
        if self.has_front:
            return self.tilt_deg * np.cos(np.radians(bearing_deg - (self.facing_deg or 0)))
        return self.tilt_deg
