# The six references, with explicit parameters in the data's units. They replace `noise`.
# With only a name (`reference: ve`), the parameters are chosen to give `noise`. docs/method.md has the formulas.
#   gsb fit cells.h5ad --config sample_configs/references.yaml -o model.h5ad

reference: { name: ve, sigma_min: 0.5, sigma_max: 2 }
# reference: {name: bm, volatility: 1}
# reference: {name: vp, beta_min: 0.1, beta_max: 4}
# reference: {name: subvp, beta_min: 0.1, beta_max: 4}

# A shift has one number for each dimension; these are for --n-dims 2.
# reference: {name: ou, rate: 1, shift: [0.5, 0], volatility: 1}
# reference: {name: bdt, shift: [[0, 0], [2, 1], [0, 0]], volatility: 1}
