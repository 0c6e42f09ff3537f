"""Redraws the pictures of the walk-through pages: python docs/draw_pictures.py

It follows each page in a temporary folder, and needs the test extras and Chromium.
"""

import contextlib
import io
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import Browser, sync_playwright
from walkthrough import DOCS, follow

import covmap

_WIDTH_PX = 1000
_ORCHARD_PX = (14, 62)
"""West and south of the silo, with the whole farm in view."""


def keep(source: str | io.BytesIO, name: str) -> None:
    """Small and with a palette, since every version stays in the history."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((_WIDTH_PX, 2 * _WIDTH_PX), Image.Resampling.LANCZOS)
    few_colours = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few_colours.save(DOCS / "pictures" / name, optimize=True)


def photograph(browser: Browser, path: str, width_px: int, height_px: int, down_to: str | None = None) -> io.BytesIO:
    """The top of a page, as far as the element `down_to` if one is named."""
    page = browser.new_page(offline=True, viewport={"width": width_px, "height": height_px}, device_scale_factor=2)
    page.goto(Path(path).resolve().as_uri(), wait_until="networkidle")
    if down_to and (box := page.locator(down_to).bounding_box()):
        height_px = round(box["y"] + box["height"]) + 12
    return io.BytesIO(page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": width_px, "height": height_px}))


def follow_in_planner(browser: Browser, address: str) -> None:
    """The tutorial's steps 2 to 5, by the words that it uses."""
    page = browser.new_page(viewport={"width": 1200, "height": 760}, device_scale_factor=2)
    page.set_default_timeout(180_000)
    page.goto(address)

    def settle() -> None:
        page.wait_for_timeout(500)
        page.wait_for_selector("body[aria-busy=false]")
        page.wait_for_timeout(500)

    def press(words: str) -> None:
        page.get_by_text(words, exact=True).locator("visible=true").last.click()
        settle()

    def enter(label: str, text: str) -> None:
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")
        settle()

    enter("Add a gateway at latitude, longitude", "36.592, -84.201")
    enter("Name", "Silo")
    enter("Mast, m", "25")
    press("Cost")
    page.get_by_label("Status").select_option(label="Stands already")
    settle()
    press("Show all")
    box = page.locator(".pin").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2 - _ORCHARD_PX[0], box["y"] + box["height"] / 2 + _ORCHARD_PX[1])
    page.wait_for_selector("#profile")
    settle()
    keep(io.BytesIO(page.screenshot()), "tutorial-spot.png")
    page.keyboard.press("Escape")

    for words in ("Show all", "Suggest", "Suggest gateways"):
        press(words)
    page.wait_for_selector("#suggest:enabled")
    settle()
    keep(io.BytesIO(page.screenshot()), "tutorial-suggest.png")
    for words in ("Accept", "Quote", "Add a price…"):
        press(words)
    page.get_by_label("What", exact=True).fill("Solar kit")
    page.get_by_label("Paid for each").select_option(label="gateway without mains")
    enter("Once", "900")
    press("Customer, currency and tax")
    enter("Customer", "Jacksboro farm")
    press("Save")
    with page.expect_download() as download:
        page.get_by_label("Download the proposal").click()
    download.value.save_as("proposal.html")
    keep(photograph(browser, "proposal.html", 740, 1000, "#answer"), "proposal.png")


def draw(browser: Browser) -> None:
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        covmap.demo("demo")
        command = [sys.executable, "-m", "covmap", "serve", "demo/inputs/place.toml", "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                follow_in_planner(browser, server.stdout.readline().strip())
            finally:
                server.terminate()
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow("how-to/gis.md")
        keep(photograph(browser, "change/comparison.html", 1000, 775), "change.png")
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        follow("how-to/calibration.md")
        keep(photograph(browser, "survey/report.html", 1000, 1040, "#errors"), "survey.png")


if __name__ == "__main__":
    warnings.simplefilter("ignore", covmap.CovmapWarning)
    with sync_playwright() as playwright:
        chromium = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
        draw(playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"]))
