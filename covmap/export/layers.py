"""A map's raster layers. One entry of `LAYERS` says when a layer exists, and how it is computed, styled and clicked."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from covmap.errors import InputError
from covmap.export.result import Result
from covmap.export.style.colours import PALETTES, SITE_COLOURS, VIRIDIS
from covmap.export.wording.map_words import band_captions, band_note
from covmap.export.wording.words import counted
from covmap.geo.grid import Grid
from covmap.radio.budget import BAND_COUNT, BAND_STEP_DB, band_of
from covmap.radio.networks.nbiot import rsrp_dbm
from covmap.radio.networks.system import RadioSystem

if TYPE_CHECKING:  # drawing must not load numba
    from covmap.engine.best_server import BestServer
    from covmap.plan.schema import Plan


class MapSetup(NamedTuple):
    """What decides which layers a map has."""

    plan: "Plan"
    radio: RadioSystem
    sigma_varies: bool = False


class MapCells(Protocol):
    """What layers are computed from, for some cells of a map. Each value is found only when asked for."""

    @property
    def radio(self) -> RadioSystem: ...
    @property
    def servers(self) -> "BestServer": ...
    @property
    def in_sight(self) -> NDArray: ...
    @property
    def rx_power_dbm(self) -> NDArray: ...
    @property
    def gateway_power_dbm(self) -> NDArray: ...
    @property
    def rate_needed(self) -> NDArray: ...
    @property
    def battery_years(self) -> NDArray: ...
    @property
    def probability(self) -> NDArray: ...
    @property
    def sigma_db(self) -> NDArray | float: ...


class LayerClass(NamedTuple):
    least: float
    """It runs from this value up to the next class's."""
    colour: str
    label: str


class Legend(NamedTuple):
    """For map.html, the planner and the QGIS style alike."""

    title: str
    """Without one, only QGIS shows the layer."""
    classes: Sequence[LayerClass]
    """In rising order. Lower values are transparent."""
    note: str = ""
    below: str = ""
    """What QGIS calls those lower values."""
    highest_first: bool = False
    lists_unused: bool = True
    """Whether a page lists the classes that no cell has."""
    shared_label: str = "{}"
    """On a page, classes of one colour share a line, with this around the first one's label."""


class ClickRow(NamedTuple):
    """A row of map.html's pop-up. Its value takes a byte, so it has 255 steps from `least`."""

    label: str
    unit: str
    least: float
    step: float
    rounds_down: bool = False


@dataclass(frozen=True)
class RasterFormat:
    """What a GeoTIFF's band holds."""

    name: str
    description: str
    unit: str
    nodata: float
    """NaN for floats. It also sets the type."""
    step: float = 0
    """Values are rounded down to multiples of this power of two, which leaves no noise to compress.

    Down, so that a value stays on its side of 0, of a band's edge and of any other whole number.
    """

    def rounded(self, values: NDArray) -> NDArray:
        return np.floor(values * np.float32(1 / self.step)) * np.float32(self.step) if self.step else values

    @property
    def dtype(self) -> str:
        return "float32" if math.isnan(self.nodata) else "uint16" if self.nodata > 255 else "uint8"


@dataclass(frozen=True, kw_only=True)
class Layer(RasterFormat):
    compute: Callable[[MapCells], NDArray]
    legend: Callable[[Result], Legend]
    why_absent: Callable[[MapSetup], str | None] = lambda setup: None
    """For a plan that has no such layer, the end of the sentence "The … layer …"."""
    click: ClickRow | None = None
    """Besides the power, margin, site, sight and spreading factor, which the pop-up always has."""

    def __reduce__(self) -> tuple[Callable[[str], "Layer"], tuple[str]]:
        """By name, since its functions do not pickle and a result must."""
        return _layer_named, (self.name,)


def _for_lora(setup: MapSetup) -> str | None:
    preset = setup.radio.preset
    return None if preset.is_lora else f"is for LoRa; remove it from output.layers for {preset.title}"


def _for_nb_iot(setup: MapSetup) -> str | None:
    preset = setup.radio.preset
    return f"is for NB-IoT; remove it from output.layers for {preset.title}" if preset.is_lora else None


def _with_traffic(setup: MapSetup) -> str | None:
    return None if setup.plan.traffic else "needs [traffic] in the plan, such as traffic.interval_min = 15"


