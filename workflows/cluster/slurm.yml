# nipype-sd INPUT OUTPUT group --use-plugin slurm.yml
# The command submits each step when it is ready, and asks for its cores and memory.
plugin: SLURM
plugin_args:
  sbatch_args: --time=2:00:00  # add --partition and --account; --mem overrules ours
  max_jobs: 200
  subjects_per_job: 200
  poll_seconds: 5
