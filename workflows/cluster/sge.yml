# nipype-sd INPUT OUTPUT group --use-plugin sge.yml
# Each job asks for -l mem_free, and with --omp-nthreads above 1 for -pe smp.
plugin: SGE
plugin_args:
  qsub_args: -l h_rt=2:00:00  # add -q, and your site's own memory resource
  max_jobs: 200
  subjects_per_job: 200
