# Growth and death. Use one of the three sources; docs/fates.md compares them.
#   gsb fit cells.h5ad --config sample_configs/growth.yaml -o model.h5ad

growth:
  estimate: true # by unbalanced transport, which needs nothing more

  # key: growth_rate # an obs column: the factor by which each cell multiplies in one unit of time

  # gene_sets: sets.gmt
  # proliferation_set: Cell.cycle
  # apoptosis_set: Apoptosis
  # time_unit: hours # of the experiment's times; the constants are per day
