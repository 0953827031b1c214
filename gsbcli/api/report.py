"""The HTML report."""

from pathlib import Path

from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.loading import ConfigSource
from gsbcli.files import check_output, write_text
from gsbcli.io.artifacts.folder import read_folder
from gsbcli.log import warn
from gsbcli.report.page import render_page


@documented
def write_report(
    folder: FilePath,
    output: FilePath,
    *,
    basis: str | None = None,
    seed: int | None = None,
    config: ConfigSource = None,
) -> Path:
    """Write one HTML page of a folder's results, which works offline.

    Parameters
    ----------
    folder
        Results from `gsb run`, from single commands, or from `save`.
    output
        The page to write.
    basis
        The map to draw on: a key of the cells' obsm, with or without "X_" (default: their UMAP, t-SNE or the
        like, and otherwise the model's own embedding).
    {shared}

    Returns
    -------
    Path
        The page.

    Examples
    --------
    >>> gsbcli.save(model, "model.h5ad")
    >>> gsbcli.write_report(".", "report.html").name
    'report.html'
    """
    with session(locals(), "report") as settings:
        found, page = read_folder(Path(folder)), Path(output)
        check_output(
            page, [path for path in Path(folder).iterdir() if path.suffix in (".h5ad", ".yaml", ".csv")]
        )
        for line in (*found.mismatches, *found.passed_over):
            warn(line)
        write_text(render_page(found, settings.report.basis, settings.seed), page)
        return page
