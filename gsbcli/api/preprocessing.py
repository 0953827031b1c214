"""From users' files to cells that are ready for fitting."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from anndata import AnnData
from scipy import sparse

from gsbcli.annotation.states import label_cells
from gsbcli.api.parameters import documented
from gsbcli.api.session import FilePath, session
from gsbcli.config.loading import ConfigSource, load_config
from gsbcli.config.schema import Config
from gsbcli.data import keys
from gsbcli.errors import UsageError
from gsbcli.files import check_output
from gsbcli.io.artifacts.h5ad import details_of, write_h5ad
from gsbcli.io.readers import input_paths, read_time_course
from gsbcli.preprocessing.input_checks import check_steps
from gsbcli.preprocessing.pipeline import preprocess_cells
from gsbcli.preprocessing.streaming import dask_session, should_stream

Inputs = FilePath | Sequence[FilePath]
_VALUES_TO_COPY = 5_000_000


@documented
def read(
    inputs: Inputs,
    *,
    times: Sequence[str | float] | None = None,
    metadata: FilePath | None = None,
    cell_key: str | None = None,
    time_key: str | None = None,
    assay: str | None = None,
    layer: str | None = None,
    content: str | None = None,
    gene_key: str | None = None,
    genome: str | None = None,
    genes_in: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Read files of any supported format as one AnnData, and process nothing.

    Parameters
    ----------
    inputs
        A file or folder, several of them, or a sample sheet.
    times
        The time of each input, in order (default: the times are in the files).
    assay
        The Seurat assay, altExp, .h5mu modality or feature type to read; "all" keeps every feature
        (default: the genes).
    {shared}

    Returns
    -------
    AnnData
        The cells of all inputs. With several inputs, `obs["gsb_input"]` names each cell's own.

    Examples
    --------
    >>> gsbcli.save(counts, "counts.h5ad")
    >>> gsbcli.read("counts.h5ad").shape == counts.shape
    True
    """
    with session(locals(), "preprocess", "data") as settings:
        return read_time_course(_paths(inputs), settings.for_inputs)


@documented
def input_files(
    inputs: Inputs,
    *,
    config: ConfigSource = None,
) -> list[Path]:
    """List everything that `read` and `preprocess` would open, for a workflow manager to watch.

    Parameters
    ----------
    inputs
        A file or folder, several of them, or a sample sheet.
    {shared}

    Returns
    -------
    list of Path
        The inputs themselves, then the files that a sample sheet, a folder or the settings name.

    Examples
    --------
    >>> gsbcli.save(counts, "counts.h5ad")
    >>> [path.name for path in gsbcli.input_files("counts.h5ad")]
    ['counts.h5ad']
    """
    return input_paths(_paths(inputs), load_config(config).for_inputs)


