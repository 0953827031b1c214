# The Gaussian bridge alone, on the genes themselves: more dimensions than cells, with no training.
#   gsb fit cells.h5ad --config sample_configs/gaussian_genes.yaml -o model.h5ad

data:
  use_rep: X
fit:
  trainer: none
moments:
  # Without shrinkage, predicted snapshots stay in the span of the observed cells. With it, covariances are
  # full matrices, and time grows with the cube of the number of genes.
  shrinkage: none # or ledoit-wolf
