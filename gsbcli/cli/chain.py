"""The steps of `gsb run`, in order. Each is the command of its name."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gsbcli import limits
from gsbcli.analysis.genes.commitment import has_branches
from gsbcli.answers import solving_once
from gsbcli.api.experiment import settings_by_arm
from gsbcli.cli.closing import show_closing
from gsbcli.cli.commands.commitment import commitment
from gsbcli.cli.commands.compare import compare, comparison_files
from gsbcli.cli.commands.drivers import drivers
from gsbcli.cli.commands.evaluation import evaluate, validate
from gsbcli.cli.commands.fates import fates
from gsbcli.cli.commands.fitting import checkpoints_of, fit, moments, prior
from gsbcli.cli.commands.lineage import lineage
from gsbcli.cli.commands.prediction import predict
from gsbcli.cli.commands.preprocess import preprocess
from gsbcli.cli.commands.report import report
from gsbcli.cli.commands.trends import trends
from gsbcli.cli.console import announce, briefly
from gsbcli.cli.interruption import advice_if_interrupted
from gsbcli.cli.manifest import Manifest
from gsbcli.config.analyses import OF_COUPLINGS
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.loading import load_config
from gsbcli.config.schema import Config
from gsbcli.data.details import details_in
from gsbcli.data.experiment import Arm
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.folder import read_folder
from gsbcli.io.artifacts.kinds import read_record
from gsbcli.io.artifacts.text_files import sibling_path
from gsbcli.io.cells import course_of, data_settings, read_cells, split_course
from gsbcli.io.readers import input_paths
from gsbcli.log import silenced
from gsbcli.training.fitting import check_settings, training_times

SECTIONS = (*ModelSettings.model_fields, *(f"fates.{name}" for name in OF_COUPLINGS))


@dataclass(frozen=True)
class _Plan:
    """What the cells allow."""

    n_dims: int
    has_inner_time: bool
    has_lineage: bool
    has_labels: bool
    has_genes: bool
    n_arms: int


@advice_if_interrupted(lambda: "Run the same command again to go on from here.")
def run_chain(inputs: list[Path], folder: Path, config: Config, config_file: Path | None) -> None:
    check_settings(config.for_model)
    if config.fit.from_noise:
        raise UsageError(
            "`gsb run` is for time courses. For fit.from_noise, use `gsb fit` and `gsb generate`."
        )
    config = _for_a_run(config)
    sources, cells, page = (
        input_paths(inputs, config.for_inputs),
        folder / "cells.h5ad",
        folder / "report.html",
    )
    steps = Manifest(folder, config, [*sources, *config.named_files(), *config.gene_lists(), config_file])
    steps.check_not_users_own(folder / name for name in _expected_outputs(folder, config))
    with briefly(not config.run.verbose), solving_once():
        steps.do("preprocess", [cells], sources, ["preprocess"], lambda: preprocess(inputs, cells, config))
        plan = _plan(cells, config)
        _fit_steps(steps, folder, config, plan)
        _accuracy_steps(steps, folder, config, plan)
        _lineage_step(steps, folder, config, plan)
        _fate_steps(steps, folder, config, plan)
        _gene_steps(steps, folder, config, plan)
        steps.do(
            "report", [page], read_folder(folder).files, ["report"], lambda: report(folder, page, config)
        )
    show_closing(read_folder(folder), page)


def _for_a_run(config: Config) -> Config:
    """A run is a first look: by default one seed of validation, and fates for every cell, labelled or not."""
    fates = config.fates
    takes_clones = not (fates.clone_key or fates.uses_paths or fates.to is not None)
    finds_states = not (config.data.label_key or "find_states" in config.preprocess.model_fields_set)
    usual = {
        "preprocess.find_states": finds_states or None,
        "validate.seeds": None if "seeds" in config.validation.model_fields_set else 1,
        "fates.from": "all" if fates.start is None else None,
        "fates.clone_key": config.validation.clone_key if takes_clones else None,
    }
    return load_config(config, usual)


def _expected_outputs(folder: Path, config: Config) -> list[str]:
    """So that a user's file in the way is found before any work. Each step checks its own once more."""
    names = ["moments.yaml", "prior.yaml", "model.h5ad", "prediction.h5ad", "metrics.yaml", "report.html"]
    if config.run.validation:
        names.append("validation.yaml")
    if config.data.label_key or config.preprocess.find_states:
        names += ["lineage.yaml"] * (not _is_given_lineage(folder / "lineage.yaml", config))
        names += ["fates.h5ad", "fates_transitions.csv", "commitment.csv"]
        names += ["drivers.csv", "drivers_trends.csv", "trends.csv"]
    if config.data.condition_key:
        names += map(str, comparison_files(Path("comparison.csv")))
    return names


