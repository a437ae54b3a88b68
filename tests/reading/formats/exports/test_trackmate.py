"""TrackMate's spots."""

import numpy as np
import pytest

from hypersindy.errors import InputError
from tests.reading.recordings import DT, assert_runs, lines, walk

POINTS = walk(30)
X, Y = POINTS.T
T = np.arange(30) * DT

KEYS = "ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME\n"
NAMES = "Spot ID,Track ID,Quality,X,Y,Z,T,Frame\n" * 2 + ",,(quality),(um),(um),(um),(sec),\n"


def spots(z, tracks=("0",) * 15 + ("1",) * 15):
    frames = np.arange(30) % 15
    rows = lines(np.arange(30), tracks, X * Y, X, Y, z, frames * DT, frames).splitlines(True)
    return "".join(np.random.default_rng(0).permutation(rows))


@pytest.mark.parametrize("top", [KEYS, KEYS + NAMES])
def test_only_positions_are_fitted(read, top):
    data = read(top + spots(np.zeros(30)))
    assert_runs(data, [POINTS[:15], POINTS[15:]])
    assert (data.variables, data.warnings) == (("POSITION_X", "POSITION_Y"), ())
    assert read(top + spots(X - Y)).variables[2] == "POSITION_Z"
    assert read(top + spots(X), columns=["QUALITY"]).variables == ("QUALITY",)


def test_spots_of_no_track_are_left_out(read):
    assert_runs(read(KEYS + NAMES + spots(np.zeros(30), ["0"] * 15 + [""] * 15)), [POINTS[:15]])


def test_without_calibration_it_asks_for_the_step(read):
    with pytest.raises(InputError, match=r"system\.dt"):
        read(KEYS + NAMES.replace("sec", "frame") + spots(X))
