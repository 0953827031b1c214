# The paper's baseline for bridges (Chen et al. 2022): the same training, from the bare reference.
#   gsb fit cells.h5ad --config sample_configs/baseline_no_prior.yaml -o model.h5ad

noise: 1 # with no prior, only noise carries the first paths from one snapshot toward the other
fit:
  trainer: likelihood
  gaussian_prior: false
