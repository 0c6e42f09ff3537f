"""Former names, until the planner and the field report take `Result`."""

from typing import Any

from covmap.export import layers
from covmap.export.result import FieldTable, Result

RASTER_LAYERS = layers.LAYERS


class MapContent(layers.MapContent):
    def __init__(self, summary: dict[str, Any], fields: FieldTable | None, layer_names: Any, **cells: Any) -> None:
        super().__init__(Result.of(summary, layer_names, fields), **cells)

    @property
    def summary(self) -> dict[str, Any]:
        return self.result.record()
