import numpy as np

from hypersindy.data.trajectories import Trajectories


def test_empty_cells_are_filled_along_lines_and_the_data_stay_as_they_were():
    states = np.array([[np.nan, 0], [1, np.nan], [np.nan, np.nan], [5, 6], [np.nan, 8]])
    data = Trajectories.regular([states], 1.0, ("x", "y"))
    assert data.filled().tolist() == [[1, 0], [1, 2], [3, 4], [5, 6], [5, 8]]
    assert np.isnan(data.states).sum() == 5
