from pathlib import Path
from typing import TYPE_CHECKING

from gsbcli import console
from gsbcli.cli.command import Flag, Output, command
from gsbcli.cli.model_flags import CELLS_FLAGS, Cells

if TYPE_CHECKING:
    from gsbcli.config.schema import Config


@command(
    *CELLS_FLAGS,
    Flag(
        "--embedding", "annotate.embedding", str, "auto is PHATE where it is installed.", "auto|phate|diffmap"
    ),
    Flag("--n-clusters", "annotate.n_clusters", int, "The k of k-means.  [default: 30]", "K"),
    Flag("--map", "annotate.map", str, "Names for the clusters.  [default: write one to fill in]", "FILE"),
)
def annotate(cells: Cells, output: Output, config: "Config", config_file: Path | None = None) -> Path:
    """Cluster the cells, and name the clusters as sub-branches and branches."""
    from gsbcli.io.cells import read_cells
    from gsbcli.io.files import all_or_none, check_output
    from gsbcli.io.h5ad import write_h5ad
    from gsbcli.preprocessing import annotation
    from gsbcli.preprocessing.annotation_map import read_map
    from gsbcli.report.cluster_guides import check_guides, write_guides

    check_output(output, [cells])
    lineages = read_map(Path(config.annotate.map)) if config.annotate.map else None
    if lineages is None:
        check_guides(output, [cells, config_file])
    adata, settings = annotation.as_cells(read_cells(cells, config, expression=True), config)
    with all_or_none():
        if lineages and annotation.has_clusters(adata, config):
            console.info(f"Using the clusters that {cells} already has.")
        else:
            clusters = annotation.add_clusters(adata, settings, config)
        if lineages:
            annotation.add_branches(adata, lineages)
        else:
            write_guides(adata, clusters, output)
        write_h5ad(adata, output, [cells, lineages.path if lineages else None])
    return output
