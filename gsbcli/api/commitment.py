"""When each branch of the lineage graph is decided."""

import pandas as pd
from anndata import AnnData

from gsbcli.analysis.genes.commitment import commitments
from gsbcli.api.ancestry import arms_of, stored_ancestry
from gsbcli.api.parameters import documented
from gsbcli.api.session import session
from gsbcli.config.loading import ConfigSource
from gsbcli.data.details import FatesDetails
from gsbcli.data.lineage import Lineage, Step
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.arms import join_tables
from gsbcli.io.artifacts.h5ad import fates_details
from gsbcli.log import warn


@documented
def commitment(
    fates: AnnData,
    *,
    condition: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Tell when the cells of each branch of the lineage graph are committed to it, and not to its sisters.

    Parameters
    ----------
    fates
        From `fates`. The snapshots from their start to their end are used.
    {shared}

    Returns
    -------
    DataFrame
        A row for each edge that has a sister, with the labels that it leads `from` and `to`. From `time` on,
        half of the branch's ancestors are committed. That lies between the snapshots `low` and `high`. `low`
        is NaN if they may be committed from the start, and `high` if they may never be. With conditions,
        the first column is `condition`.

    Examples
    --------
    >>> sorted(gsbcli.commitment(fates)["to"])
    ['muscle', 'neuron', 'skin']
    """
    with session(locals(), "data") as settings:
        arms = arms_of(fates, settings)
        details = {name: fates_details(arm) for name, arm in arms.items()}
        if any(own.word == "origin" for own in details.values()):
            raise UsageError("These are origins, and commitment needs fates. Find them with a later `to=`.")
        if any(_has_no_graph(own) for own in details.values()):
            warn(
                "These fates follow no lineage graph, so they have no branch to be committed to. "
                "`gsbcli.fates` follows one with its default settings."
            )
        graphs = {
            name: Lineage(tuple(Step(edge["from"], edge["to"]) for edge in own.edges))
            for name, own in details.items()
        }
        return join_tables({name: commitments(stored_ancestry(arms[name]), graphs[name]) for name in arms})


def _has_no_graph(details: FatesDetails) -> bool:
    """As opposed to a graph in which no label turns into another."""
    return "edges" not in details.stored() or (details.proportions == "loose" and not details.edges)
