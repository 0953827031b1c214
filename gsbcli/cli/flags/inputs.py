"""Flags for reading cells and their times, and for preprocessing them."""

from gsbcli.cli.command import Flag, all_commas, commas, pairs

LABEL_KEY = Flag("--label-key", "data.label_key", str, "The obs column with cell labels.", "COL")
CONDITION_KEY = Flag(
    "--condition-key",
    "data.condition_key",
    str,
    "The obs column with each cell's arm, such as its treatment.",
    "COL",
)
REPLICATE_KEY = Flag(
    "--replicate-key", "data.replicate_key", str, "The obs column with each cell's dish or animal.", "COL"
)
SHARED_START = Flag("--shared-start", "data.shared_start", bool, "Every arm starts from the first snapshot.")
USE_REP = Flag(
    "--use-rep", "data.use_rep", str, "The embedding in obsm; X is the expression.  [default: X_pca]", "KEY"
)
N_DIMS = Flag(
    "--n-dims", "data.n_dims", int, "Leading dimensions to use.  [default: 30 of a PCA, else all]", "N"
)
TIME_FLAGS = (
    Flag("--time-key", "data.time_key", str, "The obs column with each cell's time.", "COL"),
    Flag("--map-time", "data.time_map", list[str], "Read a time label as a number.", "LABEL=T", pairs),
    Flag("--drop-time", "data.drop_times", list[str], "Leave out the cells with this time label.", "LABEL"),
)
# What a reader asks for when a file is ambiguous. For any command that reads users' own files.
READ_FLAGS = (
    Flag(
        "--assay",
        "data.assay",
        str,
        "The Seurat assay, altExp, .h5mu modality or feature type to read; all keeps every feature.  "
        "[default: the genes]",
        "NAME",
    ),
    Flag("--layer", "data.layer", str, "X, raw or a layer.  [default: where the counts are]", "NAME"),
    Flag(
        "--content",
        "data.content",
        str,
        "counts, normalised, logged, scaled or coordinates.  [default: detected]",
        "KIND",
    ),
    Flag("--gene-key", "data.gene_key", str, "The var column with gene symbols.", "COL"),
    Flag("--genome", "data.genome", str, "The genome to read, where Cell Ranger wrote several.", "NAME"),
    Flag("--genes-in", "data.genes_in", str, "Whether a table has genes in rows or columns.", "rows|columns"),
    Flag("--encoding", "data.encoding", str, "The encoding of text files, such as cp1252.", "NAME"),
    Flag("--decimal", "data.decimal", str, "The decimal mark in text files.", "point|comma"),
)
_SAMPLE_FLAGS = (
    Flag("--times", "preprocess.times", str, "The time of each input, in order.", "T,T,...", commas),
    Flag("--metadata", "preprocess.metadata", str, "A table of cell columns, joined by name.", "TABLE"),
    Flag("--cell-key", "preprocess.cell_key", str, "The metadata column with cell names.", "COL"),
)
_STEP_FLAGS = (
    Flag("--qc", "preprocess.qc", str, "fixed applies only the thresholds you give.", "adaptive|fixed"),
    Flag("--min-counts", "preprocess.min_counts", float, "Fewest counts in a cell.", "N"),
    Flag("--max-counts", "preprocess.max_counts", float, "Most counts in a cell.", "N"),
    Flag("--min-genes", "preprocess.min_genes", int, "Fewest genes detected in a cell.", "N"),
    Flag("--max-mito-percent", "preprocess.max_mito_percent", float, "Largest mitochondrial share.", "P"),
    Flag("--mito-prefix", "preprocess.mito_prefixes", list[str], "How mitochondrial genes start.", "TEXT"),
    Flag("--cofactor", "data.cofactor", float, "Cytometry: take arcsinh(x / X).  [default: detected]", "X"),
    Flag("--min-cells", "preprocess.min_cells", int, "Fewest cells with a gene.  [default: 3]", "N"),
    Flag("--target-sum", "preprocess.target_sum", float, "A cell's total.  [default: the median]", "N"),
    Flag("--n-top-genes", "preprocess.n_top_genes", int, "Variable genes.  [default: 4000]", "N"),
    Flag("--n-components", "preprocess.n_components", int, "Principal components.  [default: 30]", "N"),
    Flag("--exclude-genes", "preprocess.exclude_genes", str, "Genes to keep out of the embedding.", "FILE"),
    Flag(
        "--regress-out",
        "preprocess.regress_out",
        list[str],
        "The obs columns to take out of the embedding.",
        "COL,COL",
        all_commas,
    ),
    Flag("--batch-key", "preprocess.batch_key", str, "The obs column with batches to correct.", "COL"),
    Flag("--umap", "preprocess.umap", bool, "Also make a UMAP, for figures."),
    Flag("--find-states", "preprocess.find_states", bool, "Label unlabelled cells by state, as `run` does."),
    Flag("--stream", "preprocess.stream", str, "Work in chunks, through Dask.", "auto|always|never"),
    Flag("--scheduler", "preprocess.scheduler", str, "Stream on this dask.distributed cluster.", "ADDRESS"),
)
# All that `preprocess` and `run` take.
PREPROCESS_FLAGS = (
    *TIME_FLAGS,
    LABEL_KEY,
    CONDITION_KEY,
    REPLICATE_KEY,
    SHARED_START,
    USE_REP,
    N_DIMS,
    *_SAMPLE_FLAGS,
    *READ_FLAGS,
    *_STEP_FLAGS,
)
