# nipype-sd INPUT OUTPUT group --use-plugin slurm_graph.yml
# The command submits every step at once, with its dependencies, and then only waits.
plugin: SLURMGraph
plugin_args:
  sbatch_args: --time=2:00:00  # add --partition and --account; --mem overrules ours
  subjects_per_job: 200
  poll_seconds: 5
