# Spiral to moons, with the paper's trainer and its reference for synthetic data.
#   gsb simulate moons -o moons.h5ad
#   gsb fit moons.h5ad --config sample_configs/moons.yaml -o model.h5ad
#   gsb predict model.h5ad --from 1 --to 0 -o spiral.h5ad

reference: { name: ve, sigma_max: 2 } # the paper gives no sigma_min; ours is a quarter of sigma_max
fit:
  trainer: likelihood
