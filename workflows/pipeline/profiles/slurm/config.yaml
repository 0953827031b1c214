# snakemake -s workflows/pipeline/Snakefile --profile workflows/pipeline/profiles/slurm --configfile FILE
# Threads, memory, time and GPUs of each job are under `resources` in the pipeline's config.
executor: slurm
jobs: 50
latency-wait: 60  # seconds for a file to appear on a shared file system
keep-going: true
rerun-incomplete: true
retries: 2  # a fit that was pre-empted or ran out of time goes on from its checkpoint

# Fill these in where the cluster's defaults do not serve.
# default-resources:
#   slurm_account: my_lab
#   slurm_partition: cpu
# set-resources:
#   fit: {slurm_partition: gpu}
#   validate: {slurm_partition: gpu}
#   clones: {slurm_partition: gpu}
