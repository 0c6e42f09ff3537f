"""The tables of docs/methods/accuracy.md, from real surveys.

python benchmarks/accuracy.py [models] [trees] [calibrated] [few]

The error is measured minus predicted loss, so a positive bias is a model that is too hopeful.
"""

import sys

import numpy as np
import pandas as pd
from measure import DATA, need
from scipy.spatial import KDTree

import covmap
from covmap.errors import on_warning
from covmap.geo.crs import in_space_m
from covmap.jobs.calibration.reading import read_survey
from covmap.progress import silent

NEAREST_M, LOWEST_DEVICE_M, DRAWS = 200.0, 1.0, 12
LOGS = DATA / "measurements"
BEKAA = {
    "sites": [{"name": "kefraya", "lat": 33.656667, "lon": 35.7475, "height_m": 12}],
    "terrain": {"dem": DATA / "dem" / "N33E035.hgt"},
}
SURVEYS = {
    "Bekaa": (BEKAA, {}, "bekaa.csv"),
    "Somerset": (LOGS / "somerset/plan.toml", {}, "somerset/log.csv"),
    "Ulm": ({"sites": DATA / "sites" / "ulm.csv", "terrain": {"dem": DATA / "dem" / "ulm"}}, {}, "ulm_2017.csv"),
    "Minas": (LOGS / "minas/plan.toml", {}, "minas/log.csv"),
    "Perth": (LOGS / "perth/plan.toml", {}, "perth/log.csv"),
    "Perth, with buildings": (
        LOGS / "perth/plan.toml",
        {"clutter.polygons": LOGS / "perth/buildings.geojson"},
        "perth/log.csv",
    ),
}
VARIANTS = {"hata": {"quasi-open": {"environment": "quasi-open"}}, "p1812": {"no clutter": {"clutter_m": 0}}}


def plan_of(survey: str, **model_keys: object) -> covmap.Plan:
    plan, changes, _ = SURVEYS[survey]
    return covmap.load_plan(plan, changes | {f"model.{key}": value for key, value in model_keys.items()})


def spots_of(survey: str, nearest_m: float = NEAREST_M) -> pd.DataFrame:
    """As `calibrate` merges them, before it drops any."""
    found = read_survey(plan_of(survey), need(LOGS / SURVEYS[survey][2]), silent)
    spots = found.spots.heard
    spots = spots.where((spots.distance_m > nearest_m) & (spots.device_height_m >= LOWEST_DEVICE_M))
    columns = {"lat": spots.lat, "lon": spots.lon, "height_m": spots.device_height_m, "path_loss_db": spots.loss_db}
    return pd.DataFrame({"site": [found.sites[index].name for index in spots.site], **columns})


def errors_db(plan: covmap.Plan, spots: pd.DataFrame) -> pd.Series:
    return spots.path_loss_db - covmap.predict(plan, spots.drop(columns="path_loss_db")).path_loss_db


def rms(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def in_three_figures(error_db: pd.Series) -> str:
    return f"{error_db.mean():+.1f} / {error_db.std(ddof=0):.1f} / {rms(error_db):.1f}".replace("-", "−")


def row(*cells: object, is_heading: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * is_heading, flush=True)


def models() -> None:
    spots = {name: spots_of(name) for name in ("Bekaa", "Somerset", "Ulm")}
    row("Bias / scatter / RMSE, dB", *(f"{name}, {len(each):,} spots" for name, each in spots.items()), is_heading=True)
    for name in (name for name, model in covmap.models().items() if model["maps"] and name != "cost231-hata"):
        for variant, keys in {"": {}, **VARIANTS.get(name, {})}.items():
            errors = (errors_db(plan_of(survey, name=name, **keys), each) for survey, each in spots.items())
            row(f"`{name}`{variant and ', ' + variant}", *map(in_three_figures, errors))


def trees() -> None:
    spots = spots_of("Minas")
    row("Minas", "Without trees", "With trees", is_heading=True)
    for name in ("hata", "p1812", "blend"):
        plans = covmap.load_plan(plan_of("Minas", name=name), {"clutter.landcover": None}), plan_of("Minas", name=name)
        row(f"`{name}`", *(in_three_figures(errors_db(plan, spots)) for plan in plans))


def calibrated() -> None:
    row(
        "Survey",
        "Spots",
        "Before",
        "Far from the route",
        "Squares of 250 m",
        "With kriging",
        "Brier score",
        is_heading=True,
    )
    for name in ("Bekaa", "Somerset", "Perth", "Perth, with buildings"):
        summary = covmap.calibrate(plan_of(name), need(LOGS / SURVEYS[name][2])).summary
        errors = {each["name"]: each["cv_rmse_db"] for each in summary["models"]}
        near, delivery = summary["land"]["squares"][0], summary["delivery"]
        figures = errors["uncalibrated"], errors[summary["best"]], near["fit_rmse_db"]
        kriged = f"{near['kriged_rmse_db']:.1f}" if summary["land"]["kriged"] else "not used"
        brier = f"{delivery['before']['brier']:.3f}, then {delivery['after']['brier']:.3f}" if delivery else ""
        row(name, summary["spots"], *(f"{each:.1f}" for each in figures), kriged, brier)


def few() -> None:
    """Each draw is scored on the spots that are over NEAREST_M from all of its own."""
    surveys = {name: (plan_of(name), spots_of(name)) for name in ("Bekaa", "Somerset", "Minas")}
    row("Spots", *surveys, "Refused", "Over 1 dB worse", is_heading=True)
    for count in (5, 10, 20):
        found = []
        for plan, spots in surveys.values():
            before_db, places_m = errors_db(plan, spots), in_space_m(spots.lon, spots.lat)
            for seed in range(DRAWS):
                drawn = spots.sample(count, random_state=seed)
                far = KDTree(places_m[drawn.index]).query(places_m)[0] > NEAREST_M
                calibration = covmap.calibrate(plan, drawn)
                after_db = errors_db(calibration.plan, spots[far].reset_index(drop=True))
                found.append((rms(before_db[far]), rms(after_db), not calibration.summary["supported"]))
        before, after, refused = np.reshape(found, (len(surveys), DRAWS, 3)).transpose(2, 0, 1)
        means = (f"{old:.1f}, then {new:.1f}" for old, new in zip(before.mean(1), after.mean(1), strict=True))
        row(count, *means, f"{refused.mean():.0%}", f"{np.mean(after > before + 1):.0%}")


if __name__ == "__main__":
    on_warning.set(lambda _: None)
    for table in (models, trees, calibrated, few):
        if table.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table()
            print()
