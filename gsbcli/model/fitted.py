"""The fitted model, and its form as one self-contained AnnData."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.errors import GsbError, UsageError
from gsbcli.io import keys
from gsbcli.io.course import TimeCourse
from gsbcli.io.h5ad import record_of, set_record
from gsbcli.io.projection import Projection
from gsbcli.io.record import check_record
from gsbcli.io.yaml_text import dump_yaml, parse_yaml
from gsbcli.model.frame import Frame
from gsbcli.model.prior import read_reference


@dataclass(frozen=True)
class Learned:
    """Networks for each interval, forward then backward. The score baseline has one network and no frames."""

    width: int
    depth: int
    weights: np.ndarray  # (intervals, directions, size)
    frames: list[list[Frame]]


@dataclass(frozen=True)
class Model:
    course: TimeCourse
    intervals: list[Interval]
    learned: Learned | None
    history: pd.DataFrame | None
    record: dict[str, Any]
    bends: np.ndarray  # see mean_path

    @property
    def details(self) -> dict[str, Any]:
        return dict(self.record["details"])

    @property
    def noise(self) -> float:
        """The mean over intervals. They differ only where a reference has explicit parameters."""
        return float(f"{np.mean([interval.noise for interval in self.intervals]):.6g}")

    def require_time_course(self, command: str) -> None:
        if self.details["from_noise"]:
            raise UsageError(
                f"This model was fitted --from-noise, so `gsb {command}` does not apply. Use `gsb generate`."
            )

    def require_labels(self) -> pd.Categorical:
        if self.course.labels is None:
            raise UsageError(
                "This model has no cell labels. Fit it with --label-key; `gsb annotate` can make labels."
            )
        return self.course.labels

    def require_projection(self, purpose: str) -> Projection:
        if self.course.projection is None:
            raise UsageError(
                f"{purpose} needs the map between genes and {self.course.rep!r}, which this model lacks. "
                "Fit on cells from `gsb preprocess`, or with --use-rep X."
            )
        return self.course.projection

    def to_adata(self) -> ad.AnnData:
        course = self.course
        columns = {keys.TIME: course.times, keys.LABEL: course.labels, keys.GROWTH: course.growth}
        obs = pd.DataFrame({key: value for key, value in columns.items() if value is not None}, course.names)
        uns: dict[str, Any] = {keys.PRIOR: _numbered([_interval_to_uns(one) for one in self.intervals])}
        uns[keys.BENDS] = self.bends
        if self.learned:
            frames = _numbered(
                [_numbered([frame.to_uns() for frame in pair]) for pair in self.learned.frames]
            )
            uns[keys.WEIGHTS] = vars(self.learned) | {"frames": frames}
        if self.history is not None:
            uns[keys.HISTORY] = self.history
        if course.projection:
            uns[keys.PROJECTION] = course.projection.to_uns()
        adata = ad.AnnData(obs=obs, obsm={course.rep: course.coordinates.copy()}, uns=uns)
        set_record(adata, self.record)
        return adata

    @classmethod
    def from_adata(cls, adata: ad.AnnData) -> "Model":
        record = record_of(adata)
        check_record(record, ("model",), "The model")
        try:
            obs, rep = adata.obs, record["details"]["use_rep"]
            course = TimeCourse(
                adata.obs_names,
                np.asarray(adata.obsm[rep]),
                obs[keys.TIME].to_numpy(),
                rep,
                pd.Categorical(obs[keys.LABEL]) if keys.LABEL in obs else None,
                obs[keys.GROWTH].to_numpy() if keys.GROWTH in obs else None,
                Projection.from_uns(adata.uns.get(keys.PROJECTION)),
            )
            intervals = [_interval_from_uns(stored) for stored in _in_order(adata.uns[keys.PRIOR])]
            learned, bends = None, adata.uns[keys.BENDS]
            if record["details"]["trainer"] != "none":
                stored = adata.uns[keys.WEIGHTS]
                frames = [[Frame(**one) for one in _in_order(pair)] for pair in _in_order(stored["frames"])]
                learned = Learned(int(stored["width"]), int(stored["depth"]), stored["weights"], frames)
        except (KeyError, TypeError, ValueError) as error:
            raise GsbError(
                f"The model is damaged: {error} is missing or unreadable. Fit it again."
            ) from error
        return cls(course, intervals, learned, adata.uns.get(keys.HISTORY), record, bends)


def _numbered(items: list[Any]) -> dict[str, Any]:
    """uns takes no lists of mappings."""
    return {str(number): item for number, item in enumerate(items)}


def _in_order(numbered: Mapping[str, Any]) -> list[Any]:
    return [numbered[str(number)] for number in range(len(numbered))]


def _interval_to_uns(interval: Interval) -> dict[str, Any]:
    ends = {"source": dict(vars(interval.source)), "target": dict(vars(interval.target))}
    return {
        "start": interval.start,
        "end": interval.end,
        "reference": dump_yaml(interval.reference.describe()),
    } | ends


def _interval_from_uns(stored: Mapping[str, Any]) -> Interval:
    source, target = Gaussian(**stored["source"]), Gaussian(**stored["target"])
    reference = read_reference(parse_yaml(stored["reference"], "The stored reference"), len(source.mean))
    return Interval(float(stored["start"]), float(stored["end"]), source, target, reference)
