"""Runs the commands of docs/methods/papers.md."""

import pytest
from helpers import REPOSITORY, cli_json
from published import WORGU_KM

from covmap.radio.absorption import rain_db_per_km

PAGE = (REPOSITORY / "docs" / "methods" / "papers.md").read_text("utf-8")


def column(name, words):
    """Of every command on the page that has those words."""
    commands = [line for line in PAGE.splitlines() if line.startswith("covmap range") and words in line]
    return [row[name] for command in commands for row in cli_json(command)["rows"]]


def test_worgu():
    expected = [row[i] for i in range(4) for row in WORGU_KM.values()]
    assert column("range_km", "127,130") == pytest.approx(expected, abs=0.0006)
    assert all(f"/ {value:.3f} |" in PAGE for value in expected)


def test_soy():
    assert column("max_loss_db", "soy-nbiot") == [159.5] * 3 + [164.5] * 3
    assert column("range_km", "soy-nbiot") == pytest.approx([19.90, 6.92, 3.89, 73.86, 22.34, 11.59], abs=0.006)
    # Eq. 12 with 40.32 dB a decade: 10 km is 12.05 dB inside the edge, and 40 km is 12.23 dB outside.
    chances = column("probability", "--sigma-db 10")
    assert [chances[9], chances[19], chances[39]] == pytest.approx([0.8859, 0.4965, 0.1107], abs=0.0005)


def test_ozuomba():
    assert column("range_km", "--rain-db-km") == pytest.approx([2.68071, 4.36094, 8.59661], abs=1e-5)
    assert rain_db_per_km(95, 11_000, 0) == pytest.approx(4.460876, rel=0.001)


def test_mohammed():
    # Tuned: 116.46 − (64.15 − 54.36). Lee: 112 + 0.144 + 3.010. Walfisch-Ikegami: 91.485 + 19.480 + 5.033.
    losses_db = column("path_loss_db", "tuned-hata")
    assert losses_db[1::2] == pytest.approx([91.53, 116.46, 106.67, 115.15, 116.00], abs=0.006)
    assert losses_db[5] - losses_db[4] == pytest.approx(0.887 * 35.2249 * 0.30103, abs=0.001)


def test_hawwa():
    assert column("path_loss_db", "lebanon-rural") == pytest.approx([111.75, 142.08, 128.95, 152.15, 132.25, 158.75])
