# Columns go by name, or by position from 0. What is left null is worked out from the file.
kind: file
path: null        # a file, or a list of files
dt: null
time: null        # the time column
columns: null     # the variables
trajectory: null  # the column that tells trajectories apart
inputs: null      # known inputs, which get no equation
sheet: null
header: null
separator: null
decimal: null
missing: null
not_missing: null     # numbers that are real, though they look like fill values
time_format: null
encoding: null
time_unit: null       # second, minute, hour, day, week, month or year
time_direction: null  # backward for an age before the present
layout: null          # such as trajectories_in_rows; see docs/files.md
