"""The warning for answers that rest on P.1812's ducting, which takes no notice of clutter."""

from collections.abc import Iterable

import numpy as np

from covmap.errors import WarningLog, listing
from covmap.radio.diffraction import radio_horizon_m
from covmap.radio.numbers import Values
from covmap.radio.propagation import Propagation
from covmap.tables.network.gateways import Site

_PLAINLY = "Coverage beyond a gateway's horizon rests on unusual weather, so it should not be relied on."
_EQUATORIAL_DEG = 10.0
"""This near the equator, ducts outdo diffraction even for half of the time."""


def warn_of_ducting(
    propagation: Propagation, reached: Iterable[tuple[Site, Values, Values]], warnings: WarningLog
) -> None:
    """`reached` has each site with the lengths of its paths and the heights of their devices, in metres."""
    if propagation.model.reads_profile not in ("p1812", "blend"):
        return
    is_rare_weather = propagation.options.get("time_percent", 50) < 50
    uses_latitude = propagation.terrain == "diffraction"  # level ground is taken to lie at 45°
    beyond = [
        site.name
        for site, lengths_m, devices_m in reached
        if (is_rare_weather or (uses_latitude and abs(site.lat) <= _EQUATORIAL_DEG))
        and np.any(lengths_m > radio_horizon_m(site.gateway.height_m, devices_m))
    ]
    if beyond:
        cause = "With model.time_percent under 50" if is_rare_weather else "This near the equator"
        words = (
            f"This answer reaches beyond the radio horizon of {listing(beyond)}. {cause}, the loss there can fall "
            "with distance, by 10 dB or more, since P.1812's ducting ignores clutter. Do not plan coverage on that: "
            'check it with model.name = "hata".'
        )
        warnings.warn("ducting", words, _PLAINLY)
