"""Quality control, and lineages."""

import anndata as ad

from gsbcli.annotation.clusters import NAMES
from gsbcli.cli.console import show_table
from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.preprocessing.qc import RULES


def show_qc(cells: ad.AnnData) -> None:
    if not cells.n_vars:
        return
    qc, columns = cells.uns[keys.PREPROCESSING]["qc"], ["cells", *RULES, "kept"]
    rows = [[time, *map(int, row)] for time, row in qc[columns].iterrows()]
    rows.append(["all", *map(int, qc[columns].sum())])
    show_table("Cells removed by each QC rule", ["time", *(n.replace("_", " ") for n in columns)], rows)


def show_lineages(cells: ad.AnnData) -> None:
    method = details_of(cells)["annotation"].get("embedding")
    counts = cells.obs.groupby([keys.BRANCH, keys.SUBBRANCH], observed=True).size()
    source = f", from k-means on a {NAMES[method]} embedding" if method else ""
    rows = [(*pair, count) for pair, count in counts.items()]
    show_table(f"Lineages{source}:", ("branch", "sub-branch", "cells"), rows)
