#!/usr/bin/env bash
# A Ray cluster inside one Slurm allocation: sbatch slurm.sbatch joint --trials 400
# Activate an environment with mbotune first. A requeued job resumes its study.
#SBATCH --job-name=mbotune
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1000M
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_USAGE_STATS_ENABLED=0
scratch=$(mktemp -d /tmp/ray-XXXXXX)
# Without cgroups, Slurm loses track of what the script leaves behind.
trap 'kill $(jobs -p) 2>/dev/null || :; wait; rm -rf "$scratch"' EXIT
# The system chooses every port, so that jobs can share a node. Ray would size its store by the whole node's memory.
node=(--block --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 --object-store-memory=1000000000)
spare_port=$(python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])')

# This script runs on the first node, which keeps one core for the driver.
ray start --head --port=0 --ray-client-server-port="$spare_port" --include-dashboard=false --temp-dir="$scratch" \
  --num-cpus=$((SLURM_CPUS_PER_TASK - 1)) "${node[@]}" &
until [[ -s $scratch/ray_current_cluster ]]; do
  kill -0 $! && sleep 0.5 || exit 1
done
address=$(<"$scratch/ray_current_cluster")

if ((SLURM_JOB_NUM_NODES > 1)); then
  others=$((SLURM_JOB_NUM_NODES - 1))
  # srun does not inherit --cpus-per-task from sbatch.
  srun --nodes="$others" --ntasks="$others" --cpus-per-task="$SLURM_CPUS_PER_TASK" --exclude="$SLURMD_NODENAME" --no-kill \
    ray start --address="$address" --num-cpus="$SLURM_CPUS_PER_TASK" "${node[@]}" &
fi

# The script must outlive the driver, or a requeued job could find the old one still holding the study.
trap : TERM
mbotune run "$@" --address "$address"