def _plan(cells: Path, config: Config) -> _Plan:
    """From the columns alone."""
    with silenced():
        adata = read_cells(cells, config.data)
        course, kept = course_of(adata, config.data)
        arms = split_course(course, adata.obs[kept], data_settings(adata, config.data))
    fitted = [
        training_times(arms[name], own.fit)
        for name, own in settings_by_arm(
            {name: Arm(own, {}) for name, own in arms.items()}, config.for_model
        ).items()
    ]
    last = [
        arm.labels[arm.times == times[-1]].dropna()
        for arm, times in zip(arms.values(), fitted, strict=True)
        if times and arm.labels is not None
    ]
    has_labels = (
        len(last) == len(arms)
        and all(map(len, last))
        and len({name for own in last for name in own.unique()}) > 1
    )
    has_inner_time = any(len(arm.snapshot_times) > 2 for arm in arms.values())
    labelled_times = set(course.times[course.label_codes < len(course.label_names)])
    has_lineage = len(course.label_names) > 1 and len(labelled_times.intersection(np.concatenate(fitted))) > 1
    return _Plan(course.n_dims, has_inner_time, has_lineage, has_labels, adata.n_vars > 0, len(arms))


def _fit_steps(steps: Manifest, folder: Path, config: Config, plan: _Plan) -> None:
    cells, model = folder / "cells.h5ad", folder / "model.h5ad"
    inputs = [cells, *config.named_files()]
    resume = steps.was_started("fit", inputs, SECTIONS)
    if not resume:  # or the next run would take a checkpoint of other settings for this one's
        for path in checkpoints_of(model):
            path.unlink()
    steps.do("fit", [model], inputs, SECTIONS, lambda: fit(cells, model, config, resume=resume))
    if plan.n_dims <= limits.YAML_DIMENSIONS:
        snapshots, bridges = folder / "moments.yaml", folder / "prior.yaml"
        steps.do("moments", [snapshots], [model], [], lambda: moments(model, snapshots, config))
        steps.do(
            "prior", [bridges], [snapshots], ["reference", "noise"], lambda: prior(snapshots, bridges, config)
        )
    else:
        steps.retire("moments", "prior")


def _accuracy_steps(steps: Manifest, folder: Path, config: Config, plan: _Plan) -> None:
    cells, model, moved = (folder / f"{name}.h5ad" for name in ("cells", "model", "prediction"))
    metrics, validation, named = folder / "metrics.yaml", folder / "validation.yaml", config.named_files()
    steps.do("predict", [moved], [model, *named], ["predict"], lambda: predict(model, moved, config))
    steps.do(
        "evaluate", [metrics], [moved, cells], ["evaluate"], lambda: evaluate(moved, config, cells, metrics)
    )
    if config.run.validation and (plan.has_inner_time or config.validation.clone_key):
        sections = [*SECTIONS, "evaluate", "validate", *["fates"] * bool(config.validation.clone_key)]
        steps.do(
            "validate", [validation], [cells, *named], sections, lambda: validate(cells, validation, config)
        )
    else:
        steps.retire("validate")


def _lineage_step(steps: Manifest, folder: Path, config: Config, plan: _Plan) -> None:
    model, graph = folder / "model.h5ad", folder / "lineage.yaml"
    if not plan.has_lineage:
        steps.retire("lineage")
    elif not _is_given_lineage(graph, config):
        steps.do(
            "lineage",
            [graph],
            [model, *config.named_files()],
            ["fates"],
            lambda: lineage(model, graph, config),
        )


def _is_given_lineage(path: Path, config: Config) -> bool:
    """The user may edit a run's own lineage file, and give it back."""
    given = config.fates.lineage
    return isinstance(given, str) and path.resolve() == Path(given).resolve()


def _fate_steps(steps: Manifest, folder: Path, config: Config, plan: _Plan) -> None:
    cells, model, found = (folder / f"{name}.h5ad" for name in ("cells", "model", "fates"))
    timing, changes, named = folder / "commitment.csv", folder / "comparison.csv", config.named_files()
    if plan.has_labels:
        outputs, inputs = [found, sibling_path(found, "transitions")], [model, cells, *named]
        barcoded = cells if config.fates.clone_key else None
        steps.do("fates", outputs, inputs, ["fates"], lambda: fates(model, found, config, data=barcoded))
    else:
        announce(
            "Fates and drivers are left out: they need two or more labels (--label-key) at the last time."
        )
        steps.retire("fates")
    if plan.has_labels and has_branches(details_in(read_record(found))):
        steps.do("commitment", [timing], [found], [], lambda: commitment(found, timing, config))
    else:
        steps.retire("commitment")
    if plan.n_arms > 1:
        outputs, inputs = comparison_files(changes), [model, cells, *named]
        steps.do(
            "compare", outputs, inputs, ["compare", "fates"], lambda: compare(model, changes, config, cells)
        )
    else:
        steps.retire("compare")


def _gene_steps(steps: Manifest, folder: Path, config: Config, plan: _Plan) -> None:
    if not (plan.has_labels and plan.has_genes):
        steps.retire("drivers", "trends")
        return
    cells, found = folder / "cells.h5ad", folder / "fates.h5ad"
    ranking, curves = folder / "drivers.csv", folder / "trends.csv"
    outputs, inputs = [ranking, sibling_path(ranking, "trends")], [found, cells, *config.gene_lists()]
    steps.do("drivers", outputs, inputs, ["drivers"], lambda: drivers(found, ranking, config, cells))
    steps.do(
        "trends",
        [curves],
        [ranking, *inputs],
        ["trends"],
        lambda: trends(found, curves, config, cells, ranking),
    )
