"""Files and arrays in, trajectories out."""
