"""The text of parameters that several public functions share, so that it stands once."""

from gsbcli.docstrings import documenter

_SHARED = {
    "time_key": "The obs column with each cell's time (default: the one that `preprocess` used).",
    "time_map": 'Numbers for time labels that cannot be read, such as `{"adult": 30}` (default: none).',
    "drop_times": "Time labels whose cells are left out (default: none).",
    "label_key": "The obs column with cell types or clusters (default: the one that `preprocess` used).",
    "condition_key": "The obs column with each cell's arm of the experiment, such as its treatment. No path "
    "crosses between arms (default: the one that `preprocess` used).",
    "replicate_key": "The obs column with each cell's dish or animal "
    "(default: the one that `preprocess` used).",
    "condition": "The one arm to work on (default: all).",
    "shared_start": "Give the cells of the first time to every arm, as for an untreated time 0 (default: "
    "False).",
    "use_rep": 'The embedding in obsm, or "X" for the expression itself (default: "X_pca").',
    "n_dims": "How many leading dimensions to use (default: up to 30 principal components).",
    "layer": 'The matrix to read: "X", "raw" or a layer (default: where the counts are).',
    "assay": "The assay or modality to read, in a file that has several (default: the genes).",
    "content": '"counts", "normalised", "logged", "scaled" or "coordinates" (default: "auto").',
    "gene_key": "The var column with gene symbols (default: found by its name).",
    "genome": "The genome to read, where Cell Ranger wrote several (default: the only one).",
    "genes_in": 'Whether a table has its genes in "rows" or "columns" (default: told from the names).',
    "encoding": 'The encoding of text files, such as "cp1252" (default: detected).',
    "decimal": 'The decimal mark of text files, "point" or "comma" (default: detected).',
    "metadata": "A table of cell columns, which is joined to the cells by name (default: none).",
    "cell_key": "The column of `metadata` with the cells' names (default: the one that matches).",
    "noise": "How far paths stray, as a share of the cells' variance (default: 0.1).",
    "reference": 'The reference process: "bm", "ve", "vp", "subvp", "ou" or "bdt" (default: "bm").',
    "trainer": '"matching" is fast, "likelihood" is the paper\'s, "none" keeps the Gaussian bridge, and '
    '"score" is a baseline for generation (default: "matching").',
    "gaussian_prior": "False trains from the bare reference, as a baseline (default: True).",
    "hold_out": "Times to leave out of the fit (default: none).",
    "shrinkage": '"ledoit-wolf" steadies the covariances of small snapshots (default: "none").',
    "growth_key": "The obs column with the factor by which each cell multiplies in one unit of time "
    "(default: no growth).",
    "growth_genes": "A GMT file with proliferation and apoptosis gene sets, from which growth is scored "
    "(default: none).",
    "proliferation_set": "Its name in `growth_genes` (default: found by its name).",
    "apoptosis_set": "Its name in `growth_genes` (default: found by its name).",
    "time_unit": '"minutes", "hours", "days" or "weeks", for `growth_genes` (default: read from the name of '
    "the time column).",
    "estimate_growth": "Estimate growth from the snapshots, by unbalanced transport (default: False).",
    "start_labels": "Start only from cells with these labels (default: all).",
    "start_cells": "Start only from these cells, given as their names or as a boolean mask (default: all).",
    "method": '"couplings" multiplies the couplings of the snapshots, and "paths" simulates the model '
    '(default: "couplings", or "paths" if `samples` is given).',
    "fate_noise": "The noise of the couplings, in the unit of `noise` (default: the noise that the model was "
    "given, or else 0.1 for each dimension).",
    "proportions": 'Whether the shares of the labels at each time are "trusted", or "loose" because sampling '
    'bent them (default: "auto", which matches them as far as the lineage graph allows).',
    "terminal": "Labels whose cells stay what they are (default: those that the lineage graph finds).",
    "lineage": "The only conversions that are allowed: the result or file of `lineage`, which you may "
    "edit, or a list of (from, to) pairs (default: the graph that gsb finds).",
    "clone_key": "Clone barcodes, as an obs column or a cells × clones matrix in obsm. What the barcoded "
    "cells' sisters became then informs the fates of all cells (default: none).",
    "epsilon": "The ε of W_ε (default: 5% of the mean squared distance between observed cells).",
    "seed": "Seed of all random numbers (default: 0).",
    "device": 'Where networks run: "cpu", "cuda", "cuda:N" or "mps" (default: "auto", a CUDA GPU if there '
    "is one).",
    "threads": "CPU threads (default: all).",
    "progress": "A function that is told what is being done, and the share that is finished (default: a bar, "
    "in a terminal or notebook).",
    "config": "Further settings, as a YAML file or a mapping. An argument beats them (default: none).",
}
documented = documenter(_SHARED)
