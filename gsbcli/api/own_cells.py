"""Write a result into the user's own AnnData, for `key_added`."""

from collections.abc import Mapping

import pandas as pd
from anndata import AnnData

from gsbcli.data import keys
from gsbcli.data.names import unique_names
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import join_arms


def own_cells(cells: AnnData | None, key_added: str | None) -> AnnData | None:
    """Where `key_added` writes, or None without it. Call it before the work."""
    if key_added is None:
        return None
    if not key_added or "/" in key_added:
        raise UsageError(f"`key_added={key_added!r}` must be a name without a slash, or it cannot be saved.")
    if cells is None:
        raise UsageError("`key_added=` writes into your cells, and not into a model. Give them as `data=`.")
    return cells


def add_fates(cells: AnnData, arms: Mapping[str | None, AnnData], key: str) -> None:
    joined = join_arms(arms)
    if keys.SOURCE in joined.obs:  # a cell that starts several arms has a fate in each
        for name, arm in arms.items():
            _add(cells, arm, f"{key}_{str(name).replace('/', '_')}")
    else:
        _add(cells, joined, key)


def _add(cells: AnnData, fates: AnnData, key: str) -> None:
    def for_all_cells(table: pd.DataFrame) -> pd.DataFrame:
        return table.reindex(unique_names(cells.obs_names)).set_axis(cells.obs_names)

    obs = for_all_cells(fates.obs)
    cells.obs[key], cells.obs[f"{key}_entropy"] = obs[keys.FATE].array, obs[keys.ENTROPY].to_numpy()
    cells.obsm[key] = for_all_cells(fates.obsm[keys.FATES])
    cells.obsm[f"{key}_error"] = for_all_cells(fates.obsm[keys.FATES_ERROR])
    cells.uns[f"{key}_transitions"] = fates.uns[keys.TRANSITIONS].copy()
