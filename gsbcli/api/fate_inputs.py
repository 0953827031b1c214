"""What the functions of fates start from: a model or plain cells, and clone barcodes."""

from dataclasses import replace

from anndata import AnnData
from scipy import sparse

from gsbcli.analysis.fates.clones import clone_matrix
from gsbcli.analysis.fates.estimators import needs_paths
from gsbcli.analysis.fates.span import end_time
from gsbcli.api.arms import arms_of_cells, arms_of_model, cell_details, for_each_arm, settings_by_arm
from gsbcli.config.fates import FatesSettings
from gsbcli.config.fitting import GrowthSettings
from gsbcli.config.schema import Config
from gsbcli.data.course import TimeCourse
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.conditions import groups_in
from gsbcli.io.provenance import rows_of
from gsbcli.log import silenced, warn
from gsbcli.model.fitted import Model
from gsbcli.training.fitting import check_settings, fit_course


def models_for_fates(
    source: AnnData, settings: Config, fates: FatesSettings, to: float | None
) -> dict[str | None, Model]:
    """Couplings need only the cells, so plain cells get the Gaussian bridge, unless paths are simulated."""
    if is_model(source):
        models = arms_of_model(source, settings.data)
        _warn_of_unused(next(iter(models.values())), settings)
        return models
    if record_of(source).get("kind") != "simulation" and record_of(source):
        check_record(record_of(source), ("model", "cells"), "The first argument")
    check_settings(settings.for_model)
    arms = arms_of_cells(source, settings)
    fitting = settings_by_arm(arms, settings.for_model)

    def fit_arm(name: str | None, course: TimeCourse) -> Model:
        details = cell_details(source, settings.data, name)
        with silenced():
            model = fit_course(course, fitting[name].untrained(), settings.runtime, details)
        if needs_paths(model.course, fates, end_time(model, to)):
            return fit_course(course, fitting[name], settings.runtime, details)
        return model

    with silenced(not fates.uses_paths):
        return for_each_arm(arms, fit_arm)


def is_model(source: AnnData) -> bool:
    return record_of(source).get("kind") == "model"


def measured_cells(source: AnnData, data: AnnData | None) -> AnnData | None:
    """The cells with their own columns and genes, which a model does not keep."""
    return data if data is not None or is_model(source) else source


def clones_for_fates(model: Model, data: AnnData | None, key: str | None) -> sparse.csr_matrix | None:
    """Cells × clones, for the cells of `model`."""
    if key is None:
        return None
    if data is None:
        raise UsageError("A model holds no barcodes, so `clone_key=` needs the fitted cells as `data=`.")
    return clone_matrix(data, key)[rows_of(model.course, data, "The data")]


def with_replicates(model: Model, data: AnnData | None, key: str | None) -> Model:
    """A model keeps the replicates that it was fitted with. Others are read from its cells."""
    if key in (None, model.details.get("replicate_key")):
        return model
    if key and data is None:
        raise UsageError(
            f"The model was fitted without `replicate_key={key!r}`, so give the cells as `data=`."
        )
    replicates = None
    if key and data is not None:
        replicates = groups_in(data.obs, key, "replicate_key")[rows_of(model.course, data, "The data")]
    return replace(model, course=replace(model.course, replicates=replicates))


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
