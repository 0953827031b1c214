"""Read Cell Ranger's folders and .h5 files, old and new."""

import re
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd
from scipy import io as scipy_io
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbError, UsageError, listing, near_match
from gsbcli.io.artifacts.kinds import reading
from gsbcli.io.readers.table import tidy
from gsbcli.io.readers.text import open_bytes, read_lines
from gsbcli.log import logger

_MATRIX = re.compile(r"(.*?)(matrix)?\.mtx(\.gz)?")
_GENES = "Gene Expression"


def mtx_files(path: Path, genome: str | None) -> tuple[Path, Path, Path]:
    """The matrix, genes and barcodes. `path` is the matrix, its folder, or a folder above such as `outs`."""
    matrix = _find_matrix(path, genome) if path.is_dir() else path
    match = _MATRIX.fullmatch(matrix.name)
    prefix = match[1] if match else ""  # GEO puts the sample's name in front

    def beside(*names: str) -> Path:
        options = [
            f"{start}{name}.tsv{end}" for start in (prefix, "") for name in names for end in (".gz", "")
        ]
        for option in options:
            if (matrix.parent / option).is_file():
                return matrix.parent / option
        raise UsageError(f"{matrix} needs {prefix}{names[0]}.tsv or .tsv.gz beside it, and there is none.")

    return matrix, beside("features", "genes"), beside("barcodes")


def _find_matrix(folder: Path, genome: str | None) -> Path:
    for pattern in ("", "filtered*/", "filtered*/*/", "outs/filtered*/", "outs/filtered*/*/", "*/"):
        files = sorted(file for file in folder.glob(f"{pattern}*.mtx*") if _MATRIX.fullmatch(file.name))
        found = list({str(file).removesuffix(".gz"): file for file in files}.values())
        if pattern:
            found = [file for file in found if file.parent.name == genome] or found
        if len(found) == 1:
            return found[0]
        if found:
            names = [file.relative_to(folder) for file in found]
            raise UsageError(
                f"{folder} holds several matrices: {listing(names, 4)}.\n"
                "Give each sample's as an input of its own, or pick a genome's folder with `genome=`."
            )
    raise UsageError(f"{folder} is a folder, but holds neither Cell Ranger's matrix.mtx nor a zarr store.")


def read_mtx(path: Path, settings: DataSettings) -> ad.AnnData:
    matrix_file, genes_file, barcodes_file = mtx_files(path, settings.genome)
    genes, barcodes = (
        [
            [tidy(field) for field in line.split("\t")]
            for line in read_lines(file, settings.encoding)
            if line.strip()
        ]
        for file in (genes_file, barcodes_file)
    )
    with reading(matrix_file), open_bytes(matrix_file) as file:
        matrix = sparse.csr_matrix(scipy_io.mmread(file).T, dtype=np.float32)
    if matrix.shape != (len(barcodes), len(genes)):
        raise GsbError(
            f"{matrix_file} is {matrix.shape[1]:,} genes × {matrix.shape[0]:,} cells, but "
            f"{genes_file.name} has {len(genes):,} lines and {barcodes_file.name} has {len(barcodes):,}.\n"
            "They must be of one sample, with genes in rows and no header lines."
        )
    ids, names = [row[0] for row in genes], [row[:2][-1] for row in genes]
    kinds = [row[2] if len(row) > 2 else _GENES for row in genes]
    return _assemble(path, matrix, [row[0] for row in barcodes], ids, names, kinds)


def read_cellranger_h5(path: Path, settings: DataSettings) -> ad.AnnData:
    with reading(path), h5py.File(path, "r") as file:
        if "matrix/features" in file:
            group, features = file["matrix"], file["matrix/features"]
            ids, names, kinds = (as_text(features[name]) for name in ("id", "name", "feature_type"))
            if settings.genome:
                genomes = as_text(features["genome"])
                _pick_genome(path, sorted(set(genomes) - {""}), settings.genome)
                kinds = np.where(genomes == settings.genome, kinds, "another genome")
        else:  # before version 3, a group for each genome
            group = file[_pick_genome(path, list(file), settings.genome)]
            ids, names = as_text(group["genes"]), as_text(group["gene_names"])
            kinds = np.full(len(ids), _GENES)
        entries = (group["data"][:].astype(np.float32), group["indices"][:], group["indptr"][:])
        matrix = sparse.csr_matrix(entries, shape=tuple(group["shape"][:][::-1]))
        return _assemble(path, matrix, as_text(group["barcodes"]), ids, names, kinds)


def as_text(dataset: h5py.Dataset) -> np.ndarray:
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


def _assemble(
    path: Path, matrix: sparse.csr_matrix, barcodes: Any, ids: Any, names: Any, kinds: Any
) -> ad.AnnData:
    kinds = pd.Series(kinds)
    is_gene = (kinds == _GENES).to_numpy()
    if not is_gene.any():
        raise UsageError(f"{path} has no {_GENES} features, only {listing(kinds.unique())}.")
    if not is_gene.all():
        logger.info(f"Left out {(~is_gene).sum():,} features of {path}: {listing(kinds[~is_gene].unique())}.")
        matrix = matrix[:, is_gene]
    var = pd.DataFrame({"gene_ids": np.array(ids, object)}, pd.Index(names, dtype=object))[is_gene]
    return ad.AnnData(matrix, pd.DataFrame(index=pd.Index(barcodes, dtype=object)), var)
