#!/bin/bash
# Register a cohort to a finished atlas, as one SLURM array with a share of the subjects a task:
#
#     sbatch --array=0-99 participant_array.sh INPUT_DIR OUTPUT_DIR LIST [more options]
#
# LIST has one ID a line, or is a table such as participants.tsv. To finish or update the results,
# submit the same again: subjects that are done are passed over.
#
# Afterwards, gather the results into tables, stacks and a report. Name the jobs' atlas, which is
# fsaverage unless OUTPUT_DIR or an option gave another. Without --atlas, a new one is built.
#
#     nipype-sd INPUT_DIR OUTPUT_DIR group --atlas fsaverage --participant-list LIST \
#         --skip-bad-subjects [the same options]
#
#SBATCH --job-name=nipype-sd
#SBATCH --cpus-per-task=1
#SBATCH --mem=1G
#SBATCH --time=2:00:00
set -euo pipefail
input=$1 output=$2 list=$3
shift 3

# To rerun some tasks only, set SHARES to the whole array's size.
shares=${SHARES:-$SLURM_ARRAY_TASK_COUNT}
exec nipype-sd "$input" "$output" participant --participant-list "$list" \
    --share "$((SLURM_ARRAY_TASK_ID % shares + 1))/$shares" \
    --nprocs "${SLURM_CPUS_PER_TASK:-1}" --skip-bad-subjects "$@"
