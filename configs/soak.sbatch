#!/bin/bash
# Soaks every core of four hosts overnight, and merges their reports. The folder must be one that they all share.
#   sbatch configs/soak.sbatch [DURATION]
#SBATCH --job-name=oxcard-soak
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --time=08:15:00

out=soak-$SLURM_JOB_ID
# One host's failure must not stop the others, nor the merge.
srun --kill-on-bad-exit=0 --cpu-bind=none oxcard soak --duration "${1:-8h}" --out "$out"
oxcard report "$out"/*.json
