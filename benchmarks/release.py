"""Time `covmap run` of release 0.2.0's demo plan against that release, as whole processes taken in turn.

python benchmarks/release.py
"""

import tempfile
from pathlib import Path

from measure import COVMAP, checkout, median, prepare, row, table_head, timed

RELEASE = "c93e15e"
TARGET = 0.85
ROUNDS = 7


def main() -> None:
    prepare()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        released = checkout(RELEASE, folder / "release")
        timed([*COVMAP, "demo", "--out", "demo"], folder, **released)
        command = [*COVMAP, "run", "demo/inputs/plan.toml", "--out"]
        rounds = [
            (timed([*command, "then"], folder, **released), timed([*command, "now"], folder)) for _ in range(ROUNDS + 1)
        ]
    then, now = map(median, zip(*rounds[1:], strict=True))  # the first may compile
    ratio = now.seconds / then.seconds
    table_head()
    row("The demo plan, whole process", f"{now}: {ratio:.2f} × {then}", f"{TARGET} ×", ratio <= TARGET)


if __name__ == "__main__":
    main()
