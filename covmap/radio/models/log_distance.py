"""A straight line in log distance: the published LoRa fits, or the user's own."""

from typing import NamedTuple

from covmap.radio.numbers import Values, log10


class PublishedLine(NamedTuple):
    intercepts_db: dict[float, float]
    """The loss at 1 km, by the frequency in MHz at which it was measured."""
    slope_db: float
    height_slope_db: float
    sigma_db: float | None


LINES = {
    # El Chall, Lahoud and El Helou 2019
    "lebanon-rural": PublishedLine({868: 111.75}, 30.33, -6.65, 6.4),
    "lebanon-urban": PublishedLine({868: 102.86}, 41.79, -6.3, 7.2),
    "lebanon-campus": PublishedLine({868: 140.7}, 31.19, -4.7, 9.7),
    # Petäjäjärvi and others 2015, by car and by boat
    "oulu": PublishedLine({868: 128.95}, 23.2, 0.0, 7.8),
    "oulu-sea": PublishedLine({868: 126.43}, 17.6, 0.0, 8.0),
    # Jörke and others 2017
    "dortmund": PublishedLine({868: 132.25, 433: 126.5}, 26.5, 0.0, None),
}
ENVIRONMENTS = tuple(LINES)


def log_distance_loss_db(
    distance_m: Values,
    frequency_mhz: float,
    gateway_height_m: Values,
    device_height_m: Values,
    environment: str,
    intercept_db: float | None = None,
    slope_db: float | None = None,
    height_slope_db: float | None = None,
    mast_slope_db: float = 0.0,
    reference_mast_m: float = 10.0,
) -> Values:
    """The loss in dB on a line fitted to one survey. It holds for land and masts like that survey's.

        L = A + B·log(d/1 km) + C·log(hm/1 m) + D·log(hb/h0)

    Args:
        distance_m: d in m.
        frequency_mhz: f in MHz. A published A moves by 20·log f from the nearest frequency it was measured at.
        gateway_height_m: hb in m. The published lines have no D: their survey's mast is part of A.
        device_height_m: hm in m.
        environment: The one of LINES that gives A, B and C where the next three do not.
        intercept_db: A in dB. With it the line is the user's own, and C is 0 unless given.
        slope_db: B in dB a decade.
        height_slope_db: C in dB a decade.
        mast_slope_db: D in dB a decade.
        reference_mast_m: h0 in m.

    Sources:
        Hawwa 2023, "Radio propagation model and performance analysis based on LoRa communication network in
        Birzeit", thesis, eq. 2.2. The lines are second-hand:
        Lebanon: El Chall, Lahoud and El Helou 2019, IEEE Internet of Things J. 6(2), 2366-2378.
        Oulu: Petäjäjärvi and others 2015, ITST, doi:10.1109/ITST.2015.7377400.
        Dortmund: Jörke, Böcker, Liedmann and Wietfeld 2017, IEEE PIMRC.
    """
    line = LINES[environment]
    if height_slope_db is None:
        height_slope_db = line.height_slope_db if intercept_db is None else 0.0
    if intercept_db is None:
        measured_mhz = min(line.intercepts_db, key=lambda each: abs(log10(frequency_mhz / each)))
        intercept_db = line.intercepts_db[measured_mhz] + 20 * log10(frequency_mhz / measured_mhz)
    slope_db = line.slope_db if slope_db is None else slope_db
    heights_db = height_slope_db * log10(device_height_m) + mast_slope_db * log10(gateway_height_m / reference_mast_m)
    return intercept_db + heights_db + slope_db * log10(distance_m / 1000)
