"""What the functions of fates start from: a model or plain cells, and clone barcodes."""

from anndata import AnnData
from scipy import sparse

from gsbcli.analysis.fates.clones import clone_matrix
from gsbcli.analysis.fates.estimators import needs_paths
from gsbcli.analysis.fates.span import end_time
from gsbcli.config.fates import FatesSettings
from gsbcli.config.fitting import GrowthSettings
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.cells import data_settings
from gsbcli.io.provenance import rows_of
from gsbcli.log import silenced, warn
from gsbcli.model.fitted import Model
from gsbcli.model.storage import model_from_adata
from gsbcli.training.fitting import check_settings, fit_course, observed_course


def model_for_fates(source: AnnData, settings: Config, fates: FatesSettings, to: float | None) -> Model:
    """Couplings need only the cells, so plain cells get the Gaussian bridge, unless paths are simulated."""
    if record_of(source).get("kind") == "model":
        model = model_from_adata(source)
        _warn_of_unused(model, settings)
        return model
    if record_of(source).get("kind") != "simulation" and record_of(source):
        check_record(record_of(source), ("model", "cells"), "The first argument")
    fitting, reading = settings.for_model, data_settings(source, settings.data)
    check_settings(fitting)
    course = observed_course(source, fitting)
    details = {"label_key": reading.label_key, "time_key": reading.time_key}
    untrained = fitting.model_copy(update={"fit": fitting.fit.model_copy(update={"trainer": "none"})})
    with silenced():
        model = fit_course(course, untrained, settings.runtime, details)
    if needs_paths(model.course, fates, end_time(model, to)):
        return fit_course(course, fitting, settings.runtime, details)
    return model


def clones_for_fates(
    model: Model, source: AnnData, data: AnnData | None, key: str | None
) -> sparse.csr_matrix | None:
    """Cells × clones, for the cells of `model`, which was made from `source`."""
    if key is None:
        return None
    if data is None and record_of(source).get("kind") == "model":
        raise UsageError("A model holds no barcodes, so `clone_key=` needs the fitted cells as `data=`.")
    data = source if data is None else data
    return clone_matrix(data, key)[rows_of(model.course, data, "The data")]


def _warn_of_unused(model: Model, settings: Config) -> None:
    """The settings that read cells may well stand in a shared config, but must then be the model's own."""
    own, asked = model.details, settings.data
    differing = [
        f"`{name}=`"
        for name in ("label_key", "use_rep", "n_dims")
        if getattr(asked, name) not in (None, own.get(name))
    ]
    if settings.growth not in (GrowthSettings(), model.settings.growth):
        differing.append("growth")
    if differing:
        warn(
            f"The model was fitted with another {' and '.join(differing)}, and keeps its own. "
            "Give the cells in place of the model to change that."
        )
