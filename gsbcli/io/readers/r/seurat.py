"""Seurat objects of versions 3 to 5."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError, listing
from gsbcli.io.readers.assays import mark_as_asked, pick_assay, pick_layer
from gsbcli.io.readers.features import names_other_features
from gsbcli.io.readers.r.serialization import RObject
from gsbcli.io.readers.r.values import as_column, as_dense, as_frame, as_index, by_column, dimnames, shape_of
from gsbcli.log import note_choice, warn

_LAYERS = ("counts", "data", "scale.data")  # least processed first
_Values = tuple[sparse.csr_matrix, pd.Index, pd.Index]  # with their cells and genes


def read_seurat(seurat: RObject, where: str, settings: DataSettings) -> ad.AnnData:
    assays = seurat["assays"].elements
    name = pick_assay(list(assays), settings.assay, where)
    assay, within = assays[name], f"the assay {name!r} of {where}"
    is_v5 = "layers" in assay.attributes
    matrix, cells, genes = (_read_layers if is_v5 else _read_slot)(assay, settings.layer, within)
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


def _read_slot(assay: RObject, asked: str | None, where: str) -> _Values:
    filled = [slot for slot in _LAYERS if all(shape_of(assay[slot]) or [0])]
    matrix = assay[pick_layer(filled, asked, where)]
    genes, cells = map(as_index, dimnames(matrix), shape_of(matrix))
    return by_column(matrix, where), cells, genes


def _read_layers(assay: RObject, asked: str | None, where: str) -> _Values:
    """Version 5 may split a layer by sample: `counts.1` and `counts.2`. Join them, as JoinLayers does."""
    layers = assay["layers"].elements
    split = {
        base: [name for name in layers if name.startswith(f"{base}.") and not names_other_features(name)]
        for base in _LAYERS
    }
    choices = [base for base in _LAYERS if base in layers or split[base]]
    chosen = pick_layer(list(dict.fromkeys([*choices, *layers])), asked, where)
    names = [chosen] if chosen in layers else split[chosen]
    if chosen not in layers and (others := [n for n in layers if n.startswith(chosen) and n not in names]):
        note_choice(f"Left out the layers {listing(others, 4)} of {where}, which do not hold genes.")
    (cells, has_cell), (genes, has_gene) = (_members(assay[side], names) for side in ("cells", "features"))
    if has_cell.sum(axis=1).max() > 1:
        raise UsageError(f"In {where}, the layers {listing(names, 6)} share cells. Pick one with `layer=`.")
    cells, has_cell = cells[has_cell.any(axis=1)], has_cell[has_cell.any(axis=1)]
    genes, has_gene = genes[has_gene.any(axis=1)], has_gene[has_gene.any(axis=1)]
    if len(partial := genes[~has_gene.all(axis=1)]):
        warn(
            f"In {where}, {len(partial):,} genes ({listing(partial, 3)}) are missing from some samples' "
            "layers. They count as zero there, as after JoinLayers."
        )
    parts = [by_column(layers[name], where) for name in names]
    if len(parts) == 1:
        return parts[0], cells, genes
    for part, own in zip(parts, has_gene.T, strict=True):
        part.resize(part.shape[0], len(genes))
        part.indices = np.flatnonzero(own).astype(part.indices.dtype)[part.indices]
    order = np.concatenate([np.flatnonzero(own) for own in has_cell.T])
    return sparse.vstack(parts, "csr")[np.argsort(order)], cells, genes


def _members(table: RObject, layers: list[str]) -> tuple[pd.Index, np.ndarray]:
    """The cells or genes of an assay, and which of them each layer has."""
    rows, columns = map(as_index, dimnames(table), shape_of(table))
    return rows, as_dense(table)[:, columns.get_indexer(layers)] == 1
