#!/bin/sh
# sbatch deploy/slurm/audit.sbatch JOB.toml [flags of dpstats run]
#
# Set DPSTATS to the command's full path if it is not on the PATH. Give --date as a date rather than
# "yesterday" if the job may wait, or be requeued, past midnight UTC.
#SBATCH --job-name=dpstats
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --output=dpstats-%j.log
#SBATCH --open-mode=append
# A requeued run replays what the ledger holds, and draws no new noise.
#SBATCH --requeue
# Stop a minute before the time limit, so that the run can remove its scratch.
#SBATCH --signal=B:TERM@60
set -eu

: "${1:?give the job file: sbatch audit.sbatch JOB.toml}"
# The log may hold errors meant only for the operator.
log="dpstats-${SLURM_JOB_ID:-}.log"
if [ -f "$log" ]; then chmod 600 "$log"; fi

exec "${DPSTATS:-dpstats}" run "$@"
