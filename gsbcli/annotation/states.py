"""A modest number of cell states, named by their markers, for cells that have no labels."""

import re
import warnings

import anndata as ad
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gsbcli.annotation.markers import marker_genes
from gsbcli.data import keys
from gsbcli.errors import listing
from gsbcli.io.artifacts.h5ad import add_details, details_of
from gsbcli.io.embeddings import coordinates_of
from gsbcli.log import note_choice, silenced
from gsbcli.neighbours import nearest_rows, subsample

_CELLS_CLUSTERED, _CELLS_SCORED, _CELLS_OF_A_STATE = 10_000, 2000, 25
_FEWEST_STATES, _CHOICES = 8, 6
_SMALLEST = 0.005  # of the cells; fewer are outliers, and no state
_GENES_IN_A_NAME = 2
_HOUSEKEEPING = r"(?i)mt[-:]|rp[ls]-?\d+[a-z]?$|malat1$"  # these mark a cell's quality more than its state
_LIKE_LABELS = r"(?i)cell.?type|annot|cluster|leiden|louvain|ident$"


def label_cells(cells: ad.AnnData, recorded: str | None, may_find: bool, seed: int) -> None:
    """Name the labels of preprocessed cells: those that the input `recorded`, its annotation, or states."""
    # States are of the embedding that they were found in, and this is a new one.
    known = [recorded] * (recorded != keys.CELL_STATE or not may_find) + [
        keys.BRANCH,
        keys.CLUSTER,
    ] * may_find
    if key := next((key for key in known if key in cells.obs and cells.obs[key].notna().any()), None):
        note_choice(f"The labels are those of {key!r}. `label_key=` names others.")
        add_details(cells, label_key=key)
    elif may_find:
        details = details_of(cells)
        with silenced():
            coordinates = coordinates_of(cells, str(details.use_rep), details.n_dims, used=False)
        states = find_states(cells, coordinates, cells.obs[keys.TIME].to_numpy(float), seed)
        own = [key for key in cells.obs if re.search(_LIKE_LABELS, str(key))]
        cells.obs[keys.CELL_STATE] = states
        add_details(cells, label_key=keys.CELL_STATE)
        note_choice(
            f"No labels were named, so gsb found {len(states.categories)} cell states: "
            f"{listing(states.categories, 13)}. `label_key=` takes your own"
            + (f", such as {listing(own, 3)}." if own else ".")
        )


def find_states(adata: ad.AnnData, coordinates: np.ndarray, times: np.ndarray, seed: int) -> pd.Categorical:
    """The states are in the order of time."""
    found = _cluster(coordinates.astype(float), times, np.random.default_rng(seed))
    mean_times = np.bincount(found, times) / np.bincount(found)
    codes = np.argsort(np.argsort(mean_times, kind="stable"))[found]
    numbered = pd.Categorical.from_codes(codes, [f"state {at + 1}" for at in range(len(mean_times))])
    names = _names(list(numbered.categories), marker_genes(adata, numbered, seed))
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))


def _cluster(cells: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """k-means, at the k with the best silhouette.

    Time is usually the largest difference, so a few states would only tell the snapshots apart. There are
    therefore more states than times, up to a number that a reader can still follow.
    """
    from sklearn.cluster import KMeans
    from sklearn.metrics import pairwise_distances, silhouette_score

    few = cells[rng.permutation(subsample(len(cells), _CELLS_CLUSTERED, rng))]
    most = max(2, len(few) // _CELLS_OF_A_STATE)
    fewest = min(len(np.unique(times)) + 2, _FEWEST_STATES, most)
    distances, best, centres = pairwise_distances(few[:_CELLS_SCORED]), -np.inf, few[:1]
    # One thread: sums taken in another order could move a cell, and with it rename a state.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for count in range(fewest, min(fewest + _CHOICES, most + 1, len(few))):
            means = KMeans(count, n_init=4, random_state=rng.integers(2**31)).fit(few)
            scored = means.labels_[:_CELLS_SCORED]
            if np.ptp(scored) and (score := silhouette_score(distances, scored, metric="precomputed")) > best:
                large = np.bincount(means.labels_, minlength=count) > max(2, _SMALLEST * len(few))
                best, centres = score, means.cluster_centers_[large if large.any() else slice(None)]
    return np.unique(nearest_rows(cells, centres, 1)[:, 0], return_inverse=True)[1]


def _names(numbers: list[str], markers: pd.DataFrame | None) -> list[str]:
    """Such as "Gata4+ Sox17+". A gene names only the state that it marks best, so no two names are alike."""
    if markers is None:
        return numbers
    markers = markers[~markers["gene"].astype(str).str.match(_HOUSEKEEPING)]
    # A comma would split the name in a list of labels.
    markers = markers.assign(gene=[re.sub(r"[,/\s]+", "_", str(gene)) for gene in markers["gene"]])
    best = markers.sort_values("score", ascending=False, kind="stable").drop_duplicates("gene")
    genes = {name: best.loc[best["cluster"] == name, "gene"][:_GENES_IN_A_NAME] for name in numbers}
    return [" ".join(f"{gene}+" for gene in genes[name]) or name for name in numbers]
