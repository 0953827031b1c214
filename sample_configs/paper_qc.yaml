# The preprocessing of Bunne et al. for the embryoid bodies of Moon et al. 2019.
# The full data are at Mendeley Data, v6n743h5ng: a Cell Ranger folder for each of five samples.
# Put sample_sheet.csv beside those folders, then:
#   gsb preprocess sample_sheet.csv --config sample_configs/paper_qc.yaml -o cells.h5ad
#
# These thresholds suit that experiment. On shallower data they remove nearly every cell, so start from
# the adaptive defaults for your own.

preprocess:
  qc: fixed # only the thresholds below
  min_counts: 4000
  max_counts: 10000
  min_genes: 551 # over 550
  max_mito_percent: 20
  min_cells: 10 # a gene is kept if this many cells have it
  n_top_genes: 4000
  n_components: 30
