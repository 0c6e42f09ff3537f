"""A gateway from the plan's keys, with its antenna and the site where it stands."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from covmap.errors import InputError, WarningLog
from covmap.plan.sections.stations import GatewayKeys, SiteKeys
from covmap.radio.antenna import Antenna
from covmap.radio.budget import Station
from covmap.tables.network.antenna_files import read_pattern

_OFF_BAND = 0.15
_RADIO_KEYS = [key.name for key in fields(Station) if key.name in GatewayKeys.model_fields]


@dataclass(frozen=True)
class Site:
    name: str
    lat: float
    lon: float
    gateway: Station
    ids: tuple[str, ...] = ()
    """Its other names in the sites file, by which a log may refer to it."""
    cost: float | None = None
    currency: str | None = None
    """If its table names one. `currency_of` gives that of a whole job."""
    status: Literal["existing", "new"] | None = None
    mains: bool | None = None
    enabled: bool = True
    stated: SiteKeys | None = field(default=None, compare=False, repr=False)
    """What the user wrote for this site, without what it takes from the plan."""
    origin: str = field(default="", compare=False, repr=False)
    """Its file and row, for messages."""

    @property
    def is_new(self) -> bool:
        """Whether it is still to be bought. This is the one rule for every command."""
        return self.status == "new" if self.status else self.cost is not None

    @property
    def sweep_key(self) -> tuple[float, float, float]:
        """Equal for antennas that see the very same terrain. For which count as one gateway, see `mast_numbers`."""
        return self.lon, self.lat, self.gateway.height_m


def station_with(gateway: Station, keys: GatewayKeys, warnings: WarningLog) -> Station:
    """`gateway` with the keys that are given. A pattern brings its own gain, unless one is given beside it."""
    given = keys.given()
    own = {key: given[key] for key in _RADIO_KEYS if key in given}
    antenna = {key.name: given[key.name] for key in fields(Antenna) if key.name in given}
    if keys.pattern:
        pattern = read_pattern(Path(keys.pattern))
        antenna = {"beamwidth_deg": None, "vertical_beamwidth_deg": None, **antenna, "pattern": pattern}
        if pattern.gain_dbi is not None:
            own.setdefault("gain_dbi", round(pattern.gain_dbi, 6))
        elif keys.gain_dbi is None:
            warnings.warn(
                "pattern-without-gain",
                f"{pattern.name} states no gain, so {gateway.gain_dbi:g} dBi is used. Set gain_dbi beside it.",
            )
    if "power_dbm" in own:
        own["server_eirp_dbm"] = None
    if "sensitivity_dbm" in own:
        own["snr_limit_db"] = None
    return replace(gateway, **own, antenna=replace(gateway.antenna, **antenna))


def own_keys(site: Site, usual: Station) -> dict[str, Any]:
    """The keys from which `station_with` makes this site again: its height, and what differs from `usual`."""
    gateway, antenna = site.gateway, site.gateway.antenna
    keys = {"name": site.name, "lat": site.lat, "lon": site.lon, "height_m": gateway.height_m}
    keys |= {key: value for key in _RADIO_KEYS if (value := getattr(gateway, key)) != getattr(usual, key)}
    if site.stated and site.stated.noise_floor_dbm is None:  # one that a calibration has learnt stays with it
        keys.pop("noise_floor_dbm", None)
    for key, derived_from in (("power_dbm", "server_eirp_dbm"), ("sensitivity_dbm", "snr_limit_db")):
        if getattr(gateway, derived_from) is not None:
            keys.pop(key, None)
        elif getattr(usual, derived_from) is not None:
            keys[key] = getattr(gateway, key)
    keys |= {key: value for key, value in vars(antenna).items() if value not in (None, getattr(usual.antenna, key))}
    if antenna.pattern and "pattern" in keys:
        keys |= {"pattern": str(antenna.pattern.path), "gain_dbi": gateway.gain_dbi}
    keys |= {key: value for key in ("status", "cost", "mains") if (value := getattr(site, key)) is not None}
    return keys if site.enabled else keys | {"enabled": False}


def refuse_unclear_antenna(site_name: str, antenna: Antenna) -> None:
    pattern = antenna.pattern
    if pattern and (antenna.beamwidth_deg or antenna.vertical_beamwidth_deg):
        raise InputError(f"Site '{site_name}' has both the pattern {pattern.name} and a beamwidth. Keep one.")
    if antenna.has_front and antenna.facing_deg is None:
        raise InputError(f"Site '{site_name}' has a directional antenna but no azimuth_deg. Say where it points.")


def check_antenna(site_name: str, antenna: Antenna, frequency_mhz: float, warnings: WarningLog) -> None:
    """For a site's finished antenna, whose keys may have come partly from [gateway]."""
    refuse_unclear_antenna(site_name, antenna)
    pattern = antenna.pattern
    if antenna.azimuth_deg and not pattern and antenna.beamwidth_deg is None:
        warnings.warn(
            "unused-setting",
            "azimuth_deg has no effect without beamwidth_deg or a pattern; such sites are mapped as omnis.",
        )
    if antenna.tilt_deg and not antenna.has_vertical_beam:
        warnings.warn(
            "unused-setting", "tilt_deg has no effect without vertical_beamwidth_deg or a pattern with a vertical cut."
        )
    if pattern and pattern.frequency_mhz and abs(pattern.frequency_mhz / frequency_mhz - 1) > _OFF_BAND:
        warnings.warn(
            "pattern-frequency",
            f"{pattern.name} was measured at {pattern.frequency_mhz:g} MHz, not {frequency_mhz:g} MHz.",
        )
