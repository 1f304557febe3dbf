# nipype-sd INPUT OUTPUT group --use-plugin pbs.yml
# Each job asks for -l nodes=1:ppn=N,mem=M, unless you give a select= of your own.
plugin: PBS
plugin_args:
  qsub_args: -l walltime=2:00:00  # add -q and -A
  max_jobs: 200
  subjects_per_job: 200
