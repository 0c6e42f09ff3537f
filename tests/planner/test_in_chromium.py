"""The planner as a user meets it: real clicks, drags, touches and keys, and no error in the console."""

import base64
import math
from pathlib import Path

import pytest
from helpers import site_at, wait_until
from playwright.sync_api import expect

import covmap

expect.set_options(timeout=60_000)
NAME = '<img src=x onerror="alert(1)"> {{ 1+1 }}'


@pytest.fixture
def visit(browser, serve):
    """Fails the test on any console error, and on any request that leaves the planner."""
    faults, contexts = [], []

    def open_page(planner, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1200, "height": 760}, **options}))
        page, own = contexts[-1].new_page(), (f"http://127.0.0.1:{planner.port}/", "data:", "blob:")
        page.set_default_timeout(60_000)
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda sent: None if sent.url.startswith(own) else faults.append(sent.url))
        page.goto(planner.address)
        page.wait_for_selector("#save")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def told(page, words):
    """Waits for the change with those words to be done."""
    expect(page.locator("#change")).to_contain_text(words)
    page.wait_for_selector("body[aria-busy=false]")


def middle_of(page, name):
    box = page.locator(".pin", has=page.get_by_text(name, exact=True)).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def zoom_out(page):
    """The animation begins a frame after the click, so its absence proves nothing. The scale changes at its end."""
    scale = page.locator(".leaflet-control-scale-line")
    before = scale.inner_text()
    page.click(".leaflet-control-zoom-out")
    expect(scale).not_to_have_text(before)


def picture(page):
    return page.locator(".leaflet-coverage-pane img")


def type_in(page, box, text):
    page.fill(box, text)
    page.press(box, "Enter")


def fill_in(page, opener, action, **boxes):
    page.click(opener)
    for name, text in boxes.items():
        box = page.locator(f"#question [name={name}]").first
        box.select_option(text) if name == "per" else box.fill(text)
    page.locator("#question").get_by_role("button", name=action).click()
    expect(page.locator("#question")).to_be_hidden()


def drop_file(page, path):
    files = page.evaluate_handle(
        """([name, data]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0))], name));
            return transfer;
        }""",
        [path.name, base64.b64encode(path.read_bytes()).decode()],
    )
    page.dispatch_event("#map", "drop", {"dataTransfer": files})


