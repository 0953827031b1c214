"""SingleCellExperiments, and whatever else is built on SummarizedExperiment, such as Monocle 3's objects."""

import anndata as ad
import pandas as pd

from gsbcli.config.inputs import DataSettings
from gsbcli.io.readers.assays import mark_as_asked, pick_assay
from gsbcli.io.readers.expression import pick_converted
from gsbcli.io.readers.r.serialization import RObject
from gsbcli.io.readers.r.values import as_dense, as_frame, as_index, by_column, is_matrix

_CELL_NAMES = ("Barcode", "barcode", "cell", "cell_id")  # read10xCounts leaves the cells unnamed


def read_experiment(main: RObject, where: str, settings: DataSettings) -> ad.AnnData:
    internal = main["int_colData"]["listData"].elements
    alternatives = internal.get("altExps", RObject())["listData"].elements
    main_name = next(iter(main["int_metadata"].elements.get("mainExpName", RObject()).entries), "main")
    experiments = {main_name: main} | {name: other["se"] for name, other in alternatives.items()}
    name = pick_assay(list(experiments), settings.assay, where, main_name)
    layers = _layers(experiments[name])

    def convert(layer: str) -> ad.AnnData:
        values = layers[layer]
        plain = values["seed"] if is_matrix(values["seed"]) else values  # a DelayedArray with nothing delayed
        matrix = by_column(plain, where)
        return ad.AnnData(matrix, _cells(main, matrix.shape[0]), _genes(experiments[name], matrix.shape[1]))

    adata = pick_converted(layers, convert, settings, where)
    for experiment in (main, experiments[name]):
        reductions = experiment["int_colData"]["listData"].elements.get(
            "reducedDims", experiment["reducedDims"]
        )
        for key, embedding in reductions["listData"].elements.items():
            if is_matrix(embedding):
                adata.obsm[key] = as_dense(embedding).copy()
    mark_as_asked(adata.var, name, settings.assay)
    return adata


def _layers(experiment: RObject) -> dict[str, RObject]:
    """Bioconductor calls them assays. Before 2019 they lay in an environment."""
    assays = experiment["assays"]
    return assays[".xData"].elements.get(".->data", assays["data"])["listData"].elements


def _cells(experiment: RObject, size: int) -> pd.DataFrame:
    obs = as_frame(experiment["colData"], size)
    key = next((name for name in _CELL_NAMES if name in obs), None)
    if key and experiment["colData"]["rownames"].value is None:
        obs.index = pd.Index(obs[key].astype(str).to_numpy(), dtype=object)
    return obs


def _genes(experiment: RObject, size: int) -> pd.DataFrame:
    ranges = experiment["rowRanges"]
    if not ranges.attributes:
        return as_frame(experiment["elementMetadata"], size).set_axis(as_index(experiment["NAMES"], size))
    named = ranges["partitioning" if "partitioning" in ranges.attributes else "ranges"]
    return as_frame(ranges["elementMetadata"], size).set_axis(as_index(named["NAMES"], size))
