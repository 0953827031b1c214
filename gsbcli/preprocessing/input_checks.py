"""Check the request, and what the user brought beside the genes: times, groups and an embedding to keep."""

from collections.abc import Sequence

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.config.inputs import DataSettings, InputSettings, PreprocessSettings
from gsbcli.data import keys
from gsbcli.errors import UsageError, listing, near_match
from gsbcli.io.cells import labels_of
from gsbcli.log import warn
from gsbcli.preprocessing.batches import import_harmony

_NEARLY_ALL = 0.95


def check_times(times: np.ndarray) -> None:
    if np.nanmin(times) == np.nanmax(times):
        raise UsageError(
            f"All cells are at one time point ({np.nanmin(times):g}), and a time course needs at least two.\n"
            "Check `time_key=`, or give one input for each time with `times=`."
        )


def check_steps(settings: InputSettings) -> None:
    """What can be refused before anything is read."""
    rep, steps = settings.data.use_rep, settings.preprocess
    if steps.batch_key and rep == keys.EXPRESSION:
        raise UsageError(
            "`batch_key=` corrects an embedding, not the genes, so it cannot go with `use_rep=X`."
        )
    if steps.umap and rep in (keys.EXPRESSION, keys.UMAP):
        raise UsageError(f"`umap=True` needs principal components or a latent space, not `use_rep={rep}`.")
    if steps.batch_key:
        import_harmony()


def check_own_pca(kept_embedding: str | None, steps: PreprocessSettings) -> None:
    for name in ("regress_out", "exclude_genes"):
        if kept_embedding and getattr(steps, name):
            raise UsageError(
                f"`{name}=` changes the principal components that gsb computes from genes, so it cannot go "
                f"with a ready embedding (`use_rep={kept_embedding}`)."
            )


def check_columns(obs: pd.DataFrame, settings: InputSettings) -> None:
    labels_of(obs, settings.data.label_key, "label_key")
    labels_of(obs, settings.preprocess.batch_key, "batch_key")
    for argument in ("condition_key", "replicate_key"):
        key = getattr(settings.data, argument)
        if (groups := labels_of(obs, key, argument)) is not None and len(groups.categories) == 1:
            warn(f"`{argument}={key!r}` has the one value {groups.categories[0]!r}, so it parts no cells.")


def check_spread(variances: np.ndarray, names: Sequence[object] | np.ndarray) -> None:
    """Warn if one or two columns set all the distances between cells. They are often ids or raw scatter."""
    order = np.argsort(-variances)
    for count in (1, 2):
        share = variances[order[:count]].sum() / (variances.sum() or 1)
        if len(variances) > 2 * count and share > _NEARLY_ALL:
            warn(
                f"{share:.0%} of the variance lies in {listing(names[at] for at in order[:count])}, so the "
                f"other {len(variances) - count:,} columns hardly count. If that is not the biology, leave "
                "out what outweighs them, or put all columns on one scale."
            )
            return


def embedding_to_keep(adata: ad.AnnData, settings: DataSettings, has_genes: bool) -> str | None:
    """None where a PCA is to be made."""
    key = settings.use_rep
    if has_genes and key in (None, keys.EXPRESSION):
        return key
    if key is None and keys.PCA not in adata.obsm:
        raise UsageError(
            f"The input has no genes and no {keys.PCA}. Name an embedding with `use_rep=`; "
            f"it has: {listing(adata.obsm)}."
        )
    key = key or keys.PCA
    if key not in adata.obsm:
        raise UsageError(
            f"The input has no embedding {key!r} (`use_rep=`).{near_match(key, adata.obsm)} "
            f"It has: {listing(adata.obsm)}."
        )
    return key
