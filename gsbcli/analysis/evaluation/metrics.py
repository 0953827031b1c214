"""Compare a prediction, or generated cells, with the observed ones."""

from typing import Any

import anndata as ad
import numpy as np

from gsbcli.analysis.evaluation.distances import Population
from gsbcli.analysis.evaluation.scoring import Scorer
from gsbcli.analysis.evaluation.verdicts import Verdict, judge
from gsbcli.config.analyses import EvaluateSettings
from gsbcli.config.inputs import DataSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse, matching_time
from gsbcli.data.details import Details, details_in
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io.artifacts.h5ad import record_of
from gsbcli.io.artifacts.provenance import check_same_embedding
from gsbcli.io.artifacts.record import check_record, make_record
from gsbcli.io.cells import course_of, data_settings
from gsbcli.log import warn
from gsbcli.model.storage import model_from_adata
from gsbcli.progress import track

KINDS = ("prediction", "generated")


def evaluate_prediction(
    prediction: ad.AnnData,
    data: ad.AnnData,
    settings: EvaluateSettings,
    given: DataSettings,
    runtime: Runtime,
) -> dict[str, Any]:
    """`data` is cells, or a model, which holds the cells that it was fitted on."""
    record = record_of(prediction)
    check_record(record, KINDS, "The prediction")
    details = details_in(record)
    observed, times = _observed(data, details, given), prediction.obs[keys.TIME].to_numpy()
    matches = {time: _observed_times(time, observed, details) for time in np.unique(times).tolist()}
    if not any(matches.values()):
        raise GsbError(
            f"No predicted time ({listing(matches)}) has observed cells; the data has "
            f"{listing(observed.snapshot_times)}. "
            "Predict `to=` one of those, or give `data=` the cells with that time."
        )
    if details.subset:
        warn("The paths start from chosen or new cells, but are compared with whole snapshots.")
    scorer, entries = Scorer(observed, settings, runtime), []
    with track("Evaluating", sum(map(bool, matches.values()))) as show:
        for time, pooled in matches.items():
            if not pooled:
                continue
            rows = times == time
            weights = prediction.obs[keys.WEIGHT].to_numpy()[rows] if keys.WEIGHT in prediction.obs else None
            predicted = Population(np.asarray(prediction.obsm[details.use_rep])[rows], weights)
            controls = {} if details.from_noise else scorer.neighbours(pooled[0], details.times)
            stored = prediction.uns[keys.GAUSSIAN]
            for at in np.flatnonzero(stored["times"] == time):
                controls["gaussian_bridge"] = Population(stored["cells"][at], stored["weights"][at])
            entry: dict[str, Any] = {
                "time": time,
                "seen_in_training": matching_time(pooled[0], details.times) is not None,
            }
            entry |= {"pooled_times": pooled} if len(pooled) > 1 else {}
            entry |= scorer.score(
                predicted, np.flatnonzero(np.isin(observed.times, pooled)), controls, runtime.seed
            )
            said = Verdict.AT_START if time == details.start else judge(entry, details.trainer != "none")
            entries.append(entry | {"verdict": said.value})
            show(len(entries))
    return {
        "times": entries,
        keys.RECORD: make_record("metrics", runtime.seed, {"evaluate": settings}, noise=details.noise),
    }


def _observed_times(time: float, observed: TimeCourse, details: Details) -> list[float]:
    """Generated cells stand for all the times that their model was fitted on."""
    found = [
        matching_time(one, observed.snapshot_times)
        for one in (details.times if details.from_noise else [time])
    ]
    return [one for one in found if one is not None]


def _observed(data: ad.AnnData, details: Details, given: DataSettings) -> TimeCourse:
    if record_of(data).get("kind") == "model":
        if given.label_key not in (None, details.label_key):
            raise UsageError("`label_key=` needs the cells' own file. Give it with `data=`.")
        course = model_from_adata(data).course
    else:
        course, _ = course_of(data, _settings_for(data, details, given), details.condition is not None)
    if course.n_dims != details.n_dims:
        raise UsageError(
            f"The prediction has {details.n_dims} dimensions, but the data has {course.n_dims}. "
            "Check `n_dims=`."
        )
    check_same_embedding(details, data, course.projection)
    return course


def _settings_for(data: ad.AnnData, details: Details, given: DataSettings) -> DataSettings:
    """Read the data as the model's own cells were read, except where the user says otherwise."""
    if given.use_rep not in (None, details.use_rep) and details.use_rep in data.obsm:
        raise UsageError(
            f"The prediction is in {details.use_rep!r}, so it cannot be compared in "
            f"{given.use_rep!r} (`use_rep=`)."
        )
    fitted = {"use_rep": details.use_rep, "n_dims": details.n_dims}
    fitted |= {"label_key": details.label_key} if details.label_key in data.obs else {}
    time_key = details.data["time_key"]
    same_times = given.time_key in (None, time_key) or data_settings(data, given).time_key == time_key
    if same_times and (time_key or keys.TIME) in data.obs:
        fitted |= {key: details.data[key] for key in ("time_key", "time_map", "drop_times")}
    return given.model_copy(update=fitted | given.model_dump(exclude_defaults=True))
