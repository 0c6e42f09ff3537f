import csv
import json
from pathlib import Path

import pytest
from helpers import cli, cli_json, refusal

import covmap
from covmap import CovmapWarning, InputError
from covmap.export.figures.charts import build_range_plot
from covmap.radio.networks import lora


def rows(flags):
    return cli_json(f"covmap range {flags}")["rows"]


@pytest.mark.parametrize(
    ("modem", "expected_ms"), [((12, 500, 5, 1), 206.848), ((8, 125, 6, 3), 66.048), ((8, 125, 6, 253), 827.904)]
)
def test_time_on_air_by_semtechs_calculator(modem, expected_ms):
    """As recorded in the tests of MicroPython's LoRa driver."""
    assert lora.time_on_air_ms(*modem) == pytest.approx(expected_ms)


def test_slow_symbols_carry_two_bits_less():
    # 23 bytes at SF12: ⌈(184 − 48 + 44)/40⌉ = 5 blocks, so 12.25 + 8 + 25 symbols of 32.768 ms.
    assert rows("--sf 12")[0]["time_on_air_ms"] == pytest.approx(1482.752)


def test_bit_rates_are_those_of_the_lorawan_data_rates():
    # The Regional Parameters round them: EU868's DR5, DR4, DR3 and DR2, and US915's DR4.
    found = [row["bit_rate_bps"] for row in rows("--sf 7:10") + rows("--sf 8 --bandwidth-khz 500")]
    assert found == pytest.approx([5470, 3125, 1760, 980, 12_500], rel=0.004)


def test_device_sensitivity_is_the_sx1276s():
    found = [row["sensitivity_dbm"] for row in rows("--sf 7:12 --set radio.link=downlink")]
    assert found == [-123, -126, -129, -132, -133, -136]


def test_every_combination_gets_a_row():
    found = rows("--sf 7:9 --fade-margin-db 0:10:10 --bandwidth-khz 125 --bandwidth-khz 500")
    assert len(found) == 12
    # The downlink decides: 16 + 2 − 0.5 dBm, less the SX1276's sensitivity.
    assert [(row["sensitivity_dbm"], row["max_loss_db"]) for row in found[:3]] == [
        (-123, 140.5),
        (-123, 130.5),
        (-126, 143.5),
    ]


def test_a_stated_loss_gives_up_only_a_stated_fade_margin():
    heights = "--gateway-height-m 40 --device-height-m 1 --environment open"
    assert rows(f"--max-loss-db 140 {heights}")[0]["range_km"] == pytest.approx(17.559, abs=0.001)
    assert rows(f"--max-loss-db 140 --fade-margin-db 13 {heights}")[0]["range_km"] == pytest.approx(7.356, abs=0.001)


def test_the_range_at_a_reliability_has_that_chance():
    (row,) = rows("--reliability 0.95")
    assert row["fade_margin_db"] == pytest.approx(8 * 1.64485, abs=1e-4)
    assert rows(f"--distance-km {row['range_km']}")[0]["probability"] == pytest.approx(0.95)


def test_rain_takes_up_exactly_the_margin():
    link = "--model free-space --frequency-mhz 11000 --max-loss-db 146 --rain-mm-h 95 --polarisation horizontal"
    (row,) = rows(link)
    assert row["range_km"] == pytest.approx(4.434, abs=0.003)  # 113.276 + 12.936 + 4.463·4.434 = 146.00
    assert rows(f"{link} --distance-km {row['range_km']}")[0]["path_loss_db"] == pytest.approx(146)


def test_a_sweep_outside_the_fit_warns_once():
    with pytest.warns(CovmapWarning) as caught:
        table = covmap.range_table(sweep={"gateway.height_m": range(5, 30, 5), "model.name": ["hata", "sui"]})
    assert (len(table), len(caught)) == (10, 1)


def test_keys_with_no_effect_are_named():
    with pytest.warns(CovmapWarning) as caught:
        covmap.range_table(sweep={"model.walls": 2, "gateway.height_m": 30})
    assert "does not use model.walls" in str(caught[0].message)
    with pytest.warns(CovmapWarning) as caught:
        covmap.range_table(sweep={"model.name": "indoor", "model.environment": "3gpp", "model.floors": 2})
    assert "no loss for each of the floors" in str(caught[0].message)


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"model.name": "hatta"}, "Did you mean 'hata'"),
        ({"reliability": 95}, "less than 1"),
        ({"rain_mm_h": 5, "rain_db_km": 1}, "not both"),
        ({"max_loss_db": 140, "radio.spreading_factor": [7, 8]}, "no effect"),
        ({"gateway.height_m": range(1, 200), "device.height_m": range(1, 200)}, "39,601 combinations"),
    ],
)
def test_impossible_questions(sweep, words):
    with pytest.raises(InputError, match=words):
        covmap.range_table(sweep=sweep)


def test_a_negative_height_is_one_clear_error():
    assert refusal(cli("range", "--gateway-height-m", "-5")).count("\n") == 1


def test_table_csv_and_json_agree():
    flags = ["range", "--max-loss-db=127", "--gateway-height-m=40", "--device-height-m=1", "--environment=all"]
    assert "7.356" in cli(*flags, "--out=r.json").stdout
    from_csv = [float(row["range_km"]) for row in csv.DictReader(cli(*flags, "--csv").stdout.splitlines())]
    assert from_csv == pytest.approx(
        [row["range_km"] for row in json.loads(Path("r.json").read_text())["rows"]], abs=1e-6
    )


def test_the_plot_has_a_line_for_each_other_choice():
    found = rows("--sf 7:12 --environment open,urban")
    lines = build_range_plot(found, ["environment", "spreading_factor"]).axes[0].lines
    assert [line.get_label() for line in lines] == ["open", "urban"]
    assert list(lines[1].get_ydata()) == [row["range_km"] for row in found[6:]]


def test_listings_give_ranges_and_sources():
    assert cli_json("covmap models")["sui"]["fitted"]["gateway_height_m"] == [10, 80]
    assert "Erceg" in cli("models").stdout
    assert "SX1301" in cli("presets", "lora-eu868").stdout
    assert cli_json("covmap presets")["soy-nbiot"]["max_loss_db"] == 164.5
