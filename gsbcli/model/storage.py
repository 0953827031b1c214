"""A model as one self-contained AnnData. The keys in this module are the file format."""

from collections.abc import Mapping
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.bridge.gaussian import Gaussian
from gsbcli.bridge.interval import Interval
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import details_in
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.checksums import add_checksums, verify_checksums
from gsbcli.io.artifacts.h5ad import record_of, set_record
from gsbcli.io.artifacts.record import check_record
from gsbcli.io.embeddings import with_map
from gsbcli.model.conversions import Conversions
from gsbcli.model.drift_basis import DriftBasis
from gsbcli.model.fitted import DriftNetworks, Model
from gsbcli.model.prior import read_reference
from gsbcli.transport.landmarks import landmarks_of
from gsbcli.yaml_text import dump_yaml, parse_yaml


def model_to_adata(model: Model) -> ad.AnnData:
    course = model.course
    columns = {
        keys.TIME: course.times,
        keys.LABEL: course.labels,
        keys.GROWTH: course.growth,
        keys.REPLICATE: course.replicates,
    }
    uns = {
        keys.PRIOR: _numbered([_store_interval(interval) for interval in model.intervals]),
        keys.BENDS: model.bends,
        keys.WEIGHTS: model.networks and _store_networks(model.networks),
        keys.DETOURS: _numbered(list(model.detours)) or None,
        keys.CONVERSIONS: model.conversions and _store_conversions(model.conversions, course),
        keys.HISTORY: model.history,
        keys.PROJECTION: course.projection and course.projection.to_uns(),
    }
    obs = pd.DataFrame(_present(columns), course.names)
    adata = ad.AnnData(obs=obs, obsm=course.embeddings, uns=_present(uns))
    set_record(adata, model.record)
    add_checksums(adata)
    return adata


def model_from_adata(adata: ad.AnnData) -> Model:
    record = record_of(adata)
    check_record(record, ("model",), "The model")
    verify_checksums(adata)
    try:
        obs, details = adata.obs, details_in(record)
        course = TimeCourse(
            adata.obs_names,
            np.asarray(adata.obsm[details.use_rep]),
            obs[keys.TIME].to_numpy(),
            details.use_rep,
            labels=pd.Categorical(obs[keys.LABEL]) if keys.LABEL in obs else None,
            growth=obs[keys.GROWTH].to_numpy() if keys.GROWTH in obs else None,
            projection=Projection.from_uns(adata.uns.get(keys.PROJECTION)),
            replicates=pd.Categorical(obs[keys.REPLICATE]) if keys.REPLICATE in obs else None,
        )
        course = with_map(course, adata)
        intervals = [_read_interval(stored) for stored in _in_order(adata.uns[keys.PRIOR])]
        networks = _read_networks(adata.uns[keys.WEIGHTS]) if details.trainer != "none" else None
        bends, detours = adata.uns[keys.BENDS], _in_order(adata.uns.get(keys.DETOURS, {}))
        stored, history = adata.uns.get(keys.CONVERSIONS), adata.uns.get(keys.HISTORY)
        conversions = _read_conversions(stored, course) if stored else None
        return Model(course, record, intervals, networks, history, bends, detours, conversions)
    except (KeyError, TypeError, ValueError) as error:
        raise GsbError(f"The model is damaged: {error} is missing or unreadable. Fit it again.") from error


def _present(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _numbered(items: list[Any]) -> dict[str, Any]:
    """uns takes no lists of mappings."""
    return {str(number): item for number, item in enumerate(items)}


def _in_order(numbered: Mapping[str, Any]) -> list[Any]:
    return [numbered[str(number)] for number in range(len(numbered))]


def _store_interval(interval: Interval) -> dict[str, Any]:
    return {
        "start": interval.start,
        "end": interval.end,
        "reference": dump_yaml(interval.reference.describe()),
        "source": {"mean": interval.source.mean, "factor": interval.source.factor},
        "target": {"mean": interval.target.mean, "factor": interval.target.factor},
    }


def _read_interval(stored: Mapping[str, Any]) -> Interval:
    source, target = (Gaussian(stored[end]["mean"], stored[end]["factor"]) for end in ("source", "target"))
    reference = read_reference(parse_yaml(stored["reference"], "The stored reference"), len(source.mean))
    return Interval(float(stored["start"]), float(stored["end"]), source, target, reference)


def _store_conversions(conversions: Conversions, course: TimeCourse) -> dict[str, Any]:
    return {
        "labels": np.array(course.label_names, dtype=object),
        "landmarks": _numbered([one.members.astype(np.int32) for one in conversions.snapshots]),
        "ahead": _numbered(conversions.ahead),
        "behind": _numbered(conversions.behind),
    }


def _read_conversions(stored: Mapping[str, Any], course: TimeCourse) -> Conversions:
    names, rng = stored["labels"], np.random.default_rng(0)
    snapshots = [
        landmarks_of(course.at(time), course.label_codes[course.times == time], members, rng)
        for time, members in zip(course.snapshot_times, _in_order(stored["landmarks"]), strict=True)
    ]
    # Joining arms, or a user's tools, may add labels or put them in another order.
    columns = np.append(pd.Index(names).get_indexer(course.label_names), len(names))
    ahead, behind = (
        [np.pad(table, ((0, 0), (0, 1)))[:, columns] for table in _in_order(stored[way])]
        for way in ("ahead", "behind")
    )
    return Conversions(snapshots, ahead, behind)


def _store_networks(networks: DriftNetworks) -> dict[str, Any]:
    return {
        "width": networks.width,
        "depth": networks.depth,
        "weights": networks.weights,
        "frames": _numbered([_numbered([_store_basis(basis) for basis in pair]) for pair in networks.bases]),
    }


def _read_networks(stored: Mapping[str, Any]) -> DriftNetworks:
    bases = [[_read_basis(one) for one in _in_order(pair)] for pair in _in_order(stored["frames"])]
    return DriftNetworks(int(stored["width"]), int(stored["depth"]), stored["weights"], bases)


def _store_basis(basis: DriftBasis) -> dict[str, Any]:
    return _present(
        {
            "origin": basis.origin,
            "target": basis.target,
            "basis": basis.axes,
            "gains": basis.gains,
            "unit": basis.unit,
            "noise": basis.noise,
            "spread": basis.spread,
            "covariances": basis.covariances,
        }
    )


def _read_basis(stored: Mapping[str, Any]) -> DriftBasis:
    return DriftBasis(
        origin=stored["origin"],
        target=stored["target"],
        axes=stored["basis"],
        gains=stored["gains"],
        unit=stored["unit"],
        noise=stored["noise"],
        spread=stored["spread"],
        covariances=stored.get("covariances"),
    )
