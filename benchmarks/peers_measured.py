"""Noisy sensors and position-only recordings, beside PySINDy's weak form and SFI.

The peers are told whether the system is of second order, and take the settings that come nearest
the truth on seed 0. The auto recipe is told neither. Run it again to resume.
"""

import warnings
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import product

import numpy as np

from benchmarks.cases import Case
from benchmarks.measured import ROWS
from benchmarks.own_command import auto_command
from benchmarks.peer_fits import peer_fit, scored
from benchmarks.peers import error_cell
from benchmarks.rivals.independent import independent_ode
from benchmarks.store import Record, Store
from benchmarks.tables import parser_for, table
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec

# Each case's name here, and its row in `benchmarks.measured`.
CASES = {
    "sensor_10": "lorenz_10",
    "sensor_20": "lorenz_20",
    "sde_sensor": "lorenz_sde",
    **{name: name for name in ("duffing", "duffing_5", "van_der_pol", "van_der_pol_5")},
}
PROGRAMS = ("auto", "weak", "sfi")
ESTIMATORS = ("auto", "parametric")  # SFI's


@lru_cache(maxsize=1)
def simulated(name: str, seed: int) -> tuple[Case, Record]:
    """The case, and what the peers are told of it."""
    recording = ROWS[CASES[name]][0](seed)
    variables = list(dict.fromkeys(variable for variable, _ in recording.truth))
    degree = recording.settings.get("degree", 3)
    library = LibrarySpec(degree).build(variables)
    mean, std = np.zeros((2, len(variables), len(library.names)))
    for (variable, term), value in recording.truth.items():
        mean[variables.index(variable), library.names.index(term)] = value
    std[:, library.names.index("1")] = recording.facts.get("amplitude", 0) / np.sqrt(recording.dt)
    data = Trajectories.regular([recording.x], recording.dt, recording.names)
    told = {"degree": degree, "order": len(variables) // len(recording.names), "seed": seed}
    return Case(data, independent_ode(library, mean, std, recording.dt)), told


def _best_weak(name: str) -> Record:
    """The settings are tried in this process, where those of one window share its integrals."""
    from benchmarks.peer_scripts.run_weak import integrals, solve

    warnings.filterwarnings("ignore", module="pysindy")  # a threshold may remove every term
    case, told = simulated(name, 0)
    tried = []
    smoothings = [{"smoothing": n} for n in (5, 11)] if told["order"] == 2 else [{}]
    for half_width, smoothing in product((5, 10, 20, 40), smoothings):
        window = {"half_width": half_width, **smoothing}
        system = integrals(case.data.points, case.data.dt, told | window)
        for threshold, ensemble in product((0.05, 0.1, 0.2, 0.5), (False, True)):
            settings = window | {"threshold": threshold, "ensemble": ensemble}
            found = solve(*system, told | settings)
            tried.append((scored(found, case)["mean_error"], settings))
    return min(tried, key=lambda pair: pair[0])[1]


def _job(program: str, name: str, seed: int, settings: Record) -> Record:
    case, told = simulated(name, seed)
    if program == "auto":
        return auto_command(case, report=False, degree=told["degree"])
    record = peer_fit(program, case, told | settings | {"search": {}})
    return record | {"std_error": None} if program == "weak" else record


def result(
    store: Store, program: str, name: str, seed: int, estimators: Sequence[str]
) -> Record | None:
    """The record of the program's best settings on one seed."""
    key = f"peers_measured/{program}/{name}"

    def run(settings: Record, seed: int) -> Record | None:
        label = " ".join(map(str, settings.values())) or "defaults"
        record = store.once(f"{key}/{label}/{seed}", partial(_job, program, name, seed, settings))
        return record and record | {"settings": settings, "label": label}

    if program == "weak":
        best = store.once(f"{key}/best", partial(_best_weak, name))
        return best and run(best, seed)
    choices = [{"estimator": e} for e in estimators] if program == "sfi" else [{}]
    tried = [record for settings in choices if (record := run(settings, 0))]
    if not tried:
        return None
    return run(min(tried, key=lambda record: record["mean_error"])["settings"], seed)


def _cost_cell(records: list[Record]) -> str:
    """The quickest seed, since the first may have had to compile."""
    if not records:
        return "–"
    best = min(records, key=lambda record: record["seconds"])
    return f"{best['seconds']:.1f} / {best['megabytes']:.0f}"


def _settings_cell(records: list[Record]) -> str:
    return f"{records[0]['label']} ({len(records)})" if records else "–"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--programs", nargs="+", choices=PROGRAMS, default=PROGRAMS)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    options = parser.parse_args()
    store = Store(run=not options.show)
    found: dict[str, dict[str, list[Record]]] = {
        name: {program: [] for program in options.programs} for name in options.cases
    }
    for seed, name, program in product(range(options.seeds), found, options.programs):
        if record := result(store, program, name, seed, options.estimators):
            found[name][program].append(record)
    for title, cell in (
        ("mean error / std error / wrong terms", error_cell),
        ("CPU s / MB", _cost_cell),
        ("settings (seeds)", _settings_cell),
    ):
        rows = ([name, *map(cell, programs.values())] for name, programs in found.items())
        print(table([title, *options.programs], rows))


if __name__ == "__main__":
    main()
