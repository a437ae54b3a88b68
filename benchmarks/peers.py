"""The auto recipe beside PySINDy's ensemble, StochasticForceInference and the authors' package.

Every fit is a whole command from a file to a result. A peer tries each of its settings on seed 0,
and the one nearest the truth runs the other seeds. Stop it at any time; run it again to resume.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from benchmarks.cases import PAPER_CASES, SAMPLING_CASES, Case
from benchmarks.own_command import auto_command
from benchmarks.peer_fits import authors_settings, peer_fit
from benchmarks.store import Record, Store
from benchmarks.tables import average, figure, parser_for, table, wrong_terms
from hypersindy.settings import load_preset

CASES = PAPER_CASES | SAMPLING_CASES
PEERS = ("pysindy", "sfi", "authors")
MARGIN = 1.2  # how far behind the best peer the auto recipe may be

# The records of each case and program, by seed.
Results = dict[str, dict[str, list[Record]]]


def settings_of(peer: str, case: str, seed: int) -> dict[str, Record]:
    """What the peer's documentation suggests for such data, by a short name."""
    if peer == "pysindy":
        # Forward differences match the paper's data, which are made by one Euler step per sample.
        schemes = (
            ("forward", "central2") if case in PAPER_CASES else ("central2", "central4", "smoothed")
        )
        return {
            f"{scheme} {threshold}": {"derivative": scheme, "threshold": threshold, "seed": seed}
            for scheme in schemes
            for threshold in (0.05, 0.1, 0.5)
        }
    if peer == "sfi":
        # Its search takes minutes even over Lorenz-96's quadratic terms, so that case is eased.
        large = case == "lorenz96_10"
        size = {"degree": 2, "search": {"max_k": 60}} if large else {"degree": 3, "search": {}}
        estimators = ("auto", "KM") if case in PAPER_CASES else ("auto", "parametric")
        return {name: {"estimator": name, **size} for name in estimators}
    if peer == "authors":
        return {"preset": authors_settings(load_preset(case), seed)}
    return {"defaults": {}}


@lru_cache(maxsize=1)
def simulated(case: str, seed: int) -> Case:
    return CASES[case](seed)


def _job(peer: str, case: str, seed: int, settings: Record) -> Record:
    data = simulated(case, seed)
    return auto_command(data, report=False) if peer == "auto" else peer_fit(peer, data, settings)


def result(store: Store, peer: str, case: str, seed: int) -> Record | None:
    """The record of the peer's best settings on one seed."""

    def run(name: str, seed: int) -> Record | None:
        job = partial(_job, peer, case, seed, settings_of(peer, case, seed)[name])
        record = store.once(f"peers/{peer}/{case}/{name}/{seed}", job)
        if record and peer == "sfi" and case.startswith(("lorenz_", "rossler_")):
            record["std_error"] = None  # a constant diffusion has no spread per coefficient
        return record and record | {"settings": name, "seed": seed}

    tried = [record for name in settings_of(peer, case, 0) if (record := run(name, 0))]
    if not tried:
        return None
    return run(min(tried, key=lambda record: record["mean_error"])["settings"], seed)


def results(
    store: Store, cases: list[str], seeds: int, authors: list[str], chosen: Sequence[str]
) -> Results:
    """Seed by seed, so that a stopped run leaves a whole table. The slow `authors` get one seed."""
    found: Results = {case: {peer: [] for peer in ("auto", *PEERS)} for case in cases}
    for seed in range(seeds):
        for case, programs in found.items():
            for peer, records in programs.items():
                wanted = peer in chosen and (peer != "authors" or (case in authors and seed == 0))
                if wanted and (record := result(store, peer, case, seed)):
                    records.append(record)
    return found


def worst_ratio(programs: dict[str, list[Record]]) -> tuple[float, str] | None:
    """Auto's average mean error over the nearest peer's, on the seeds that both ran."""
    ours = {record["seed"]: record for record in programs["auto"]}
    ratios = []
    for peer in PEERS:
        if theirs := [record for record in programs[peer] if record["seed"] in ours]:
            same = [ours[record["seed"]] for record in theirs]
            ratios.append((average(same, "mean_error") / average(theirs, "mean_error"), peer))
    return max(ratios, default=None)


def error_cell(records: list[Record]) -> str:
    errors = (figure(average(records, key)) for key in ("mean_error", "std_error"))
    return " / ".join([*errors, wrong_terms(records)]) if records else "–"


def _errors(found: Results) -> Iterator[list[str]]:
    for case, programs in found.items():
        worst = worst_ratio(programs)
        verdict = f"{worst[0]:.2f} {worst[1]}" + " MISSED" * (worst[0] > MARGIN) if worst else "–"
        yield [case, *map(error_cell, programs.values()), verdict]


def _costs(found: Results) -> Iterator[list[str]]:
    for case, programs in found.items():
        cells = (
            f"{average(r, 'seconds'):.1f} / {average(r, 'megabytes'):.0f}" if r else "–"
            for r in programs.values()
        )
        yield [case, *cells]
    totals = (
        sum(average(found[case][peer], "seconds") for case in found) for peer in ("auto", *PEERS)
    )
    yield ["sum of seconds", *(figure(total) for total in totals)]


def _settings(found: Results) -> Iterator[list[str]]:
    for case, programs in found.items():
        yield [case, *(f"{r[0]['settings']} ({len(r)})" if r else "–" for r in programs.values())]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument(
        "--authors",
        nargs="*",
        choices=PAPER_CASES,
        default=["lorenz_1"],
        metavar="CASE",
        help="the cases for the authors' package, which takes 5 to 60 minutes on each",
    )
    names = ["auto", *PEERS]
    parser.add_argument("--programs", nargs="+", choices=names, default=names)
    options = parser.parse_args()
    store = Store(run=not options.show)
    found = results(store, options.cases, options.seeds, options.authors, options.programs)
    print(
        table(["mean error / std error / wrong terms", *names, "auto ÷ best peer"], _errors(found))
    )
    print(table(["CPU seconds / MB", *names], _costs(found)))
    print(table(["settings (seeds)", *names], _settings(found)))


if __name__ == "__main__":
    main()
