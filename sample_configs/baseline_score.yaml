# The paper's baseline for generation: score-based models (Song et al. 2021).
#   gsb fit cells.h5ad --config sample_configs/baseline_score.yaml -o model.h5ad
#   gsb generate model.h5ad -o generated.h5ad

# With only a name, the noise is made large enough for the data. The paper's own settings are
# {name: ve, sigma_max: 10} and {name: subvp, beta_max: 20}.
reference: subvp # or ve
fit:
  from_noise: true
  trainer: score
