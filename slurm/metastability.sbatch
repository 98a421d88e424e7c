#!/bin/bash
# Long time series on large lattices, which requeue themselves until they are done:
#     source .venv-parallel/bin/activate
#     sbatch slurm/metastability.sbatch JOB.toml OUT.h5
# Trajectories are checkpointed, so they may outlast the time limit. Their units are long and few:
# ask for no more tasks than `hpcoop sweep --dry-run` counts units. Options to sbatch override
# those below. With MPICH, export SLURM_MPI_TYPE=pmi2.
#SBATCH --job-name=hpcoop-metastability
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
# Warn the tasks in time to stop and write the result, and keep one log across requeues.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
job=${1:?give the job file} out=${2:?give the result file}

# --wait ends the other tasks if one dies. Status 75 means stopped early, with all work kept.
status=0
srun --mpi="${SLURM_MPI_TYPE:-pmix}" --wait=30 python -m hpcoop.sweep "$job" -o "$out" || status=$?
if [ $status -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_REQUEUES:-50}" ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