def test_from_an_empty_folder_to_a_quotation(farm, serve, visit):
    Path("new").mkdir()
    page = visit(serve("new/plan.toml", dem=["dem.tif"]))
    expect(page.locator("#welcome")).to_contain_text("Where is the farm?")
    expect(page.locator(".leaflet-relief-pane img")).to_be_visible()
    page.click("#tab-settings")
    type_in(page, "#area-radius_km", "2")
    expect(page.locator("#undo")).to_be_enabled()
    drop_file(page, Path("fields.gpkg"))
    expect(page.locator("#hint")).to_contain_text("where the gateway should stand")
    page.mouse.click(640, 480)
    told(page, "Added Gateway 1")

    before = picture(page).get_attribute("src")
    page.mouse.move(500, 300)
    with page.expect_response(lambda response: "/api/preview" in response.url):  # it gets ready for the drag
        page.mouse.move(*middle_of(page, "Gateway 1"))
    page.mouse.down()
    page.mouse.move(800, 440, steps=6)
    expect(page.locator("#share")).to_contain_text("≈")
    expect(picture(page)).not_to_have_attribute("src", before)
    page.mouse.up()
    told(page, "Moved Gateway 1")
    assert middle_of(page, "Gateway 1") == pytest.approx((800, 440), abs=2)

    type_in(page, "#site-height_m", "-4")
    expect(page.get_by_role("alert").get_by_text("“Height” = -4")).to_be_visible()
    expect(page.locator("#site-height_m")).to_have_value("")
    type_in(page, "#site-name", NAME)
    told(page, f"Changed {NAME}")

    page.click("#tool-field")
    for corner in ((700, 560), (780, 560), (600, 600)):
        page.mouse.click(*corner)
    page.keyboard.press("Control+z")
    page.mouse.click(780, 620)
    page.get_by_role("button", name="Finish").dblclick()
    told(page, "Added Field 1")
    page.click("#undo")
    told(page, "Undid: Added Field 1")
    page.click("#redo")
    page.click("#tab-fields")
    expect(page.locator("#fields tr")).to_have_count(6)
    page.get_by_text("Device types").click()
    fill_in(page, "#add-type", "Add", name="probe", height_m="1,5", count="40")

    page.click("#tab-quote")
    fill_in(page, "#masts", "Change", height="15", cost="1200")
    fill_in(page, "#add-item", "Add", name="Soil probe", per="probe", once="50")
    fill_in(page, "#add-item", "Add", name="Hosting", per="farm", yearly="100")
    page.get_by_text("Customer, currency").click()
    for key, text in (("quote-customer", "Oak Farm"), ("place-currency", "EUR"), ("quote-tax_percent", "20%")):
        type_in(page, f"#{key}", text)
    told(page, "Tax")
    expect(page.locator("#total")).to_contain_text("3,700")  # 1200 + 40 × 50 + 5 × 100
    page.select_option("#more-tools", "farmhouse")
    page.mouse.click(860, 400)
    expect(page.locator("path.hop")).to_have_count(1)
    page.get_by_text("Options").click()
    fill_in(page, "#keep-option", "Keep", name="One mast")

    page.mouse.click(720, 380)
    expect(page.locator("#profile")).to_be_visible()
    expect(page.locator("#budget")).to_contain_text("Margin")
    page.keyboard.press("Escape")

    page.click("#tab-suggest")
    page.fill("#place-count", "1")
    page.click("#suggest")
    expect(page.locator(".pin.suggested")).to_have_count(1)
    page.wait_for_selector("body[aria-busy=false]")
    expect(page.locator("#suggestion")).to_contain_text("1,200")
    page.click("#accept")
    told(page, "Accepted")

    page.click("#save")
    expect(page.locator("#save")).to_be_disabled()
    ran = covmap.run("new/plan.toml").summary
    assert [site["name"] for site in ran["sites"]][:1] == [NAME] and len(ran["sites"]) == 2
    expect(page.locator("#share")).to_have_text(f"{math.floor(ran['covered_fraction'] * 1000 + 1e-6) / 10:.1f}%")
    with page.expect_download() as download:
        page.click("#proposal")
    proposal = Path(download.value.path()).read_text("utf-8")
    assert download.value.suggested_filename == "plan-proposal.html"
    assert ran["quote"]["total_with_tax"] == 5880
    assert all(words in proposal for words in ("Oak Farm", "One mast", "4,440", "5,880"))
    assert "Field 1" in proposal and "<img src=x" not in proposal


def test_by_keyboard_and_what_must_not_be_lost(farm, serve, visit):
    planner = serve()
    page, before = visit(planner), planner.get("plan")["sites"]
    page.locator(".pin").first.focus()
    for _ in range(3):
        page.keyboard.press("Shift+ArrowUp")
    told(page, "Moved Silo")
    assert planner.get("plan")["sites"][0]["lat"] > before[0]["lat"]
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Control+s")
    expect(page.locator("#toasts")).to_contain_text("Saved")
    assert covmap.load_plan(farm).sites[0].lon == planner.get("plan")["sites"][0]["lon"] < before[0]["lon"]
    page.keyboard.press("Delete")
    told(page, "Deleted Silo")
    page.keyboard.press("Control+z")
    told(page, "Undid: Deleted Silo")
    page.locator("#tool-sensor").press("Enter")
    page.locator("#map").press("Enter")
    told(page, "Added Sensor 1")
    page.select_option("#layer", "best_site")
    expect(page.locator("#legend")).to_contain_text("Barn")

    for _ in range(3):
        zoom_out(page)
    page.click("#tab-gateways")
    start = middle_of(page, "Barn")
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(400, 650, steps=3)
    expect(page.locator("#hint")).to_contain_text("The DEM does not cover site 'Barn'")
    page.mouse.up()
    expect(page.locator(".toast.error")).to_contain_text("The DEM does not cover site 'Barn'")
    page.wait_for_selector("body[aria-busy=false]")
    assert middle_of(page, "Barn") == pytest.approx(start, abs=2)

    farm.write_text(theirs := farm.read_text() + "# more\n")
    expect(page.locator("#banner")).to_contain_text("changed on disk")
    page.keyboard.press("Control+s")
    page.locator("#question").get_by_text("Cancel").click()
    assert farm.read_text() == theirs
    with page.expect_event("dialog") as asked:
        page.close(run_before_unload=True)
    assert asked.value.type == "beforeunload"
    with page.expect_event("close"):
        asked.value.accept()  # Chromium may crash if its window is closed under an open dialog


