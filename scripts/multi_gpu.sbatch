#!/bin/bash
# Trains with DDP on the GPUs of a node. From the project's folder:
#
#   sbatch scripts/multi_gpu.sbatch system=lorenz96 noise=10
#   sbatch --ntasks-per-node=2 --gres=gpu:2 scripts/multi_gpu.sbatch -m seed=0,1,2
#   sbatch scripts/multi_gpu.sbatch resume=outputs/slurm-1234
#
# One task for each GPU. With --gres=none the tasks train on CPUs.
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --job-name=hypersindy
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u

python=${PYTHON:-$([ -x .venv/bin/python ] && echo .venv/bin/python || echo python)}

# A requeued job keeps its id, so it finds its checkpoint in this folder and carries on.
folder=outputs/slurm-$SLURM_JOB_ID
settings=(
    trainer=ddp
    "trainer.devices=$((SLURM_NTASKS / SLURM_JOB_NUM_NODES))"
    "trainer.num_nodes=$SLURM_JOB_NUM_NODES"
    "hydra.run.dir=$folder"
    "hydra.sweep.dir=$folder"
)
for word in "$@"; do
    [[ $word == resume=* ]] && settings=()  # the run has its own
done

# Two minutes before the time limit, go back into the queue, at most ten times.
trap '[ "${SLURM_RESTART_COUNT:-0}" -lt 10 ] && scontrol requeue "$SLURM_JOB_ID"' USR1

# The shell runs a trap only while it is in `wait`, which the trap then cuts short.
srun --kill-on-bad-exit=1 "$python" train.py ${settings[@]+"${settings[@]}"} "$@" &
step=$!
while wait "$step"; code=$?; kill -0 "$step" 2>/dev/null; do :; done
exit "$code"
