# Every key, at its default. Copy the few that you change: one file serves all commands, and a flag beats it.
#   gsb run counts.h5ad --config my.yaml -o results

seed: 0
threads: null # all cores
device: auto # or cpu, cuda, cuda:N, mps
quiet: false

# How far paths stray, as a share of the cells' mean variance per coordinate.
noise: null # 0.1, and fates choose their own level. A number here sets both.

# The process that the bridge stays closest to; see references.yaml. Its own parameters replace `noise`.
reference:
  name: bm # or ve, vp, subvp, ou, bdt
  volatility: null
  sigma_min: null
  sigma_max: null
  beta_min: null
  beta_max: null
  scale: null
  rate: null
  shift: null

growth: # at most one of key, gene_sets and estimate; see growth.yaml
  key: null
  gene_sets: null
  estimate: false
  proliferation_set: null
  apoptosis_set: null
  time_unit: null

data: # docs/inputs.md
  time_key: null
  label_key: null
  condition_key: null # the column with each cell's arm of the experiment
  replicate_key: null # the column with each cell's dish or animal
  condition: null # work on this arm alone
  shared_start: false # every arm starts from the first snapshot
  use_rep: null # X_pca
  n_dims: null # up to 30
  time_map: {}
  drop_times: []
  layer: null
  assay: null # the genes
  content: auto
  cofactor: null # of cytometry's arcsinh; by the kind of instrument
  gene_key: null
  genome: null
  genes_in: null
  encoding: null
  decimal: null

preprocess: # docs/preprocessing.md; a null threshold adapts to each time point
  times: []
  metadata: null
  cell_key: null
  qc: adaptive
  qc_mads: 3.5
  min_counts: null
  max_counts: null
  min_genes: null
  max_mito_percent: null
  mito_prefixes: ["MT-", "mt:"]
  min_cells: 3
  target_sum: null
  n_top_genes: 4000
  n_components: 30
  exclude_genes: null # a file of genes, or their names
  regress_out: []
  batch_key: null # the column with each cell's batch, for Harmony
  umap: false
  find_states: false # for cells without labels; `gsb run` does unless this says false
  stream: auto
  chunk_cells: null
  scheduler: null

moments:
  shrinkage: none # or ledoit-wolf, for snapshots with few cells

fit:
  trainer: matching # or likelihood, none, score
  hold_out: []
  times: [] # all
  from_noise: false
  gaussian_prior: true
  mean_path: auto # curved with the matching trainer, otherwise straight
  cell_paths: auto # curved toward the data with the matching trainer, unless mean_path is straight
  validation_share: 0.2 # of each snapshot, up to 4,096 cells, to decide when to stop
  matching:
    width: 64
    depth: 3
    batch_size: 256
    learning_rate: 0.004
    betas: [0.9, 0.99]
    ema_decay: 0.98
    max_steps: 1200 # with cells held out; about a quarter more follow on all cells
    patience: 3 # rounds of 100 steps without a gain
    block_size: 256 # cells a side in each coupling
  likelihood:
    width: 128
    depth: 4
    batch_size: 512
    learning_rate: 0.002
    betas: [0.5, 0.9]
    ema_decay: 0.99
    pretrain_steps: 800 # Algorithm 1, for each direction
    outer_iterations: 5 # Algorithm 2; one more follows on all cells
    inner_steps: 200
    cache_every: 200 # steps between simulations
    cache_paths: 4096
    patience: 2 # outer iterations without a gain
    schedule: cosine # or constant
    divergence: auto # exact up to 4 dimensions, then hutchinson
  score:
    width: 128
    depth: 3
    batch_size: 256
    learning_rate: 0.004
    betas: [0.9, 0.99]
    ema_decay: 0.98
    max_steps: 6000
    patience: 5

predict:
  from: null # the first time
  to: [] # later snapshots, midpoints and held-out times
  start_labels: []
  start_cells: null # a file of names, or a list of them
  samples: null # 1
  genes: false
  counts: false
  deterministic: false

generate:
  samples: 1000
  genes: false

evaluate:
  max_cells: 1500
  epsilon: null # 5% of the mean squared distance between observed cells

validate:
  seeds: 3 # `gsb run` uses 1 unless this is given
  noises: [] # only `noise`; with clones, 0.1, 0.3, 1, 3 and 10
  times: [] # each inner time
  clone_key: null

fates:
  from: null # the first time; `gsb run` uses all
  to: null # the last
  start_labels: []
  start_cells: null
  samples: null # none; with paths 100, falling to 10 for very many cells
  sensitivity: false
  method: null # couplings; paths if samples is set
  fate_noise: null # 0.1 for each dimension, or the noise that the model was given
  proportions: auto # as the lineage graph allows; or trusted, loose
  terminal: [] # labels whose cells stay what they are
  lineage: null # a file, or a list of edges such as {from: stem, to: neuron}; null: gsb finds the graph
  clone_key: null

drivers: # docs/genes.md
  fate: [] # all
  versus: [] # all other fates
  at: null # all starting cells
  gene_list: null
  trend_genes: null # all, or 500 beyond 200,000 rows

trends:
  genes: [] # all; in a run, each fate's top drivers
  gene_list: null
  by: null # the first of fate, label, condition and all that the file allows

perturb:
  set: {} # gene: z-score
  from: null
  to: null
  start_labels: []
  start_cells: null
  samples: null

trace:
  from: null # the first time
  start_labels: []
  start_cells: null

compare:
  baseline: null # an arm called control, WT or the like, or else the first
  to: null # the last time that both arms have

annotate: # docs/annotation.md
  embedding: auto
  n_components: 10
  n_clusters: 30
  max_cells: 10000
  map: null

export:
  max_cells: null # 20,000 a snapshot

simulate:
  n_cells: null # 3,000; moons 10,000
  n_genes: null # 600
  conditions: null # how many, or a list of names
  fate_shift: null # 0.25
  replicates: null
  batches: null
  cascade: null # false

report:
  basis: null # the cells' own UMAP or t-SNE if they have one, or else principal components

run:
  validation: true
  verbose: false # true shows the notes and tables of every step
