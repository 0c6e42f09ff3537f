"""Records docs/pictures/planner.gif: a drag in the planner, on the demo's fields.

python benchmarks/planner_animation.py

Each frame waits for its preview, and they play at ten a second. The pointer is drawn in, since a screenshot has none.
"""

import io
import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from planner_page import drag, opened, serving

import covmap

TARGET = Path(__file__).resolve().parents[1] / "docs" / "pictures" / "planner.gif"
WIDTH, HEIGHT, FRAME_MS, FRAMES = 1220, 640, 100, 40
ROUTE = [(0, 0), (55, -10), (100, -60), (90, -130), (63, -161)]
"""In pixels from the gateway."""
POINTER = np.array([(0, 0), (0, 21), (5, 16), (9, 25), (13, 23), (9, 15), (16, 15)])


def frame_of(page: Any, pointer: tuple[float, float] | None) -> Image.Image:
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    if pointer:
        ImageDraw.Draw(image).polygon([*map(tuple, POINTER + pointer)], "white", "black")
    return image


def record(page: Any) -> list[Image.Image]:
    page.get_by_text("Valley silo").first.wait_for()
    page.wait_for_timeout(1000)
    frames, along = [frame_of(page, None)], np.linspace(0, len(ROUTE) - 1, FRAMES + 1)[1:]
    offsets = np.column_stack([np.interp(along, range(len(ROUTE)), axis) for axis in np.transpose(ROUTE)])
    shown = page.locator(".leaflet-coverage-pane img").element_handle()
    for pointer in drag(page, "Valley silo", offsets.tolist()):
        page.wait_for_function("(picture) => !picture.isConnected", arg=shown)
        shown = page.locator(".leaflet-coverage-pane img").element_handle()
        frames.append(frame_of(page, pointer))
    page.mouse.up()
    page.get_by_text("Moved Valley silo").wait_for()
    return [*frames, frame_of(page, None)]


def main() -> None:
    warnings.simplefilter("ignore", covmap.CovmapWarning)
    with tempfile.TemporaryDirectory() as folder:
        covmap.demo(folder)
        fields = json.loads((path := Path(folder, "inputs", "fields.geojson")).read_text())
        # A type with two sensors would make the share jump by halves.
        fields["features"] = [each for each in fields["features"] if each["geometry"]["type"] != "Point"]
        path.write_text(json.dumps(fields))
        with serving(Path(folder, "inputs", "plan.toml")) as (_, address), opened(address, WIDTH, HEIGHT) as page:
            frames = record(page)
    # One palette and no dithering, so that a frame stores only what changed.
    samples = Image.fromarray(np.vstack([frames[0], frames[FRAMES // 2], frames[-1]]))
    palette = samples.quantize(160, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(TARGET, save_all=True, append_images=rest, duration=[1200, *[FRAME_MS] * FRAMES, 3000], loop=0)
    print(f"{TARGET}: {TARGET.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
