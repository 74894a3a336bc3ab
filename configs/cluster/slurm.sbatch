#!/usr/bin/env bash
# A Ray cluster inside one Slurm allocation: sbatch slurm.sbatch joint --trials 400
# Activate an environment with mbotune first. A requeued job resumes its study.
#SBATCH --job-name=mbotune
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1500M
#SBATCH --time=02:00:00
#SBATCH --requeue
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0
head=$(hostname -s)
port=$((20000 + SLURM_JOB_ID % 10000))

# This script runs on the first node, which keeps one core for the driver.
ray start --head --port="$port" --num-cpus=$((SLURM_CPUS_PER_TASK - 1)) --include-dashboard=false
if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  srun --nodes="$others" --ntasks="$others" --exclude="$head" --no-kill \
    ray start --address="$head:$port" --num-cpus="$SLURM_CPUS_PER_TASK" --block &
fi

mbotune run "$@" --address "$head:$port"
