#!/usr/bin/env bash
# The merger and the report, once estimate.sbatch has succeeded:
#     sbatch --dependency=afterok:$id slurm/merger.sbatch study.toml runs/main
# Submit from a shell that has `entrygame` on its PATH. Further arguments go to it.
# pmi2 suits MPICH and Intel MPI. For Open MPI, first export LAUNCHER='srun --mpi=pmix'.
#SBATCH --job-name=entrygame
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem=16G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

# Compiled kernels go to the node's own disk.
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-${TMPDIR:-/tmp}/entrygame-$(id -u)}"
# One dead rank ends the others, and each rank gets its cores.
export SLURM_KILL_BAD_EXIT=1 SRUN_CPUS_PER_TASK="${SLURM_CPUS_PER_TASK:-1}"

# SLURM warns this shell before the time limit. Pass that on, and wait while the run saves.
trap 'signalled=1; kill -USR1 "$run" 2>/dev/null' USR1 TERM
${LAUNCHER:-srun --mpi=pmi2} entrygame run "${1:?the study}" --out "${2:?the run directory}" \
    --threads "${SLURM_CPUS_PER_TASK:-1}" "${@:3}" &
run=$!
while kill -0 "$run" 2>/dev/null; do wait "$run"; done
wait "$run"
status=$?

# Go back into the queue, unless the job was cancelled or is getting nowhere.
if [[ $status == 75 || ($status != 0 && -n ${signalled:-}) ]]; then
    id=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
    state=$(squeue --noheader --jobs="$id" --format=%T)
    if [[ $state == RUNNING && ${SLURM_RESTART_COUNT:-0} -lt 100 ]]; then
        scontrol requeue "$id"
    fi
fi
exit "$status"
