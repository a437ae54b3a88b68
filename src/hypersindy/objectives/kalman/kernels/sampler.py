"""Sample paths from rows of the data, one path in each lane."""

import math

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.kernels.compiling import kernel
from hypersindy.objectives.kalman.kernels.flow import Drive, advance, evaluate
from hypersindy.objectives.kalman.kernels.lanes import load, store
from hypersindy.objectives.kalman.program import Layout


@kernel
def sample_rows(
    code: Array,
    at: Layout,
    registers: Array,
    drive: Drive,
    origins: Array,
    starts: Array,
    normals: Array,
    out: Array,
) -> None:
    """Fill `out` (origins, horizon, channels, lanes) from `starts` (origins, states, lanes).

    `normals` is (origins, horizon, substeps, sources, lanes). Each substep's noise comes in its
    middle, between two halves of the drift. A row past the data's end is left as it is.
    """
    work, n, substeps = registers.ctypes.data, at.states, normals.shape[2]
    for k in range(len(origins)):
        for i in range(n):
            store(work, at.mean + i, load(starts.ctypes.data, k * n + i))
        for ahead in range(min(out.shape[1], len(drive.times) - 1 - origins[k])):
            row = origins[k] + ahead + 1
            start = drive.times[row - 1]
            h = (drive.times[row] - start) / substeps
            shut = min(substeps, max(1, int(drive.exposure / h + 0.5))) if h > 0 else substeps
            for part in range(substeps):
                if drive.exposure and part == substeps - shut:
                    for i in range(at.first_read, n):
                        store(work, at.mean + i, 0.0)
                time = start + part * h
                if not drive.stepped:
                    advance(code, at.drift_end, at, work, drive, row, time, h / 2)
                    time += h / 2
                evaluate(code, len(code), at, work, drive, row, time)
                draws = ((k * out.shape[1] + ahead) * substeps + part) * at.sources
                for i in range(n):
                    moved = load(work, at.mean + i)
                    for source in range(at.sources):
                        kick = math.sqrt(abs(h)) * load(normals.ctypes.data, draws + source)
                        moved = moved + load(work, at.amplitudes + source * n + i) * kick
                    if drive.stepped:
                        moved = moved + h * load(work, at.drift + i)
                    store(work, at.mean + i, moved)
                if not drive.stepped:
                    advance(code, at.drift_end, at, work, drive, row, time, h / 2)
            stretch = drive.exposure / (shut * h) if drive.exposure else 1.0
            for i in range(at.channels):
                place = (k * out.shape[1] + ahead) * at.channels + i
                store(out.ctypes.data, place, stretch * load(work, at.mean + at.first_read + i))