def _if_sigma_varies(setup: MapSetup) -> str | None:
    return None if setup.sigma_varies or "uncertainty" in (setup.plan.output.layers or ()) else "is made on request"


def graded(title: str, *steps: tuple[float, str], note: str, below: str = "") -> Callable[[Result], Legend]:
    """A legend that is the same for every map: evenly along viridis, from dark to light."""
    colours = [VIRIDIS[-1 - place] for place in np.linspace(0, len(VIRIDIS) - 1, len(steps)).round().astype(int)]
    classes = [LayerClass(least, colour, label) for (least, label), colour in zip(steps, colours, strict=True)]
    return lambda result: Legend(title, classes, note, below)


def _banded(result: Result, first: float, step: float, labels: Sequence[str], below: str = "") -> Legend:
    colours = PALETTES[result.settings.output.palette]
    classes = [LayerClass(first + band * step, colours[band], labels[band]) for band in range(BAND_COUNT)]
    return Legend("", classes, band_note(result), below, highest_first=True)


def _chances(result: Result) -> Legend:
    leasts = (0.5, 0.6, 0.7, 0.8, 0.9)  # even strong links lose a few packets
    classes = [LayerClass(least, VIRIDIS[4 - i], f"{least:.0%} or more") for i, least in enumerate(leasts)]
    spread = f"{result.settings.model.sigma_db:g} dB of error"
    if "uncertainty" in result.layer_names:
        spread = "the calibration's uncertainty"
    note = f"With {spread}, to the best site. Uncoloured: under 50%."
    return Legend("Chance of a connection", classes, note, "Under 50%", highest_first=True)


def _sites(result: Result) -> Legend:
    classes = [LayerClass(i + 1, SITE_COLOURS[i % len(SITE_COLOURS)], site.name) for i, site in enumerate(result.sites)]
    note = "Colours repeat; click for the site's name." if len(classes) > len(SITE_COLOURS) else ""
    return Legend("Serving site" if len(classes) > 1 else "", classes, note, shared_label="{} and others")


def _counts(result: Result) -> Legend:
    counts = range(1, len(result.sites) + 1)
    classes = [LayerClass(count, VIRIDIS[max(6 - 2 * count, 0)], counted(count, "site")) for count in counts]
    return Legend(
        "Sites that cover" if len(classes) > 1 else "", classes, highest_first=True, shared_label="{} or more"
    )


