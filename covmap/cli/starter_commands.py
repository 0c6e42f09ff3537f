"""The commands that help to write a plan: init, models and presets."""

import json
from pathlib import Path
from typing import Annotated

import typer

import covmap
from covmap.cli.options import AsJson, Overwrite
from covmap.cli.terminal import print_result, print_table


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder for them. Default: this one.")] = Path(),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented plan and a sites file to edit."""
    plan, sites = covmap.init(folder, overwrite=overwrite)
    print_result(f"Wrote {plan} and {sites}.")
    print_result(f"Put your gateways in {sites}, then: covmap run {plan}")


def models(as_json: AsJson = False) -> None:
    """List the path-loss models, with their valid ranges and sources."""
    listed = covmap.models()
    if as_json:
        print(json.dumps(listed, indent=2))
        return
    for name, model in listed.items():
        print_result(f"{name}: {model['title']}" + ("" if model["maps"] else " (not for maps)"))
        facts = {
            "environments": ", ".join(model["environments"]),
            "fitted for": ", ".join(f"{key} {low:g}-{high:g}" for key, (low, high) in model["fitted"].items()),
            "keys": ", ".join(model["keys"]),
            "source": model["source"],
        }
        for label, fact in facts.items():
            if fact:
                print_result(f"  {label + ':':<14}{fact}")


def presets(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show this one's every figure.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the radio presets, with the source of each figure."""
    from covmap.radio.networks.presets import preset_named

    listed = covmap.presets()
    if name:
        preset_named(name)
        listed = {name: listed[name]}
    if as_json:
        print(json.dumps(listed, indent=2))
    elif name:
        figures = listed[name]["figures"].items()
        print_table(["Key", "Value", "Source"], [[key, str(each["value"]), each["source"]] for key, each in figures], 3)
    else:
        rows = [
            [
                key,
                each["title"],
                each["source"],
                f"{each['figures']['radio.frequency_mhz']['value']:g}",
                f"{each['max_loss_db']:g}",
            ]
            for key, each in listed.items()
        ]
        print_table(["Preset", "Radio", "Main source", "MHz", "Most loss dB"], rows, 3)
        print_result("covmap presets NAME gives every figure with its source.")
