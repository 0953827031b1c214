"""From counts to an embedding: QC, normalisation, variable genes and PCA."""
