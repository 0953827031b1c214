# Defaults of the pipeline. Override them with `--configfile FILE` or `--config KEY=VALUE`.
# Relative paths start at the folder where snakemake runs.

samples: samples.csv  # a sample sheet with `path` and `time` columns, or one file that holds every time
output: results       # the folder for all artifacts and report.html
time_key: null        # the column with times; a sheet's `time` column needs none
label_key: null       # the column with cell labels; without labels there are no fates or drivers
settings: null        # a gsb config file (see sample_configs/), given to every command

# Experiments with several arms; see docs/conditions.md.
condition_key: null  # the column with each cell's arm, such as its treatment
replicate_key: null  # the column with each cell's dish or animal
batch_key: null      # the column with each cell's batch, which Harmony corrects
shared_start: null   # true gives the first snapshot to every arm
baseline: null       # the arm that the others are compared with; by default the control

# Validation runs one job for each held-out time, noise level and seed.
# null takes the value from the `validate` section of the settings, or else gsb's default.
held_out: null  # such as [2, 4]; by default every inner time
noises: null    # such as [0.03, 0.1, 0.3]; by default the model's own. The verdict is for the model's, if listed
seeds: null     # how many, counting up from the settings' seed; by default 3

# What one job asks for; runtime is in minutes. With gpu: 1, its command runs with --device cuda.
resources:
  preprocess: {threads: 4, mem_mb: 16000, runtime: 120, gpu: 0}
  fit: {threads: 4, mem_mb: 4000, runtime: 120, gpu: 0}       # also each job of the validation
  simulate: {threads: 4, mem_mb: 4000, runtime: 120, gpu: 0}  # predict and fates
  summarise: {threads: 1, mem_mb: 8000, runtime: 60, gpu: 0}  # all other steps
