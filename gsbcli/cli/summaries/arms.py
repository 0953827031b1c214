"""Show a result arm by arm."""

from collections.abc import Callable
from typing import Any

import anndata as ad
import pandas as pd

from gsbcli.io.artifacts.arms import COLUMN, split_arms, split_contents
from gsbcli.log import logger


def arms_in(result: Any) -> dict[Any, Any]:
    """Of an AnnData, a table, or the content of a YAML artifact."""
    if isinstance(result, ad.AnnData):
        return split_arms(result)
    if not isinstance(result, pd.DataFrame):
        return split_contents(result)
    if COLUMN not in result:
        return {None: result}
    return {name: table.drop(columns=COLUMN) for name, table in result.groupby(COLUMN, sort=False)}


def show_arms(result: Any, show: Callable[[Any], None]) -> None:
    for name, arm in arms_in(result).items():
        if name is not None:
            logger.info(f"\nCondition {name!r}")
        show(arm)
