"""The Stanford University Interim model, after Erceg and others."""

from covmap.radio.models.free_space import free_space_loss_db
from covmap.radio.numbers import Values, log10

# a, b and c of the exponent, and dB per decade of the device's height.
_TERRAINS = {
    "terrain-a": (4.6, 0.0075, 12.6, 10.8),  # hilly, with many trees
    "terrain-b": (4.0, 0.0065, 17.1, 10.8),
    "terrain-c": (3.6, 0.005, 20.0, 20.0),  # flat, with few trees
}
ENVIRONMENTS = tuple(_TERRAINS)
SIGMAS_DB = {"terrain-a": 10.6, "terrain-b": 9.6, "terrain-c": 8.2}


def sui_loss_db(
    distance_m: Values, frequency_mhz: float, gateway_height_m: Values, device_height_m: Values, environment: str
) -> Values:
    """The median loss in dB to a fixed device in a suburb.

        L = free space at 100 m + 10·(a − b·hb + c/hb)·log(d/100) + 6·log(f/2000) − k·log(hm/2)

    Args:
        distance_m: d in m. Fitted for 0.1-8 km. Nearer, the exponent is 2, or a lower mast would gain.
        frequency_mhz: f in MHz. Measured at 1900, and used up to 4000.
        gateway_height_m: hb in m, 10-80.
        device_height_m: hm in m, 2-10.
        environment: One of ENVIRONMENTS. It sets a, b, c and k.

    Sources, both second-hand: Erceg and others 1999, IEEE J. Sel. Areas Commun., doi:10.1109/49.778178, and
    IEEE 802.16.3c-01/29 for the terms in f and hm.
    """
    a, b, c, device_db = _TERRAINS[environment]
    exponent = a - b * gateway_height_m + c / gateway_height_m
    constant_db = free_space_loss_db(100.0, frequency_mhz) + 6 * log10(frequency_mhz / 2000)
    decades = log10(distance_m / 100)
    path_db = 20 * decades + 10 * (exponent - 2) * (decades * (decades > 0))
    return constant_db - device_db * log10(device_height_m / 2) + path_db
