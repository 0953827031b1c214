"""From counts to an embedding: QC, normalisation, variable genes, PCA and annotation."""
