"""The layers that a reader can switch between, as classes with colours and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from covmap.export.layers import LAYERS, MapContent
from covmap.export.mercator import View
from covmap.export.pixels import LEVEL_GREY, nearest
from covmap.export.result import Result
from covmap.export.style.colours import (
    PALETTES,
    UNKNOWN_COLOUR,
    rgba,
)
from covmap.export.wording.map_words import (
    band_captions,
    band_note,
)

UNKNOWN_CLASS = 255
_UNKNOWN_LABEL = "Hatched: terrain unknown"
_OPACITY = 0.62


@dataclass(frozen=True)
class Theme:
    key: str
    title: str
    classes: NDArray[np.uint8]
    """On the map's grid; 0 is transparent."""
    entries: dict[int, tuple[str, str]]
    """Each class's colour and label, in the legend's order."""
    note: str = ""

    def picture(self, view: View, slots: NDArray[np.uint8] | None = None) -> NDArray[np.uint8]:
        """The classes, or their `slots`, in the view's pixels. Unknown terrain is hatched, to look like no result."""
        classes = self.classes
        if slots is not None:  # np.take would first widen every class to eight bytes
            classes = np.frombuffer(bytearray(classes.ravel().data).translate(slots.data), np.uint8)
        picture = nearest(view, classes, 0)
        if UNKNOWN_CLASS in self.entries:
            rows, cols = np.nonzero(picture == (UNKNOWN_CLASS if slots is None else slots[UNKNOWN_CLASS]))
            gaps = (rows + cols) // max(2, max(picture.shape) // 400) % 2 == 1
            picture[rows[gaps], cols[gaps]] = 0
        return picture

    @property
    def palette(self) -> bytes:
        """Of `image`: black for the transparent slot, then each entry's colour."""
        return bytes([0, 0, 0, *(part for colour, _ in self.entries.values() for part in rgba(colour)[:3])])

    def tinted(self, grey: NDArray[np.uint8], classes: NDArray) -> NDArray[np.uint8]:
        """Each grey under its class's colour, as RGB."""
        table = np.tile(np.arange(256.0)[None, :, None], (256, 1, 3))
        for value, (colour, _) in self.entries.items():
            table[value] += _OPACITY * (np.array(rgba(colour)[:3]) - table[value])
        return np.take(table.astype(np.uint8).reshape(-1, 3), classes.astype(np.intp) * 256 + grey, axis=0)

    def swatches(self, with_unknown: bool) -> list[tuple[str, str]]:
        """Each entry's colour as it looks on level ground, and its label."""
        values = [value for value in self.entries if with_unknown or value != UNKNOWN_CLASS]
        tints = self.tinted(np.full(len(values), LEVEL_GREY, np.uint8), np.array(values))
        return [(f"#{tint.tobytes().hex()}", self.entries[each][1]) for tint, each in zip(tints, values, strict=True)]

    def recoloured(self, colours: Sequence[str]) -> "Theme":
        """With these colours, from class 1."""
        new = {value: (colour, self.entries[value][1]) for value, colour in enumerate(colours, 1)}
        return replace(self, entries=self.entries | new)

    def image(self, view: View) -> Image.Image:
        """The picture with a palette, whose colour 0 is to be saved as transparent."""
        slots = np.zeros(256, np.uint8)
        slots[list(self.entries)] = range(1, len(self.entries) + 1)
        image = Image.fromarray(self.picture(view, slots))
        image.putpalette(self.palette)
        return image


def band_theme(content: MapContent, palette: str) -> Theme:
    result = content.result
    entries = dict(reversed(list(enumerate(zip(PALETTES[palette], band_captions(result), strict=True), 1))))
    title = "Received power" if palette == "classic" else "Received power (colour-blind)"
    return _theme(content, f"bands-{palette}", title, content.layer("bands"), entries, band_note(result))


def other_themes(content: MapContent) -> list[Theme]:
    return [layer_theme(content, name) for name in shown_layers(content.result)]


def shown_layers(result: Result) -> dict[str, str]:
    """The title of each layer that a page offers after the bands."""
    return {name: title for name in result.layer_names if (title := LAYERS[name].legend(result).title)}


def layer_theme(content: MapContent, name: str) -> Theme:
    legend, values = LAYERS[name].legend(content.result), content.layer(name)
    labels: dict[str, list[str]] = {}
    for each in legend.classes:
        labels.setdefault(each.colour, []).append(each.label)
    numbers = {colour: number for number, colour in enumerate(labels, 1)}
    if values.dtype.kind == "f":
        classes = np.zeros(values.shape, np.uint8)
        for each in legend.classes:
            classes += values >= each.least
    else:
        by_value = np.zeros(np.iinfo(values.dtype).max + 1, np.uint8)
        by_value[[int(each.least) for each in legend.classes]] = [numbers[each.colour] for each in legend.classes]
        classes = by_value[values]
    entries = {
        numbers[colour]: (colour, legend.shared_label.format(texts[0]) if texts[1:] else texts[0])
        for colour, texts in (reversed(labels.items()) if legend.highest_first else labels.items())
        if legend.lists_unused or (classes == numbers[colour]).any()
    }
    return _theme(content, name, legend.title, classes, entries, legend.note)


def _theme(
    content: MapContent, key: str, title: str, values: NDArray, entries: dict[int, tuple[str, str]], note: str = ""
) -> Theme:
    classes = values.astype(np.uint8) * (content.strongest > 0)
    if content.unknown.any():
        classes[content.unknown] = UNKNOWN_CLASS
        entries = {**entries, UNKNOWN_CLASS: (UNKNOWN_COLOUR, _UNKNOWN_LABEL)}
    return Theme(key, title, classes, entries, note)
