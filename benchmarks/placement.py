"""`covmap place` on the release's own demo, as a whole process, against that release.

python benchmarks/placement.py
"""

import json
import tempfile
from pathlib import Path

from measure import COVMAP, checkout, median, prepare, row, table_head, timed

RELEASE, ROUNDS, MOST_RATIO = "c93e15e", 2, 0.4


def main() -> None:
    prepare()
    table_head()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        release = checkout(RELEASE, folder / "release")
        timed([*COVMAP, "demo", "--out", "old"], folder, **release)  # each compiles its engine
        timed([*COVMAP, "demo", "--out", "new"], folder)
        place = [*COVMAP, "place", "old/inputs/place.toml", "--out"]
        rounds = [(timed([*place, "then"], folder, **release), timed([*place, "now"], folder)) for _ in range(ROUNDS)]
        then, now = map(median, zip(*rounds, strict=True))
        ratio = now.seconds / then.seconds
        measured = f"{ratio:.2f} × the time ({now} against {then})"
        row("Placing for the demo's fields", measured, f"at most {MOST_RATIO} × {RELEASE}", ratio <= MOST_RATIO)

        # The model has changed since, so the release's answer is judged by today's.
        timed([*COVMAP, "run", "then/placed.toml", "--out", "judged"], folder)
        old, new, judged = (
            json.loads((folder / name).read_text())
            for name in ("then/placement.json", "now/placement.json", "judged/summary.json")
        )
        answer = f"{new['cost']:,.0f} for {new['covered_fraction']:.1%}, lower bound {new['lower_bound']:,.0f}"
        wanted = f"the release's {old['cost']:,.0f} covers {judged['covered_fraction']:.1%} today"
        is_cheap = new["cost"] <= old["cost"] or judged["covered_fraction"] < new["target"]
        row("Its answer", answer, wanted, new["is_optimal"] and is_cheap)


if __name__ == "__main__":
    main()
