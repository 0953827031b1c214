"""One artifact for all arms of an experiment: those of the single arms, joined and taken apart again."""

from collections.abc import Mapping
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals
from scipy import sparse

from gsbcli.data import keys
from gsbcli.data.details import Details, details_in
from gsbcli.data.experiment import Condition
from gsbcli.data.names import unique_names
from gsbcli.errors import GsbError
from gsbcli.io.artifacts.checksums import add_checksums
from gsbcli.io.artifacts.h5ad import details_of, fates_details, record_of, set_record
from gsbcli.io.artifacts.record import from_uns
from gsbcli.log import only_gsb_warnings

COLUMN = "condition"  # of tables, and of the entries of YAML artifacts
_NUMBERED_KINDS = ("prediction", "generated")  # their rows are paths, not cells
_OF_ALL_ARMS = ("times", "starts", "held_out", "labels")


def join_arms(arms: Mapping[Condition, ad.AnnData]) -> ad.AnnData:
    """Rows follow each other under obs["gsb_condition"]. Each arm's own uns goes under uns["gsb_arms"]."""
    if None in arms:
        return arms[None]
    parts, first = list(arms.values()), next(iter(arms.values()))
    obs = _joined_obs(arms)
    obsm = {key: _joined_matrix([part.obsm[key] for part in parts], obs.index) for key in first.obsm}
    tables = {key for part in parts for key, value in part.uns.items() if isinstance(value, pd.DataFrame)}
    uns: dict[str, Any] = {
        key: join_tables({name: arm.uns[key] for name, arm in arms.items() if key in arm.uns}).rename(
            index=str
        )
        for key in sorted(tables)
    }
    if keys.PROJECTION in first.uns:
        uns[keys.PROJECTION] = first.uns[keys.PROJECTION]
    own = [{key: value for key, value in part.uns.items() if key not in uns} for part in parts]
    uns[keys.ARMS] = {
        str(number): {COLUMN: name, "uns": own[number], "columns": _columns_of(arm)}
        for number, (name, arm) in enumerate(arms.items())
    }
    expression = None if first.X is None else _joined_matrix([part.X for part in parts], obs.index)
    layers = {
        key: _joined_matrix([part.layers[key] for part in parts], obs.index) for key in first.layers if key
    }
    joined = ad.AnnData(
        expression, obs, None if expression is None else first.var, uns, obsm=obsm, layers=layers
    )
    set_record(joined, _joined_record({name: record_of(arm) for name, arm in arms.items()}))
    if "checksums" in record_of(joined):  # those of the first arm
        add_checksums(joined)
    return joined


def split_arms(adata: ad.AnnData) -> dict[Condition, ad.AnnData]:
    """The inverse of `join_arms`. An artifact without arms stands under None."""
    if keys.ARMS not in adata.uns:
        return {None: adata}
    try:
        stored = [adata.uns[keys.ARMS][str(number)] for number in range(len(adata.uns[keys.ARMS]))]
        present = set(adata.obs[keys.CONDITION].unique())
        return {str(arm[COLUMN]): _one_arm(adata, arm) for arm in stored if arm[COLUMN] in present}
    except KeyError as error:
        raise GsbError(f"The arms of this file are damaged: {error} is missing. Make it again.") from error


def _joined_obs(arms: Mapping[Condition, ad.AnnData]) -> pd.DataFrame:
    frames = [arm.obs for arm in arms.values()]
    with only_gsb_warnings():  # pandas warns of a column that is all missing in one arm
        obs = pd.concat(frames)
    for name in obs:
        if all(name in frame and isinstance(frame[name].dtype, pd.CategoricalDtype) for frame in frames):
            obs[name] = union_categoricals([frame[name] for frame in frames], ignore_order=True)
    codes = np.repeat(np.arange(len(arms)), [len(frame) for frame in frames])
    obs[keys.CONDITION] = pd.Categorical.from_codes(codes, pd.Index(list(arms), dtype=object))
    if record_of(next(iter(arms.values()))).get("kind") in _NUMBERED_KINDS:
        obs.index = pd.Index(np.arange(len(obs)).astype(str), dtype=object)
    elif (repeated := obs.index.duplicated(keep=False)).any():
        # A cell of a shared start stands once for each arm.
        names = obs.index.to_numpy(object)
        obs[keys.SOURCE] = pd.Categorical(names)
        suffixed = names + "-" + obs[keys.CONDITION].to_numpy(object)
        obs.index = unique_names(pd.Index(np.where(repeated, suffixed, names)))
    return obs


def _joined_matrix(parts: list[Any], names: pd.Index) -> Any:
    if sparse.issparse(parts[0]):
        return sparse.vstack(parts, "csr")
    if not isinstance(parts[0], pd.DataFrame):
        return np.concatenate(parts)
    columns = list(dict.fromkeys(column for part in parts for column in part))
    return pd.concat([part.reindex(columns=columns, fill_value=0.0) for part in parts]).set_axis(names)


