"""Time the report of a Lorenz run, its imports included. It may take at most 5 s."""

import tempfile
import time
from pathlib import Path

from benchmarks.cases import paper_system
from hypersindy.recipes.fitting import fit
from hypersindy.settings import AutoSettings
from hypersindy.terms.spec import LibrarySpec

TARGET = 5.0


def main() -> None:
    system = paper_system("lorenz", 1)
    data = system.record(0)[0]
    found = fit(data, LibrarySpec(), AutoSettings(), truth=system.truth)
    wall, cpu = time.perf_counter(), time.process_time()
    from hypersindy.report.page import write_report

    with tempfile.TemporaryDirectory() as folder:
        unseen = system.record(0, test=True)[0]
        report = write_report(
            Path(folder),
            found.model,
            data,
            history=found.history,
            truth=system.truth,
            test_data=unseen,
        )
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        size = (Path(folder) / "report.html").stat().st_size
    print(f"{len(report.figures)} pictures, {size / 1e6:.1f} MB, {cpu:.1f} s of CPU, {wall:.1f} s")
    if report.failures or cpu > TARGET:
        raise SystemExit("\n".join(report.failures) or f"Slower than {TARGET:g} s.")


if __name__ == "__main__":
    main()
