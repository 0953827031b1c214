# C. elegans neurons (Packer et al. 2019), whose times are ranges of minutes.
#   gsb run worm.h5ad --config sample_configs/worm.yaml -o worm

data:
  time_key: embryo_time_bin
  label_key: cell_type
  # gsb would take the middle of each range by itself. The last bin is open, so its time is a choice:
  # here, the middle of a bin as wide as the one before.
  time_map:
    210-270: 240
    270-330: 300
    330-390: 360
    390-450: 420
    450-510: 480
    510-580: 545
    580-650: 615
    "> 650": 685

preprocess:
  # The worm's mitochondrial genes do not start with MT-.
  mito_prefixes: [nduo-, ndfl-4, ctc-, ctb-1, atp-6]
