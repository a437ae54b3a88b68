"""Files and arrays in, trajectories out, in three stages.

1. Bytes to cells: `formats`.
2. Cells to columns: `table`, and `layouts` where a column is not yet one variable.
3. Columns to trajectories: `assembly`, which has `time` decide the one time axis.

`files` runs all three. `in_memory` starts from columns.
"""
