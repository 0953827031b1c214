# Generation: bridge a standard Gaussian to cells, then draw new ones.
#   gsb fit cells.h5ad --config sample_configs/generation.yaml -o model.h5ad
#   gsb generate model.h5ad --config sample_configs/generation.yaml -o generated.h5ad
#   gsb evaluate generated.h5ad

fit:
  from_noise: true
  times: [] # the times whose cells are pooled; empty is all
generate:
  samples: 2000
  genes: false # true also decodes to expression
