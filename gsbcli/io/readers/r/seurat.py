"""Seurat objects of versions 3 to 5."""

from functools import partial

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.assays import mark_as_asked, pick_assay
from gsbcli.io.readers.expression import pick_converted
from gsbcli.io.readers.features import names_genes, names_other_features
from gsbcli.io.readers.r.serialization import RObject
from gsbcli.io.readers.r.values import as_column, as_dense, as_frame, as_index, by_column, dimnames, shape_of
from gsbcli.log import note_choice, warn

_LAYERS = ("counts", "data", "scale.data")


def read_seurat(seurat: RObject, where: str, settings: DataSettings) -> ad.AnnData:
    assays = seurat["assays"].elements
    name = pick_assay(list(assays), settings.assay, where)
    assay, within = assays[name], f"the assay {name!r} of {where}"
    is_v5 = "layers" in assay.attributes
    chosen = pick_converted(
        _layer_names(assay, settings.layer)
        if is_v5
        else [slot for slot in _LAYERS if _is_filled(assay[slot])],
        partial(_read_layers if is_v5 else _read_slot, assay, where=within),
        settings,
        within,
    )
    matrix, cells, genes = chosen.X, chosen.obs_names, chosen.var_names
    obs = as_frame(seurat["meta.data"])
    idents = seurat["active.ident"]
    if "ident" not in obs and idents["names"].value is not None:
        obs["ident"] = pd.Series(as_column(idents), idents["names"].value)
    if len(cells) < len(obs):
        warn(f"Only {len(cells):,} of {len(obs):,} cells have values in {within}. The others are left out.")
    all_genes = dimnames(assay["features"] if is_v5 else assay["data"])[0].entries
    var = as_frame(assay["meta.data" if is_v5 else "meta.features"], len(all_genes))
    var = var.set_axis(all_genes) if len(var) == len(all_genes) else pd.DataFrame()
    adata = ad.AnnData(matrix, _rows(obs, cells), _rows(var, genes))
    for key, reduction in seurat["reductions"].elements.items():
        values = reduction["cell.embeddings"]
        embedding = pd.DataFrame(as_dense(values), as_index(dimnames(values)[0], shape_of(values)[0]))
        adata.obsm[key] = _rows(embedding, cells).to_numpy()
    mark_as_asked(adata.var, name, settings.assay)
    return adata


def _rows(frame: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    return (
        frame.set_axis(names)
        if frame.index.equals(names)
        else frame[~frame.index.duplicated()].reindex(names)
    )


def _named(matrix: sparse.csr_matrix, cells: pd.Index, genes: pd.Index) -> ad.AnnData:
    return ad.AnnData(matrix, pd.DataFrame(index=cells), pd.DataFrame(index=genes))


def _is_filled(matrix: RObject) -> bool:
    return all(shape_of(matrix) or [0])


def _read_slot(assay: RObject, slot: str, where: str) -> ad.AnnData:
    genes, cells = map(as_index, dimnames(assay[slot]), shape_of(assay[slot]))
    return _named(by_column(assay[slot], where), cells, genes)


def _layer_names(assay: RObject, asked: str | None) -> list[str]:
    """Version 5 may split a layer by sample. `counts.1` and `counts.2` go by `counts`, unless asked for."""
    names = [
        next((base for base in _LAYERS if name.startswith(f"{base}.") and name != asked), name)
        for name in assay["layers"].elements
    ]
    return list(dict.fromkeys(names))


def _samples_of(assay: RObject, base: str, where: str) -> list[str]:
    """A layer with cells of its own is a sample, whatever its name. Others may hold antibodies or tags."""
    names = [name for name in assay["layers"].elements if name == base or name.startswith(f"{base}.")]
    in_cells, in_genes = (
        _members(assay[side], names)[1].astype(np.float32) for side in ("cells", "features")
    )
    rank = np.array(
        [
            0
            if name == base
            else 1
            if any(map(names_genes, name.split(".")))
            else 2 + names_other_features(name)
            for name in names
        ]
    )
    other_features = in_genes.T @ in_genes < in_genes.sum(axis=0) / 2
    outdone = (
        (in_cells.T @ in_cells > 0) & (rank[:, None] < rank) & (other_features | (rank == 0)[:, None])
    ).any(axis=0)
    if outdone.any():
        note_choice(
            f"Left out the layers {listing(np.array(names)[outdone], 4)} of {where}, whose cells others have."
        )
    return [name for name, out in zip(names, outdone, strict=True) if not out]


def _read_layers(assay: RObject, chosen: str, where: str) -> ad.AnnData:
    """The samples' layers are joined, as JoinLayers does."""
    layers = assay["layers"].elements
    names = _samples_of(assay, chosen, where) if chosen in _LAYERS else [chosen]
    (cells, has_cell), (genes, has_gene) = (_members(assay[side], names) for side in ("cells", "features"))
    if has_cell.sum(axis=1).max() > 1:
        raise UsageError(f"In {where}, the layers {listing(names, 6)} share cells. Pick one with `layer=`.")
    cells, has_cell = cells[has_cell.any(axis=1)], has_cell[has_cell.any(axis=1)]
    genes, has_gene = genes[has_gene.any(axis=1)], has_gene[has_gene.any(axis=1)]
    if len(lacking := genes[~has_gene.all(axis=1)]):
        warn(
            f"In {where}, {len(lacking):,} genes ({listing(lacking, 3)}) are missing from some samples' "
            "layers. They count as zero there, as after JoinLayers."
        )
    parts = [by_column(layers[name], where) for name in names]
    if len(parts) == 1:
        return _named(parts[0], cells, genes)
    for part, own in zip(parts, has_gene.T, strict=True):
        part.resize(part.shape[0], len(genes))
        part.indices = np.flatnonzero(own).astype(part.indices.dtype)[part.indices]
    order = np.concatenate([np.flatnonzero(own) for own in has_cell.T])
    return _named(sparse.vstack(parts, "csr")[np.argsort(order)], cells, genes)


def _members(table: RObject, layers: list[str]) -> tuple[pd.Index, np.ndarray]:
    """The cells or genes of an assay, and which of them each layer has."""
    rows, columns = map(as_index, dimnames(table), shape_of(table))
    return rows, as_dense(table)[:, columns.get_indexer(layers)] == 1
