"""Jobs on several devices, and on SLURM."""
