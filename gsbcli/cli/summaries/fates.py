"""Fates, and what is made from them."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.cli.console import show_table
from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.log import logger


def show_fates(fates: ad.AnnData) -> None:
    details = details_of(fates)
    noise, others = details["noise"], details.get("sensitivity", [])
    shares = {noise: keys.FATES}
    shares |= zip(
        [one["noise"] for one in others], (keys.FATES_LOWER_NOISE, keys.FATES_HIGHER_NOISE), strict=False
    )
    means = [np.average(fates.obsm[key], axis=0, weights=fates.obs[keys.WEIGHT]) for key in shares.values()]
    show_table(
        f"{'Origins' if details['end'] < details['starts'][0] else 'Fates'} at time {details['end']:g} of "
        f"{fates.n_obs:,} cells, {details['samples']} paths each:",
        ("label", *(f"share at noise {level:.3g}" for level in shares)),
        [row for row in zip(details["labels"], *means, strict=True) if any(row[1:])],
    )
    for other in others:
        logger.info(
            f"At noise {other['noise']:.3g}, a cell's probabilities move by "
            f"{other['mean_total_variation']:.2f} on "
            f"average, and {other['share_with_other_top_fate']:.0%} change their likeliest label."
        )
    logger.info(
        f"These figures assume noise {noise:.3g}, which snapshots do not determine. Low noise is "
        "overconfident.\n--sensitivity shows how much they move, and "
        "`gsb validate --clone-key` can choose it."
    )


def show_drivers(ranking: pd.DataFrame) -> None:
    top = ranking.groupby("fate", sort=False)["gene"].agg(lambda names: ", ".join(names[:8]))
    show_table("Genes that go most with each fate (association, not cause):", ("fate", "genes"), top.items())


def show_perturbation(effects: pd.DataFrame) -> None:
    shown, first = effects.loc[:, "fate":"change_high"], effects.iloc[0]
    show_table(
        f"Shares at time {first['end']:g}, with 95% intervals for the change:",
        list(shown),
        shown.itertuples(index=False),
    )
    logger.info(f"This is the model's extrapolation at noise {first['noise']:.3g}, not causal evidence.")


def show_clones(result: dict[str, Any]) -> None:
    counts = result["n_clones"]
    show_table(
        "\nBrier score of fates against sister cells (lower is better):",
        ("noise", f"on {counts['choosing']} clones that choose", f"on {counts['scoring']} others"),
        [*(score.values() for score in result["scores"]), ("control", None, result["control_brier"])],
    )
    logger.info(f"Recommended noise: {result['recommended_noise']:g}. Verdict: {result['verdict']}.")
    tried = [score["noise"] for score in result["scores"]]
    if len(tried) > 1 and result["recommended_noise"] in (min(tried), max(tried)):
        logger.info("That is an end of the range tried; --noises takes others.")
