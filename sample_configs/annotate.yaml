# The lineage annotation of Bunne et al.
#   gsb annotate cells.h5ad --config sample_configs/annotate.yaml -o clusters.h5ad
# Name the clusters in clusters_map.yaml, then:
#   gsb annotate clusters.h5ad --map clusters_map.yaml -o annotated.h5ad
#
# paper_lineages.yaml is the paper's map. Its cluster numbers belong to the paper's own k-means run, not to yours.

annotate:
  embedding: phate # needs pip install ".[phate]"; diffmap needs nothing more
  n_components: 10
  n_clusters: 30
  max_cells: 10000 # that are embedded; the others take the cluster of their nearest neighbours
