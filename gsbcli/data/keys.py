"""Every AnnData key that gsb writes."""

# uns
RECORD = "gsb"
PROJECTION = "gsb_projection"
PREPROCESSING = "gsb_preprocessing"
COMBINED = "gsb_combined"
CYTOMETER = "gsb_cytometer"
AXES = "gsb_axes"
PRIOR = "gsb_prior"
WEIGHTS = "gsb_weights"
BENDS = "gsb_bends"
DETOURS = "gsb_detours"
CONVERSIONS = "gsb_conversions"
HISTORY = "gsb_history"
TRANSITIONS = "gsb_transitions"
MEAN_PATHS = "gsb_mean_paths"
ANCESTRY = "gsb_ancestry"
GAUSSIAN = "gsb_gaussian"
STATE = "gsb_state"
MARKERS = "gsb_markers"
ARMS = "gsb_arms"

# obs
TIME = "gsb_time"
CELL_STATE = "gsb_cell_state"
INPUT = "gsb_input"
CONDITION = "gsb_condition"
REPLICATE = "gsb_replicate"
TOTAL_COUNTS = "gsb_total_counts"
N_GENES = "gsb_n_genes"
MITO_PERCENT = "gsb_mito_percent"
LABEL = "gsb_label"
SOURCE = "gsb_source"
SAMPLE = "gsb_sample"
WEIGHT = "gsb_weight"
GROWTH = "gsb_growth"
MASS = "gsb_mass"
FATE = "gsb_fate"
ENTROPY = "gsb_entropy"
CLUSTER = "gsb_cluster"
SUBBRANCH = "gsb_subbranch"
BRANCH = "gsb_branch"

# var
VARIABLE = "highly_variable"
GENE_ID = "gsb_gene_id"

# obsm
PCA = "X_pca"
UMAP = "X_umap"
BATCH_SHIFT = "gsb_batch_shift"
EXPRESSION = "X"
FATES = "gsb_fates"
FATES_ERROR = "gsb_fates_error"
FATES_LOWER_NOISE = "gsb_fates_lower_noise"
FATES_HIGHER_NOISE = "gsb_fates_higher_noise"
CLUSTER_EMBEDDING = "gsb_cluster_embedding"
TRUE_FATES = "true_fates"

# varm
LOADINGS = "PCs"  # scanpy's, which gsb only hands on

# layers
COUNTS = "counts"

# Fates that are no label of the user's.
UNLABELLED = "unlabelled"
DYING = "dying"
