#!/bin/bash
# A sweep of fixation probabilities, which requeues itself until it is done:
#     source .venv-parallel/bin/activate
#     sbatch slurm/fixation.sbatch JOB.toml OUT.h5
# Its units are short and many, so any count of tasks will do. `hpcoop sweep --dry-run` gives the
# core-hours. Options to sbatch override those below. With MPICH, export SLURM_MPI_TYPE=pmi2.
#SBATCH --job-name=hpcoop-fixation
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
# Warn the tasks in time to stop and write the result, and keep one log across requeues.
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append
job=${1:?give the job file} out=${2:?give the result file}

# Where a rank had to be killed, srun reports that, so the sweep writes its own status here.
export HPCOOP_STATUS_FILE
HPCOOP_STATUS_FILE=$(mktemp "$PWD/.hpcoop-status-XXXXXX")
trap 'rm -f "$HPCOOP_STATUS_FILE"' EXIT

# With its default, Slurm 22.05 lets ranks of Open MPI start unevenly, and a late one may crash.
export SLURM_PMIX_FENCE=${SLURM_PMIX_FENCE:-ring}

# Some versions of srun do not inherit --cpus-per-task. --wait ends the other tasks if one dies.
status=0
srun --mpi="${SLURM_MPI_TYPE:-pmix}" ${SLURM_CPUS_PER_TASK:+--cpus-per-task="$SLURM_CPUS_PER_TASK"} \
  --wait=30 python -m hpcoop.sweep "$job" -o "$out" || status=$?
if [ -s "$HPCOOP_STATUS_FILE" ]; then read -r status <"$HPCOOP_STATUS_FILE"; fi

# Status 75 means stopped early, with all work kept.
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_REQUEUES:-50}" ]; then
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
