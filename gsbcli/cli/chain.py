"""The steps of `gsb run`, in order. Each is the command of its name."""

from pathlib import Path

from gsbcli import limits
from gsbcli.cli.commands.drivers import drivers
from gsbcli.cli.commands.evaluate import evaluate
from gsbcli.cli.commands.fates import fates
from gsbcli.cli.commands.fit import fit
from gsbcli.cli.commands.moments import moments
from gsbcli.cli.commands.predict import predict
from gsbcli.cli.commands.preprocess import preprocess
from gsbcli.cli.commands.prior import prior
from gsbcli.cli.commands.report import report
from gsbcli.cli.commands.validate import validate
from gsbcli.cli.interruption import advice_if_interrupted
from gsbcli.cli.manifest import Manifest
from gsbcli.config.fitting import ModelSettings
from gsbcli.config.loading import load_config
from gsbcli.config.schema import Config
from gsbcli.errors import UsageError
from gsbcli.files import is_read_only
from gsbcli.io.artifacts.csv_files import sibling_path
from gsbcli.io.artifacts.kinds import peek_record
from gsbcli.io.cells import course_of, read_cells
from gsbcli.io.readers import input_paths
from gsbcli.log import logger, silenced
from gsbcli.report.folder import read_folder
from gsbcli.training.fitting import check_settings

SECTIONS = tuple(ModelSettings.model_fields)


@advice_if_interrupted(lambda: "Run the same command again to go on from here.")
def run_chain(inputs: list[Path], folder: Path, config: Config, config_file: Path | None) -> None:
    check_settings(config.for_model)
    if config.fit.from_noise:
        raise UsageError(
            "`gsb run` is for time courses. For fit.from_noise, use `gsb fit` and `gsb generate`."
        )
    # A run is a first look: by default one seed of validation, and fates for every cell.
    usual = {"validate.seeds": 1} if "seeds" not in config.validation.model_fields_set else {}
    config = load_config(config, usual | {"fates.from": "all" if config.fates.start is None else None})
    sources, named = input_paths(inputs, config.for_inputs), config.named_files()
    steps = Manifest(folder, config, [*sources, *named, config_file])
    steps.check_not_users_own(folder / name for name in _expected_outputs(config))
    cells, model, prediction = (folder / f"{name}.h5ad" for name in ("cells", "model", "prediction"))
    metrics, validation, probabilities = (
        folder / "metrics.yaml",
        folder / "validation.yaml",
        folder / "fates.h5ad",
    )

    steps.do(
        "preprocess", [cells], sources, ["data", "preprocess"], lambda: preprocess(inputs, cells, config)
    )
    with silenced():
        adata = read_cells(cells, config.data)
        course, has_genes = course_of(adata, config.data)[0], adata.n_vars > 0
    n_dims, n_times = course.n_dims, len(course.snapshot_times)
    fitted = config.fit.times or course.without(config.fit.hold_out).snapshot_times
    last = course.times == course.snapshot(max(fitted), "times")
    has_labels = course.labels is not None and course.labels[last].dropna().unique().size > 1
    del adata, course

    _fit_steps(steps, cells, model, config, in_yaml=n_dims <= limits.YAML_DIMENSIONS)
    steps.do(
        "predict", [prediction], [model, *named], ["predict"], lambda: predict(model, prediction, config)
    )
    steps.do(
        "evaluate",
        [metrics],
        [prediction, cells],
        ["evaluate"],
        lambda: evaluate(prediction, config, cells, metrics),
    )
    if config.run.validation and (n_times > 2 or config.validation.clone_key):
        sections = [*SECTIONS, "evaluate", "validation"]
        steps.do(
            "validate", [validation], [cells, *named], sections, lambda: validate(cells, validation, config)
        )
    else:
        steps.retire("validate")
    if has_labels:
        outputs = [probabilities, sibling_path(probabilities, "transitions")]
        steps.do("fates", outputs, [model, *named], ["fates"], lambda: fates(model, probabilities, config))
    else:
        logger.info(
            "Fates and drivers are left out: they need two or more labels (--label-key) at the last time."
        )
        steps.retire("fates")
    if has_labels and has_genes:
        ranking = folder / "drivers.csv"
        outputs = [ranking, sibling_path(ranking, "trends")]
        steps.do(
            "drivers",
            outputs,
            [probabilities, cells],
            ["drivers"],
            lambda: drivers(probabilities, ranking, config, cells),
        )
    else:
        steps.retire("drivers")
    page = folder / "report.html"
    steps.do("report", [page], read_folder(folder).files, ["report"], lambda: report(folder, page, config))
    logger.info(f"The report is {page}: open it in a browser.")


def _expected_outputs(config: Config) -> list[str]:
    """So that a user's file in the way is found before any work. Each step checks its own once more."""
    names = ["moments.yaml", "prior.yaml", "model.h5ad", "prediction.h5ad", "metrics.yaml", "report.html"]
    if config.run.validation:
        names.append("validation.yaml")
    if config.data.label_key:
        names += ["fates.h5ad", "fates_transitions.csv", "drivers.csv", "drivers_trends.csv"]
    return names


def _fit_steps(steps: Manifest, cells: Path, model: Path, config: Config, in_yaml: bool) -> None:
    snapshots, bridges = model.with_name("moments.yaml"), model.with_name("prior.yaml")
    inputs = [cells, *config.named_files()]
    if in_yaml:
        sections = ["data", "growth", "moments", "fit.hold_out", "fit.times"]
        steps.do("moments", [snapshots], inputs, sections, lambda: moments(cells, snapshots, config))
        steps.do(
            "prior", [bridges], [snapshots], ["reference", "noise"], lambda: prior(snapshots, bridges, config)
        )
    else:
        steps.retire("moments")
        steps.retire("prior")
    resume = steps.was_started("fit", inputs, SECTIONS)
    if not resume:  # or the next run would take a checkpoint of other settings for this one's
        for path in model.parent.glob("model.*checkpoint*.h5ad"):
            if peek_record(path).get("kind") == "checkpoint" and not is_read_only(path):
                path.unlink()
    steps.do("fit", [model], inputs, SECTIONS, lambda: fit(cells, model, config, resume=resume))
