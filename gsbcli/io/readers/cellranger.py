"""Read Cell Ranger's .h5 files, old and new."""

from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.artifacts.string_heaps import HeapCheckingFile
from gsbcli.io.readers.features import FEATURE_TYPES, GENE_EXPRESSION, names_genes


def read_cellranger_h5(path: Path, settings: DataSettings) -> ad.AnnData:
    with reading(path), HeapCheckingFile(path) as raw, h5py.File(raw, "r") as file:
        if "matrix/features" in file:
            group, features = file["matrix"], file["matrix/features"]
            columns = {"gene_ids": features["id"], FEATURE_TYPES: features["feature_type"]}
            columns |= {"genome": features["genome"]} if settings.genome else {}
            names = features["name"]
        else:  # before version 3, a group for each genome
            group = file[_pick_genome(path, list(file), settings.genome)]
            columns, names = {"gene_ids": group["genes"]}, group["gene_names"]
        var = pd.DataFrame(
            {key: as_text(column) for key, column in columns.items()}, pd.Index(as_text(names), dtype=object)
        )
        entries = (group["data"][:].astype(np.float32), group["indices"][:], group["indptr"][:])
        matrix = sparse.csr_matrix(entries, shape=tuple(group["shape"][:][::-1]))
        matrix.check_format()  # SciPy trusts the indices, and would crash on damaged ones
        obs = pd.DataFrame(index=pd.Index(as_text(group["barcodes"]), dtype=object))
        adata = ad.AnnData(matrix, obs, var)
    return as_10x_features(adata, path, settings)


def as_10x_features(adata: ad.AnnData, path: Path, settings: DataSettings) -> ad.AnnData:
    """Those of the genome that was asked for. A library with no genes at all must be asked for too."""
    types = adata.var[FEATURE_TYPES].unique() if FEATURE_TYPES in adata.var else [GENE_EXPRESSION]
    if settings.assay is None and not any(map(names_genes, types)):
        raise UsageError(
            f"{path} has no {GENE_EXPRESSION} features, only {listing(types)}. "
            "To use these, name them with `assay=`."
        )
    if not settings.genome or "genome" not in adata.var:
        return adata
    genomes = adata.var["genome"].astype(object).fillna("")
    _pick_genome(path, sorted(set(genomes) - {""}), settings.genome)
    return adata[:, genomes.isin([settings.genome, ""]).to_numpy()].copy()


def as_text(dataset: h5py.Dataset | np.ndarray) -> np.ndarray:
    return np.array(
        [value.decode() if isinstance(value, bytes) else str(value) for value in dataset[:]], object
    )


def _pick_genome(path: Path, genomes: list[str], wanted: str | None) -> str:
    if wanted is None and len(genomes) == 1:
        return genomes[0]
    if wanted is None or wanted not in genomes:
        hint = near_match(wanted, genomes) if wanted else ""
        raise UsageError(f"{path} holds the genomes {listing(genomes)}. Pick one with `genome=`.{hint}")
    return wanted
