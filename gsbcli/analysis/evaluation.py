"""Compare a prediction, or generated cells, with the observed ones."""

from collections.abc import Mapping
from typing import Any

import anndata as ad
import numpy as np

from gsbcli import console
from gsbcli.analysis.distances import Sample
from gsbcli.analysis.scoring import Scorer
from gsbcli.analysis.verdicts import show_times, verdict
from gsbcli.config.inputs import DataSettings
from gsbcli.config.schema import Config
from gsbcli.errors import GsbError, UsageError, listing
from gsbcli.io import keys
from gsbcli.io.cells import course_of, data_settings
from gsbcli.io.course import TimeCourse, matching_time
from gsbcli.io.h5ad import record_of
from gsbcli.io.provenance import has_changed
from gsbcli.io.record import check_record, make_record
from gsbcli.model.fitted import Model

KINDS = ("prediction", "generated")
_AT_START = "the start: these are the starting cells themselves, and no prediction"


def evaluate_prediction(prediction: ad.AnnData, data: ad.AnnData, config: Config) -> dict[str, Any]:
    """`data` is cells, or a model, which holds the cells that it was fitted on."""
    record = record_of(prediction)
    check_record(record, KINDS, "The prediction")
    made = record["details"]
    observed, times = _observed(data, made, config), prediction.obs[keys.TIME].to_numpy()
    matches = {time: _observed_times(time, observed, made) for time in np.unique(times).tolist()}
    if not any(matches.values()):
        raise GsbError(
            f"No predicted time ({listing(matches)}) has observed cells; the data has "
            f"{listing(observed.snapshot_times)}. "
            "Predict --to one of those, or give --data the cells with that time."
        )
    if made.get("subset"):
        console.warn("The paths start from chosen or new cells, but are compared with whole snapshots.")
    scorer, entries = Scorer(observed, config), []
    with console.progress("Evaluating", sum(map(bool, matches.values()))) as show:
        for time, pooled in matches.items():
            if not pooled:
                continue
            rows = times == time
            weights = prediction.obs[keys.WEIGHT].to_numpy()[rows] if keys.WEIGHT in prediction.obs else None
            predicted = Sample(np.asarray(prediction.obsm[made["use_rep"]])[rows], weights)
            controls = {} if made["from_noise"] else scorer.neighbours(pooled[0], made["times"])
            stored = prediction.uns[keys.GAUSSIAN]
            for at in np.flatnonzero(stored["times"] == time):
                controls["gaussian_bridge"] = Sample(stored["cells"][at], stored["weights"][at])
            entry: dict[str, Any] = {
                "time": time,
                "seen_in_training": matching_time(pooled[0], made["times"]) is not None,
            }
            entry |= {"pooled_times": pooled} if len(pooled) > 1 else {}
            entry |= scorer.score(
                predicted, np.flatnonzero(np.isin(observed.times, pooled)), controls, config.seed
            )
            said = _AT_START if time == made.get("start") else verdict(entry, made["trainer"] != "none")
            entries.append(entry | {"verdict": said})
            show(len(entries))
    show_times(entries)
    return {"times": entries, keys.RECORD: make_record("metrics", config, ["evaluate"], noise=made["noise"])}


def _observed_times(time: float, observed: TimeCourse, made: Mapping[str, Any]) -> list[float]:
    """Generated cells stand for all the times that their model was fitted on."""
    found = [
        matching_time(one, observed.snapshot_times)
        for one in (made["times"] if made["from_noise"] else [time])
    ]
    return [one for one in found if one is not None]


def _observed(data: ad.AnnData, made: Mapping[str, Any], config: Config) -> TimeCourse:
    if record_of(data).get("kind") == "model":
        if config.data.label_key not in (None, made.get("label_key")):
            raise UsageError("--label-key needs the cells' own file. Give it with --data.")
        course = Model.from_adata(data).course
    else:
        course, _ = course_of(data, _settings_for(data, made, config.data))
    if course.n_dims != made["n_dims"]:
        raise UsageError(
            f"The prediction has {made['n_dims']} dimensions, but the data has {course.n_dims}. "
            "Check --n-dims."
        )
    if (
        course.projection
        and made["embedding_mark"]
        and not course.projection.has_mark(made["embedding_mark"])
    ):
        raise GsbError(
            "The data is in another embedding than the prediction: each `gsb preprocess` makes its own. "
            "Give --data the cells that the model was fitted on, held-out times included."
        )
    if has_changed(made, data):
        console.warn(
            "Cells of the data have the names of fitted ones but other coordinates. That is fine for another "
            "sample; if the embedding was computed again, the figures are meaningless."
        )
    return course


def _settings_for(data: ad.AnnData, made: Mapping[str, Any], given: DataSettings) -> DataSettings:
    """Read the data as the model's own cells were read, except where the user says otherwise."""
    if given.use_rep not in (None, made["use_rep"]) and made["use_rep"] in data.obsm:
        raise UsageError(
            f"The prediction is in {made['use_rep']!r}, so it cannot be compared in "
            f"{given.use_rep!r} (--use-rep)."
        )
    fitted = {"use_rep": made["use_rep"], "n_dims": made["n_dims"]}
    fitted |= {"label_key": made["label_key"]} if made.get("label_key") in data.obs else {}
    time_key = made["data"]["time_key"]
    same_times = given.time_key in (None, time_key) or data_settings(data, given).time_key == time_key
    if same_times and (time_key or keys.TIME) in data.obs:
        fitted |= {key: made["data"][key] for key in ("time_key", "time_map", "drop_times")}
    return given.model_copy(update=fitted | given.model_dump(exclude_defaults=True))
