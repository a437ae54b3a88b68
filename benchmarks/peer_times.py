"""Each compared case once more on seed 0, with the programs timed one right after the other.

The peers run at the settings that `benchmarks.peers` found best. Run it again to resume.
"""

from functools import cache, partial
from operator import itemgetter

from benchmarks.cases import Case
from benchmarks.own_command import auto_command
from benchmarks.peer_fits import JAX_CACHE, peer_fit
from benchmarks.peers import CASES, settings_of, simulated
from benchmarks.store import Record, Store
from benchmarks.tables import figure, parser_for, table

TARGET = 0.5  # the most of SFI's time that ours may take

# PySINDy's and SFI's best settings, by their names in `settings_of`.
BEST = {
    "lorenz_1": ("forward 0.5", "KM"),
    "lorenz_5": ("forward 0.5", "KM"),
    "lorenz_10": ("forward 0.5", "auto"),
    "rossler_1": ("forward 0.05", "KM"),
    "rossler_5": ("central2 0.05", "auto"),
    "rossler_10": ("central2 0.5", "auto"),
    "lorenz96_10": ("forward 0.1", "KM"),
    "base": ("smoothed 0.5", "parametric"),
    "every_third": ("central4 0.5", "parametric"),
    "sensor_noise": ("smoothed 0.5", "parametric"),
    "missing_rows": ("central4 0.5", "parametric"),
    "tracks": ("smoothed 0.5", "parametric"),
    "no_noise": ("central4 0.05", "auto"),
    "double_well": ("central2 0.05", "auto"),
}


def _sfi(case: Case, settings: Record, limit: float | None) -> Record:
    """Compiling is much of a quick fit's time, so one that compiled is repeated."""
    cached = set(JAX_CACHE.glob("*"))
    record = peer_fit("sfi", case, settings, limit)
    compiled = set(JAX_CACHE.glob("*")) != cached
    if compiled and limit is None:
        return peer_fit("sfi", case, settings)
    return record | {"compiled": compiled}


@cache
def _warm_up() -> None:
    """The filter's first use after an install compiles it, for any data."""
    auto_command(simulated("sensor_noise", 0), report=False)


def _quickest(name: str, patience: float, rounds: int) -> Record:
    """Where SFI was stopped, its time is only a bound, and one round settles the matter."""
    runs = [_side_by_side(name, patience)]
    if not runs[0]["sfi"].get("stopped"):
        runs += [_side_by_side(name, patience) for _ in range(rounds - 1)]
    return {p: min((run[p] for run in runs), key=itemgetter("seconds")) for p in runs[0]}


def _side_by_side(name: str, patience: float) -> Record:
    _warm_up()
    case = simulated(name, 0)
    ours = auto_command(case, report=False)
    pysindy, sfi = (
        settings_of(peer, name, 0)[best]
        for peer, best in zip(("pysindy", "sfi"), BEST[name], strict=True)
    )
    slow = name == "lorenz96_10" or sfi["estimator"] == "parametric"
    limit = patience * ours["seconds"] if slow else None
    return {
        "auto": ours,
        "pysindy": peer_fit("pysindy", case, pysindy),
        "sfi": _sfi(case, sfi, limit),
    }


def _row(name: str, records: Record) -> list[str]:
    cells = [
        "> " * record.get("stopped", False) + f"{record['seconds']:.1f} / {record['megabytes']:.0f}"
        for record in records.values()
    ]
    ours, pysindy, sfi = (record["seconds"] for record in records.values())
    share = "< " * records["sfi"].get("stopped", False) + figure(ours / sfi)
    cells[-1] += " *" * records["sfi"].get("compiled", False)
    return [name, *cells, figure(ours / pysindy), share + " MISSED" * (ours > TARGET * sfi)]


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument(
        "--patience",
        type=float,
        default=10,
        help="stop SFI's slow fits at this many times our time; 0 lets them finish",
    )
    parser.add_argument("--rounds", type=int, default=3, help="of which the quickest counts")
    options = parser.parse_args()
    store = Store(run=not options.show)
    job = partial(_quickest, patience=options.patience, rounds=options.rounds)
    rows = [
        _row(name, records)
        for name in options.cases
        if (records := store.once(f"peer_times/{name}", partial(job, name)))
    ]
    print(table(["CPU s / MB", "auto", "pysindy", "sfi", "auto ÷ pysindy", "auto ÷ sfi"], rows))
    print("* includes compiling for data of this size.")


if __name__ == "__main__":
    main()
