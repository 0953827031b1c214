from pathlib import Path

import gsbcli
from gsbcli.cli.command import Config, Flag, Output, command
from gsbcli.cli.flags.model import CELLS_FLAGS, Cells


@command(
    *CELLS_FLAGS,
    Flag(
        "--embedding", "annotate.embedding", str, "auto is PHATE where it is installed.", "auto|phate|diffmap"
    ),
    Flag("--n-clusters", "annotate.n_clusters", int, "The k of k-means.  [default: 30]", "K"),
    Flag("--map", "annotate.map", str, "Names for the clusters.  [default: write one to fill in]", "FILE"),
)
def annotate(cells: Cells, output: Output, config: Config, config_file: Path | None = None) -> Path:
    """Cluster the cells, and name the clusters as sub-branches and branches."""
    from gsbcli.cli.cluster_guides import check_guides, write_guides
    from gsbcli.cli.summaries import show_lineages
    from gsbcli.files import all_or_none, check_output
    from gsbcli.io.cells import read_cells

    check_output(output, [cells])
    if not config.annotate.map:
        check_guides(output, [cells, config_file])
    adata = gsbcli.annotate(read_cells(cells, config.data, expression=True), copy=False, config=config)
    with all_or_none():
        if config.annotate.map:
            show_lineages(adata)
        else:
            write_guides(adata, output)
        gsbcli.save(adata, output, inputs=[cells, config.annotate.map])
    return output
