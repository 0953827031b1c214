# The lineages of Bunne et al. for the embryoid bodies: a map for `gsb annotate --map`, not a config.
#
# These cluster numbers belong to the paper's own k-means run. Any other run, even on the same cells, numbers its
# clusters differently, and this map would then give wrong labels. Take it as an example of the form, and fill in
# the map that `gsb annotate` writes for your own clusters.

subbranches:
  i: [2, 20]
  ii: [5, 19]
  iii: [9, 11, 23]
  iv: [3, 6, 8, 13, 15, 21, 24]
  v: [0, 7, 14, 25, 28]
  vi: [16, 18, 27]
  vii: [4, 10, 12, 17, 22]
  viii: [1]
  ix: [26]
  x: [29]

branches:
  ESC: [i, ii]
  Neural Crest: [iii]
  Neuroectoderm: [iv]
  Endoderm: [v]
  Mesoderm: [vi, vii]
  Other: [viii, ix, x]
