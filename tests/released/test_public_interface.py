import copy
import json

import pytest
from public_interface import REQUIRED, breaks, public_interface, signature_of
from sample_farm import STORED

FIRST_RELEASED, RELEASED = (
    json.loads((STORED / path).read_text("utf-8")) for path in ("interface.json", "0.2.0/interface.json")
)


def test_nothing_that_was_released_is_gone_or_changed():
    today = public_interface()
    assert breaks(FIRST_RELEASED, today) + breaks(RELEASED, today) == []


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (lambda plan, changes=None: 0, "is gone"),
        (lambda overrides=None, source=None: 0, "position changed"),
        (lambda source, *, overrides=None: 0, "position is gone"),
        (lambda source, overrides=None, /: 0, "by_name is gone"),
        (lambda source, overrides=(): 0, "default changed"),
        (lambda source, overrides: 0, "default changed"),
        (lambda source, overrides=None, *, strict: 0, "strict is new and required"),
    ],
)
def test_a_changed_function_is_noticed(changed, words):
    assert words in "\n".join(breaks(RELEASED["python load_plan"], signature_of(changed)))


def edited(path, value):
    """The released listing with one entry set, or removed if `value` is None."""
    listing = table = copy.deepcopy(RELEASED)
    for key in path[:-1]:
        table = table[key]
    if value is None:
        del table[path[-1]]
    else:
        table[path[-1]] = value
    return listing


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["python Placement.coverage"], None),
        (["python Coverage.layer"], {"value": True}),
        (["python InputError", "bases"], ["object"]),
        (["python Comparison.summary"], None),
        (["command range"], None),
        (["command run", "arguments", "--out"], None),
        (["command link", "arguments", "--json", "takes_value"], True),
        (["command run", "arguments", "--set", "repeats"], None),
        (["plan key sites.tilt_deg"], None),
        (["plan key output.layers", "choices"], ["margin"]),
        (["plan key model.terrain", "default"], "'los'"),
        (["plan key device.height_m", "highest"], 100),
        (["model lee", "environments"], ["open"]),
        (["preset nbiot-b8"], None),
        (["raster layer min_sf"], None),
    ],
)
def test_a_loss_is_noticed(path, value):
    found = breaks(RELEASED, edited(path, value))
    assert found and all(each.startswith(path[0]) for each in found)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["python forecast"], {"arguments": {"plan": {"default": REQUIRED}}}),
        (["command run", "arguments", "--dry-run"], {"default": "False"}),
        (["python run", "arguments", "progress", "position"], 9),
        (["python run", "arguments", "plan", "default"], "None"),
        (["plan key model.terrain", "choices"], ["diffraction", "los", "none", "more"]),
        (["plan key device.height_m", "highest"], 2000),
    ],
)
def test_an_addition_passes(path, value):
    assert breaks(RELEASED, edited(path, value)) == []
