#!/bin/bash
# A job that checkpoints before its time limit and requeues itself: sbatch job.slurm MODEL.toml
#SBATCH --job-name=floqsparse
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# To every rank, early enough for one iteration and one write.
#SBATCH --signal=USR1@900

# Load the site's MPI and PETSc here, and activate the environment that has floqsparse.
export OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1

srun floqsparse run "$@" --checkpoint-every 1800
status=$?
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