STEP_DB = 1 / 128
_LAYERS = (
    Layer(
        "rx_power", "Uplink power received at the best site", "dBm", math.nan, STEP_DB,
        compute=lambda cells: cells.rx_power_dbm,
        legend=lambda result: _banded(result, result.usual_edge_dbm, BAND_STEP_DB, band_captions(result), "Weaker"),
    ),
    Layer(
        "margin", "Margin above sensitivity plus fade margin; covered at 0 or more", "dB", math.nan, STEP_DB,
        compute=lambda cells: cells.servers.margin_db,
        legend=lambda result: _banded(
            result, 0.0, BAND_STEP_DB, [f"{i * BAND_STEP_DB:g} dB or more" for i in range(BAND_COUNT)], "Not covered"
        ),
    ),
    Layer(
        # A TIFF's colour table has no transparency but that of the nodata value, so that must be 0.
        "bands", "10 dB bands up from the edge of coverage; 0 is uncovered or has no answer", "band", 0,
        compute=lambda cells: band_of(cells.servers.margin_db),
        legend=lambda result: _banded(result, 1, 1, band_captions(result)),
    ),
    Layer(
        "los", "1 where some site is in line of sight", "flag", 255,
        compute=lambda cells: cells.in_sight,
        legend=lambda result: Legend("Line of sight", [LayerClass(1, "#e69f00", "A site is in sight")]),
    ),
    Layer(
        "best_site", "Number of the serving site; 0 is uncovered", "site number", 65535,
        compute=lambda cells: cells.servers.strongest * (cells.servers.site_count > 0),
        legend=_sites,
    ),
    Layer(
        "site_count", "How many sites cover the cell", "sites", 65535,
        compute=lambda cells: cells.servers.site_count,
        legend=_counts,
    ),
    Layer(
        "probability", "Chance that a packet reaches the best site", "fraction", math.nan, 1 / 8192,
        compute=lambda cells: cells.probability,
        legend=_chances,
        click=ClickRow("Chance of a connection", "", least=0, step=0.005),
    ),
    Layer(
        "min_sf", "Lowest spreading factor that closes the link; 0 is none", "spreading factor", 255,
        why_absent=_for_lora,
        compute=lambda cells: cells.rate_needed,
        legend=lambda result: Legend(
            "Lowest spreading factor",
            [LayerClass(factor, VIRIDIS[factor - 7], f"SF{factor}") for factor in range(7, 13)],
            lists_unused=False,
        ),
    ),
    Layer(
        "uncertainty", "Standard deviation of the predicted loss to the best site", "dB", math.nan,
        why_absent=_if_sigma_varies,
        compute=lambda cells: np.asarray(cells.sigma_db, np.float32),
        legend=graded(
            "Uncertainty",
            (0, "Under 4 dB"), (4, "4 to 5 dB"), (5, "5 to 6 dB"), (6, "6 to 8 dB"), (8, "8 to 10 dB"),
            (10, "10 dB or more"),
            note="The real signal is within this of the prediction about two times in three. "
            "It is least where the survey went.",
        ),
        click=ClickRow("Uncertainty", " dB", least=0, step=0.1),
    ),
    Layer(
        "rsrp", "NB-IoT downlink power in one subcarrier, from the best site", "dBm", math.nan, STEP_DB,
        why_absent=_for_nb_iot,
        compute=lambda cells: rsrp_dbm(cells.gateway_power_dbm, cells.radio.device.power_dbm - cells.rx_power_dbm),
        legend=graded(
            "RSRP",
            (-140, "−140 to −125 dBm"), (-125, "−125 to −115 dBm"), (-115, "−115 to −105 dBm"),
            (-105, "−105 to −95 dBm"), (-95, "−95 dBm or more"),
            note="What a modem would report, with no fade margin. Uncoloured: weaker, or not mapped.",
            below="Weaker",
        ),
        click=ClickRow("RSRP", " dBm", least=-230, step=1),
    ),
    Layer(
        "ce_level", "Lowest NB-IoT coverage level that closes the link; nodata where none does", "level", 255,
        why_absent=_for_nb_iot,
        compute=lambda cells: cells.rate_needed,
        legend=lambda result: Legend(
            "Coverage level",
            [
                LayerClass(0, "#fde725", "Level 0, normal"),
                LayerClass(1, "#22a884", "Level 1, extended"),
                LayerClass(2, "#440154", "Level 2, extreme"),
            ],
            "Higher levels repeat each message, which drains the battery. Uncoloured: no level, or not mapped.",
        ),
        click=ClickRow("Coverage level", "", least=0, step=1),
    ),
    Layer(
        "battery_years", "Battery life at the rate that ADR sets; nodata where there is no link", "years",
        math.nan,
        why_absent=_with_traffic,
        compute=lambda cells: cells.battery_years,
        legend=graded(
            "Battery life",
            (0, "Under 1 year"), (1, "1 to 2 years"), (2, "2 to 3 years"), (3, "3 to 5 years"), (5, "5 to 10 years"),
            (10, "10 years or more"),
            note="An estimate, which rests on the device's assumed currents. Uncoloured: no link, or not mapped.",
        ),
        click=ClickRow("Battery life", " years", least=0, step=0.1, rounds_down=True),
    ),
)  # fmt: skip
LAYERS = {layer.name: layer for layer in _LAYERS}


def _layer_named(name: str) -> Layer:
    return LAYERS[name]


def layer_names(setup: MapSetup) -> tuple[str, ...]:
    return tuple(name for name, layer in LAYERS.items() if not layer.why_absent(setup))


def refuse_absent_layers(setup: MapSetup) -> None:
    for name in setup.plan.output.layers or ():
        if name in LAYERS and (reason := LAYERS[name].why_absent(setup)):
            raise InputError(f"The {name} layer {reason}.")


@dataclass(frozen=True)
class MapContent:
    """A result with as many of its cells as pictures can show."""

    result: Result
    grid: Grid
    stride: int
    """Each of its cells is the middle one of so many by so many of the GeoTIFFs'."""
    layer: Callable[[str], NDArray]
    """Its arrays are shared: do not change them."""
    strongest: NDArray[np.uint16]
    """The site that rx_power is of, also where it is too weak to serve."""
    unknown: NDArray[np.bool_]
    """Nodata for unknown terrain, as opposed to nodata outside the radius."""
    ground_grid: Grid
    ground_m: NDArray[np.float32]
