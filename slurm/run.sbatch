#!/usr/bin/env bash
# Run a study on one node:  sbatch slurm/run.sbatch study.toml runs/main
# Submit from a shell in which `entrygame` is on the PATH. If the job runs out of time,
# submit the same command again: finished stages are kept.
#SBATCH --job-name=entrygame
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=4G
#SBATCH --time=02:00:00
set -euo pipefail

study=${1:?give the study file}
out=${2:?give the run directory}

# Compiled kernels go to the node's own disk, since jobs race on a shared cache.
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/entrygame-$(id -u)"

exec entrygame run "$study" --out "$out" --threads "${SLURM_CPUS_PER_TASK:-1}" "${@:3}"
