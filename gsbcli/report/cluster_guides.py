"""What helps a user to name clusters: their marker genes, a picture, and a map to fill in."""

from collections.abc import Sequence
from pathlib import Path

import anndata as ad

from gsbcli import console
from gsbcli.io import keys
from gsbcli.io.cells import coordinates_of
from gsbcli.io.csv_files import beside, write_csv
from gsbcli.io.files import check_output, write_text
from gsbcli.io.h5ad import details_of
from gsbcli.preprocessing.annotation_clusters import NAMES, Clusters
from gsbcli.preprocessing.annotation_map import is_blank, template
from gsbcli.preprocessing.annotation_markers import describe_clusters, marker_genes
from gsbcli.report.cluster_figure import cluster_figure
from gsbcli.report.plot_files import write_plot


def _paths(output: Path) -> tuple[Path, Path, Path]:
    return beside(output, "markers"), beside(output, "clusters", ".png"), beside(output, "map", ".yaml")


def check_guides(output: Path, inputs: Sequence[Path | None]) -> None:
    for path in _paths(output):
        check_output(path, inputs)


def write_guides(adata: ad.AnnData, clusters: Clusters, output: Path) -> None:
    table, picture, blank = _paths(output)
    made, label_key = details_of(adata)["annotation"], details_of(adata)["label_key"]
    markers = marker_genes(adata, made["seed"])
    lines = describe_clusters(adata.obs, markers, label_key if label_key in adata.obs else None)
    console.table("Clusters:", ("cluster", "what is in it"), lines.items())
    if markers is None:
        console.info("There are no genes to compare, so no marker genes are written.")
    else:
        write_csv(markers, table)
        console.info(f"Marker genes: {table}")

    fitted = coordinates_of(adata, made["use_rep"], min(2, made["n_dims"]))[clusters.rows]
    views = {NAMES[clusters.method]: clusters.embedding, made["use_rep"]: fitted}
    times = adata.obs[keys.TIME].to_numpy(float)[clusters.rows] if keys.TIME in adata.obs else None
    write_plot(lambda: cluster_figure(views, clusters.codes[clusters.rows], times), picture)
    console.info(f"Picture: {picture}")

    settings = ", ".join(f"{key} {value}" for key, value in made.items() if key != "fingerprint")
    path = _map_path(blank, output, clusters.fingerprint)
    if is_blank(path):
        write_text(template(lines, clusters.fingerprint, settings), path)
        console.info(f"Name the clusters in {path}, then run:")
    else:
        console.info(f"{path} is filled in, so it is left as it is. To apply it, run:")
    console.info(f"  gsb annotate {output} --map {path} -o {beside(output, 'named', '.h5ad')}")


def _map_path(usual: Path, output: Path, fingerprint: str) -> Path:
    """A map that was filled in for other clusters keeps its name."""
    if is_blank(usual) or fingerprint.encode() in usual.read_bytes():
        return usual
    console.warn(f"{usual} is filled in, but not for these clusters. It is left as it is.")
    return beside(output, f"map_{fingerprint}", ".yaml")