def test_it_asks_before_the_plan_leaves_its_sites_file(farm, serve, visit):
    Path("sites.csv").write_text("name,lat,lon,cost\nA,{lat},{lon},900\n".format(**site_at()))
    farm.write_text(before := 'sites = "sites.csv"\n[terrain]' + farm.read_text().split("[terrain]")[1])
    page = visit(serve())
    page.locator(".pin").click()
    page.get_by_text("Cost", exact=True).click()
    expect(page.locator("#site-cost")).to_have_value("900")
    page.fill("#site-height_m", "abc")
    page.keyboard.press("Control+s")
    expect(page.locator(".toast")).to_have_class("toast error")
    page.fill("#site-cost", "950")
    page.click("#save")
    expect(page.locator("#question")).to_contain_text("sites.csv stays as it is")
    page.locator("#question").get_by_role("button", name="Cancel").click()
    assert farm.read_text() == before
    page.click("#save")
    page.locator("#question").get_by_role("button", name="Save").click()
    expect(page.locator("#save")).to_be_disabled()
    assert covmap.load_plan(farm).sites[0].cost == 950

    page.click("#tab-fields")
    page.get_by_role("button", name="North").click()
    page.get_by_role("button", name="Remove", exact=True).dblclick()
    told(page, "Removed North")
    expect(page.locator("#fields tr")).to_have_count(4)


def test_a_finger_drags_a_gateway_on_a_tablet(farm, serve, visit):
    page = visit(serve(), viewport={"width": 768, "height": 1024}, has_touch=True, is_mobile=True)
    expect(picture(page)).to_be_visible()
    (x, y), screen = middle_of(page, "Silo"), page.context.new_cdp_session(page)
    for kind, right in (("touchStart", 0), ("touchMove", 20), ("touchMove", 60)):
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x + right, "y": y}]})
    expect(page.locator("#share")).to_contain_text("≈")
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    told(page, "Moved Silo")
    assert page.evaluate("document.documentElement.scrollWidth") == 768
    page.get_by_role("switch", name="Barn is on").tap()
    told(page, "Switched Barn off")
    page.set_viewport_size({"width": 340, "height": 700})
    for control in page.locator("#bar button, #tools > *, #tabs button").all():
        assert control.evaluate("(it) => it.getBoundingClientRect().right <= 340 && it.scrollWidth <= it.clientWidth")


def test_a_terrain_download_that_fails_is_told_and_one_that_hangs_is_cancelled(farm, serve, visit, provider):
    provider.fail("_DEM", 503)
    page = visit(serve("new.toml"))
    drop_file(page, Path("fields.gpkg"))
    expect(page.locator("#banner")).to_contain_text("N49", timeout=20_000)
    provider.mend(), provider.fail("_DEM", "silence")
    asked = provider.asked_for("_DEM")
    page.get_by_role("button", name="Try again").click()
    wait_until(lambda: page.wait_for_timeout(50) or provider.asked_for("_DEM") > asked)
    page.click("#cancel")
    expect(page.locator("#toasts")).to_contain_text("Cancelled.", timeout=15_000)
    expect(page.locator("#score")).to_contain_text("4 fields to cover")
