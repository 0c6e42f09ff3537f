"""Messages keep their code and level, and notes stay apart from warnings that need action."""

import json
import pickle

import pytest
from helpers import plan

import covmap
from covmap.errors import CovmapNote, CovmapWarning, SilentWarningLog, WarningLog, recorded_messages


def mixed_log():
    log = SilentWarningLog()
    log.note("outside-model-range", "Extrapolated.")
    log.warn("unknown-terrain", "Add a tile.", "Some ground is unknown.")
    log.note("outside-model-range", "Extrapolated.")
    return log


def test_a_message_survives_processes_logs_and_json():
    passed_on = SilentWarningLog()
    passed_on.add_all(pickle.loads(pickle.dumps(mixed_log())))
    record = json.loads(json.dumps(passed_on.record()))
    assert record["warnings"] == ["Add a tile."] and record["notes"] == ["Extrapolated."]
    assert record["limits"] == ["Some ground is unknown."]
    assert record["messages"][0] == {"code": "outside-model-range", "level": "note", "text": "Extrapolated."}
    assert recorded_messages(record) == mixed_log()
    assert [str(message) for message in passed_on] == ["Note: Extrapolated.", "Warning: Add a tile."]


def test_a_stored_summary_without_codes_still_tells_that_its_radius_was_short():
    stored = {"warnings": ["Add a tile."], "notes": ["The radius of 2 km cuts coverage short at A."]}
    found = [(message.code, message.level) for message in recorded_messages(stored)]
    assert found == [("uncoded", "warning"), ("cut-by-radius", "note")]


def test_programs_that_catch_warnings_still_catch_notes_and_can_tell_them_apart():
    with pytest.warns(CovmapWarning) as caught:
        WarningLog().add_all(mixed_log())
    assert [each.category for each in caught] == [CovmapNote, CovmapWarning]


def test_warnings_point_at_the_callers_line():
    with pytest.warns(CovmapWarning) as caught:
        covmap.run(plan(area__radius_km=0.3))
    assert {each.filename for each in caught if issubclass(each.category, CovmapWarning)} == {__file__}
