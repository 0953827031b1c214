# Pooled snapshots, as in Bunne et al.: the embryoid bodies of days 0-3 against those of days 12-27.
#   gsb run embryoid_body.h5ad --config sample_configs/pooled_snapshots.yaml -o pooled

data:
  time_key: days
  # Labels that map to the same number become one snapshot. Numbers work as labels too: {2: 1, 3: 1}.
  time_map:
    Day 00-03: 0
    Day 12-15: 1
    Day 18-21: 1
    Day 24-27: 1
  # This one belongs to neither pool. Left unmentioned, it would be read as day 7.5.
  drop_times: [Day 06-09]