@documented
def preprocess(
    adata: AnnData | Inputs,
    *,
    output: FilePath | None = None,
    qc: str | None = None,
    min_counts: float | None = None,
    max_counts: float | None = None,
    min_genes: int | None = None,
    max_mito_percent: float | None = None,
    mito_prefixes: str | Sequence[str] | None = None,
    min_cells: int | None = None,
    target_sum: float | None = None,
    n_top_genes: int | None = None,
    n_components: int | None = None,
    batch_key: str | None = None,
    umap: bool | None = None,
    times: Sequence[str | float] | None = None,
    stream: str | None = None,
    scheduler: str | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    condition_key: str | None = None,
    replicate_key: str | None = None,
    shared_start: bool | None = None,
    metadata: FilePath | None = None,
    cell_key: str | None = None,
    assay: str | None = None,
    layer: str | None = None,
    content: str | None = None,
    gene_key: str | None = None,
    genome: str | None = None,
    genes_in: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    cofactor: float | None = None,
    regress_out: str | Sequence[str] | None = None,
    exclude_genes: FilePath | Sequence[str] | None = None,
    find_states: bool | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> AnnData:
    """Filter cells and genes, normalise, choose variable genes, and compute principal components.

    Parameters
    ----------
    adata
        Raw counts, or expression in any state: an AnnData, or whatever `read` takes.
    output
        A file to write the cells to. Files too large for memory need it (default: write nothing).
    qc
        "adaptive" sets thresholds from each time's own cells, and "fixed" applies only those that you give
        (default: "adaptive").
    min_counts
        The fewest counts in a cell (default: adaptive).
    max_counts
        The most counts in a cell (default: no limit).
    min_genes
        The fewest genes detected in a cell (default: adaptive).
    max_mito_percent
        The largest share of mitochondrial counts (default: adaptive).
    mito_prefixes
        How the names of mitochondrial genes start, in any case (default: "MT-" and "mt:", or else the
        names that the common model organisms use).
    min_cells
        The fewest cells in which a gene must be detected (default: 3).
    target_sum
        A cell's total after normalising (default: the median total).
    n_top_genes
        How many variable genes go into the components (default: 4000).
    n_components
        How many principal components to compute (default: 30).
    batch_key
        The obs column with each cell's batch. Variable genes are then chosen by batch, and Harmony removes
        the batches from the embedding. It needs the `batch` extra (default: no correction).
    umap
        Also make a UMAP for figures, in `obsm["X_umap"]` (default: False).
    regress_out
        Columns of obs, such as cell-cycle scores or sex, whose effect is taken out of the components. `X`
        stays as measured (default: none).
    exclude_genes
        A file that lists genes, or the names themselves, to keep out of the components (default: none).
    find_states
        If the cells have no labels, find a few cell states, name them by their marker genes, and use them
        as labels, in `obs["gsb_cell_state"]` (default: False).
    cofactor
        The values are cytometry's intensities, and become arcsinh(x / cofactor) (default: 5 for mass, 150 for
        flow and 6000 for spectral flow cytometry, where the channels' names show which it is).
    times
        For files: the time of each, in order (default: the times are in the files).
    stream
        For files with an `output`: whether to work in chunks, "always" or "never" (default: "auto").
    scheduler
        The address of a dask.distributed cluster to stream on (default: this machine).
    time_key
        The obs column with each cell's time (default: `gsb_time`, where it exists).
    label_key
        The obs column with cell types or clusters. Fates need it (default: the labels that gsb recorded
        in the input, as `annotate` does, or else none).
    condition_key
        The obs column with each cell's arm of the experiment, such as its treatment (default: none).
    replicate_key
        The obs column with each cell's dish or animal (default: none).
    use_rep
        An embedding in obsm to keep, or "X" for the expression itself (default: compute "X_pca").
    assay
        The Seurat assay, altExp, .h5mu modality or feature type to read; "all" keeps every feature
        (default: the genes).
    {shared}

    Returns
    -------
    AnnData
        The cells that passed, with log-normalised `X`, `layers["counts"]`, `obs["gsb_time"]`,
        `obsm["X_pca"]`, `uns["gsb_projection"]` and `uns["gsb_preprocessing"]`. Later steps remember the
        keys. After a large file was written to `output`, the matrices are lazy or read-only: open `output`
        to work on them.

    Examples
    --------
    >>> cells = gsbcli.preprocess(counts, time_key="day", label_key="cell_type", n_components=5)
    >>> cells.obsm["X_pca"].shape[1]
    5
    """
    with session(locals(), "preprocess", "data") as settings:
        check_steps(settings.for_inputs)
        if not isinstance(adata, AnnData):
            return _preprocess_files(_paths(adata), Path(output) if output else None, settings)
        if times is not None or metadata is not None:
            raise UsageError("`times=` and `metadata=` are for files. Put the columns in the AnnData's obs.")
        if output:
            check_output(Path(output))
        cells = _labelled_cells(adata, settings, consume=False)
        if output:
            write_h5ad(cells, Path(output))
        return _with_own_indices(cells, copy=True)


def _preprocess_files(paths: list[Path], output: Path | None, settings: Config) -> AnnData:
    sources = input_paths(paths, settings.for_inputs)
    if output:
        check_output(output, sources)
    lazy = output is not None and should_stream(paths, settings.data, settings.preprocess)
    with dask_session(settings.preprocess.scheduler, settings.threads) if lazy else nullcontext():
        adata = read_time_course(paths, settings.for_inputs, lazy)
        cells = _labelled_cells(adata, settings, consume=True)
        if output:  # a streamed matrix is only computed now
            write_h5ad(cells, output, sources)
    return _with_own_indices(cells, copy=output is None or getattr(cells.X, "nnz", 0) < _VALUES_TO_COPY)


def _labelled_cells(adata: AnnData, settings: Config, consume: bool) -> AnnData:
    recorded, find_states = details_of(adata).label_key, settings.preprocess.find_states
    cells = preprocess_cells(adata, settings.for_inputs, settings.runtime, consume=consume)
    if settings.data.label_key is None:
        label_cells(cells, recorded, find_states, settings.seed)
    return cells


def _with_own_indices(cells: AnnData, copy: bool) -> AnnData:
    """X shares its indices with the counts, so that a change in place to one would spoil the other."""
    if keys.COUNTS in cells.layers and sparse.issparse(matrix := cells.X):
        if copy:
            matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
        else:
            matrix.indices.flags.writeable = False
    return cells


def _paths(inputs: Inputs) -> list[Path]:
    try:
        return [Path(one) for one in (inputs if isinstance(inputs, list | tuple) else [inputs])]  # type: ignore[arg-type]
    except TypeError:
        raise UsageError(f"Expected an AnnData or paths, not a {type(inputs).__name__}.") from None
