"""How often each fault gets its warning, and how often a sound fit gets any.

    python -m benchmarks.warnings [ROW ...] [--seeds 10] [--verbose]

A row is named as in the tables, or is `faults` or `sound` for a whole table. Every fit is the auto
recipe's at its defaults, without the hypernetwork, which has no say in a warning.
"""

import argparse
import re
from collections.abc import Callable
from functools import partial

from benchmarks import cases, faults
from benchmarks.tables import table
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.model import FittedModel
from hypersindy.recipes.fitting import fit, rows_to_fit
from hypersindy.settings import AutoSettings
from hypersindy.terms.spec import LibrarySpec

Maker = Callable[[int], Trajectories]
Judge = Callable[[str], bool]
_CHANGE = r"change during the recording, at about time ([\d.]+\d)"


def says(pattern: str) -> Judge:
    return lambda text: bool(re.search(pattern, text))


def spares(pattern: str) -> Judge:
    return lambda text: not re.search(pattern, text)


def names(pattern: str, true: float, share: float) -> Judge:
    """A number within that `share` of the truth, and no blame on the library."""

    def judge(text: str) -> bool:
        found = re.search(pattern, text)
        close = found and abs(float(found[1]) / true - 1) <= share
        return bool(close) and spares("Structure is left|may lack a term")(text)

    return judge


FAULTS: dict[str, tuple[Maker, Judge]] = {
    "feedback": (faults.feedback, says("as under feedback")),
    "dithered_feedback": (partial(faults.feedback, own_part=0.3), spares("feedback")),
    "step": (faults.step, names(_CHANGE, 200, 0.05)),
    "early_step": (partial(faults.step, at=0.273), names(_CHANGE, 109.2, 0.05)),
    "trend": (faults.trend, says("change during the recording")),
    "odd_track": (
        partial(faults.unlike_tracks, rates=[1, 1, 1.5, 1], steps=5000),
        says("differ between trajectories, most of all in number 3"),
    ),
    "like_tracks": (partial(faults.unlike_tracks, rates=[1] * 4, steps=5000), spares("dynamics")),
    "unlike_tracks": (
        partial(faults.unlike_tracks, rates=[1, 1.5, 2, 2.5] * 50, steps=80),
        says("differ between trajectories"),
    ),
    "noise_step": (faults.noise_step, says("noise of 'x' changes")),
    "noise_bump": (faults.noise_bump, says("noise model misfits")),
    "season": (faults.season, names(r"periods=\[([\d.]+)\]", 7, 0.01)),
    "averaged": (faults.averaged, says("exposure=")),
}


def _data_of(case: Callable[[int], cases.Case]) -> Maker:
    return lambda seed: case(seed).data


SOUND: dict[str, Maker] = {
    **{name: _data_of(case) for name, case in (cases.PAPER_CASES | cases.SAMPLING_CASES).items()},
    "lotka_volterra": _data_of(partial(cases.paper_case, "lotka_volterra", 1)),
    "shared_rate": _data_of(cases.shared_rate),
    "relaxation": _data_of(cases.relaxation),
    "logistic_map": faults.logistic_map,
}


def fitted(data: Trajectories) -> FittedModel:
    recipe = AutoSettings(hypernetwork=False)
    return fit(rows_to_fit(data, recipe), LibrarySpec(), recipe).model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(FAULTS | SOUND))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--verbose", action="store_true", help="show every warning")
    options = parser.parse_args()
    asked = set(options.rows or ("faults", "sound"))
    for name in asked - {"faults", "sound", *FAULTS, *SOUND}:
        parser.error(f"there is no row {name!r}")

    def count(name: str, make: Maker, judge: Judge) -> int:
        hits = 0
        for seed in range(options.seeds):
            warnings = fitted(make(seed)).warnings
            hits += judge(" ".join(warnings))
            for warning in warnings * options.verbose:
                print(f"{name}, seed {seed}: {warning}", flush=True)
        return hits

    caught = {name: count(name, *row) for name, row in FAULTS.items() if asked & {name, "faults"}}
    alarms = {
        name: count(name, make, bool) for name, make in SOUND.items() if asked & {name, "sound"}
    }
    for header, counts in (
        (["data", "warned as it should"], caught),
        (["case", "any warning"], alarms),
    ):
        if counts:
            print(
                table(header, [[name, f"{hits}/{options.seeds}"] for name, hits in counts.items()])
            )
    if alarms:
        print(f"Sound runs with a warning: {sum(alarms.values())} of {len(alarms) * options.seeds}")


if __name__ == "__main__":
    main()
