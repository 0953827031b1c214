"""What helps a user to name clusters: their marker genes, a picture, and a map to fill in."""

from collections.abc import Sequence
from pathlib import Path

import anndata as ad
import numpy as np

from gsbcli.annotation.clusters import NAMES
from gsbcli.annotation.lineage_map import is_blank, template
from gsbcli.annotation.markers import describe_clusters
from gsbcli.cli.console import show_table
from gsbcli.data import keys
from gsbcli.files import check_output, write_text
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.io.artifacts.text_files import sibling_path, write_csv
from gsbcli.io.cells import coordinates_of
from gsbcli.log import logger, warn
from gsbcli.pl.diagnostics import cluster_figure
from gsbcli.pl.plot_files import write_plot


def _paths(output: Path) -> tuple[Path, Path, Path]:
    return (
        sibling_path(output, "markers"),
        sibling_path(output, "clusters", ".png"),
        sibling_path(output, "map", ".yaml"),
    )


def check_guides(output: Path, inputs: Sequence[Path | None]) -> None:
    for path in _paths(output):
        check_output(path, inputs)


def write_guides(adata: ad.AnnData, output: Path) -> None:
    table, picture, blank = _paths(output)
    details, label_key = details_of(adata).annotation, details_of(adata).label_key
    markers = adata.uns.get(keys.MARKERS)
    lines = describe_clusters(adata.obs, markers, label_key if label_key in adata.obs else None)
    show_table("Clusters:", ("cluster", "what is in it"), lines.items())
    if markers is None:
        logger.info("There are no genes to compare, so no marker genes are written.")
    else:
        write_csv(markers, table)
        logger.info(f"Marker genes: {table}")

    embedding, fingerprint = adata.obsm[keys.CLUSTER_EMBEDDING], details["fingerprint"]
    rows = np.isfinite(embedding).all(axis=1)
    codes = adata.obs[keys.CLUSTER].cat.codes.to_numpy()
    fitted = coordinates_of(adata, details["use_rep"], min(2, details["n_dims"]))[rows]
    views = {NAMES[details["embedding"]]: embedding[rows], details["use_rep"]: fitted}
    times = adata.obs[keys.TIME].to_numpy(float)[rows] if keys.TIME in adata.obs else None
    write_plot(lambda: cluster_figure(views, codes[rows], times), picture)
    logger.info(f"Picture: {picture}")

    settings = ", ".join(f"{key} {value}" for key, value in details.items() if key != "fingerprint")
    path = _map_path(blank, output, fingerprint)
    if is_blank(path):
        write_text(template(lines, fingerprint, settings), path)
        logger.info(f"Name the clusters in {path}, then run:")
    else:
        logger.info(f"{path} is filled in, so it is left as it is. To apply it, run:")
    logger.info(f"  gsb annotate {output} --map {path} -o {sibling_path(output, 'named', '.h5ad')}")


def _map_path(usual: Path, output: Path, fingerprint: str) -> Path:
    """A map that was filled in for other clusters keeps its name."""
    if is_blank(usual) or fingerprint.encode() in usual.read_bytes():
        return usual
    warn(f"{usual} is filled in, but not for these clusters. It is left as it is.")
    return sibling_path(output, f"map_{fingerprint}", ".yaml")