def _columns_of(arm: ad.AnnData) -> dict[str, np.ndarray]:
    """An arm may lack a fate that another has."""
    frames = {key: value for key, value in arm.obsm.items() if isinstance(value, pd.DataFrame)}
    return {key: frame.columns.to_numpy(object) for key, frame in frames.items()}


def _joined_record(records: Mapping[Condition, Mapping[str, Any]]) -> dict[str, Any]:
    first = next(iter(records.values()))
    details = {key: value for key, value in first["details"].items() if key != COLUMN}
    for key in (key for key in _OF_ALL_ARMS if key in details):
        values = dict.fromkeys(value for record in records.values() for value in record["details"][key])
        details[key] = list(values) if key == "labels" else sorted(values)
    return dict(first) | {"details": details | {"conditions": list(records)}}


def _one_arm(adata: ad.AnnData, stored: Mapping[str, Any]) -> ad.AnnData:
    rows, record = (adata.obs[keys.CONDITION] == stored[COLUMN]).to_numpy(), record_of(adata)
    obs = adata.obs[rows].drop(columns=keys.CONDITION)
    if keys.SOURCE in obs and record["kind"] not in _NUMBERED_KINDS:
        obs.index = pd.Index(obs.pop(keys.SOURCE).to_numpy(object), dtype=object)
    obsm = {key: value[rows] for key, value in adata.obsm.items()}
    for key, columns in stored["columns"].items():
        obsm[key] = obsm[key][list(columns)]
    obsm = {
        key: value.set_axis(obs.index) if isinstance(value, pd.DataFrame) else value
        for key, value in obsm.items()
    }
    uns = {key: value for key, value in adata.uns.items() if key != keys.ARMS} | dict(stored["uns"])
    for key, table in uns.items():
        if isinstance(table, pd.DataFrame) and COLUMN in table:
            own = table[table[COLUMN] == stored[COLUMN]].drop(columns=COLUMN)
            uns[key] = own.reset_index(drop=True).rename(index=str)
    expression = adata.X[rows] if adata.n_vars and adata.X is not None else None  # a backed file may lack X
    arm = ad.AnnData(expression, obs, None if expression is None else adata.var, uns, obsm=obsm)
    set_record(arm, record_of(arm) | {"inputs": record["inputs"]})
    if keys.FATE in arm.obs:  # its categories name the columns of the fates
        arm.obs[keys.FATE] = arm.obs[keys.FATE].cat.set_categories(fates_details(arm).labels)
    return arm


def join_tables(tables: Mapping[Condition, pd.DataFrame]) -> pd.DataFrame:
    if None in tables:
        return tables[None]
    joined = pd.concat(list(tables.values()), ignore_index=True)
    joined.insert(
        0, COLUMN, np.repeat(np.array(list(tables), dtype=object), [len(one) for one in tables.values()])
    )
    return joined


def join_contents(arms: Mapping[Condition, Mapping[str, Any]]) -> dict[str, Any]:
    """Of YAML artifacts. Entries of lists get their `condition`, and what differs goes under `conditions`."""
    if None in arms:
        return dict(arms[None])
    joined: dict[str, Any] = {}
    own: dict[Condition, dict[str, Any]] = {name: {} for name in arms}
    for key in dict.fromkeys(key for content in arms.values() for key in content if key != keys.RECORD):
        values = {name: content[key] for name, content in arms.items() if key in content}
        first = next(iter(values.values()))
        if isinstance(first, list):
            joined[key] = [{COLUMN: name} | entry for name, entries in values.items() for entry in entries]
            continue
        for name, value in values.items():
            own[name][key] = value
        if len(values) == len(arms) and all(value == first for value in values.values()):
            joined[key] = first
    record = _joined_record({name: content[keys.RECORD] for name, content in arms.items()})
    return joined | {"conditions": own, keys.RECORD: record}


def split_contents(content: Mapping[str, Any]) -> dict[Condition, dict[str, Any]]:
    """The inverse of `join_contents`."""
    if "conditions" not in content:
        return {None: dict(content)}
    lists = {key: value for key, value in content.items() if isinstance(value, list)}
    return {
        name: {
            key: [_without_condition(one) for one in entries if one[COLUMN] == name]
            for key, entries in lists.items()
        }
        | own
        | {keys.RECORD: content[keys.RECORD]}
        for name, own in content["conditions"].items()
    }


def _without_condition(entry: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key != COLUMN}


def details_by_arm(adata: ad.AnnData) -> dict[Condition, Details]:
    """Without taking the rows apart."""
    if keys.ARMS not in adata.uns:
        return {None: details_of(adata)}
    stored = (adata.uns[keys.ARMS][str(number)] for number in range(len(adata.uns[keys.ARMS])))
    return {str(arm[COLUMN]): details_in(from_uns(arm["uns"][keys.RECORD])) for arm in stored}
