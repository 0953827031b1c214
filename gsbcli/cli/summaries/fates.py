"""Fates, and what is made from them."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.cli.console import show_table
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.log import logger, warn

_LEAST_SHOWN = 5e-5


def show_fates(fates: ad.AnnData) -> None:
    details = details_of(fates)
    others, paths = details.get("sensitivity", []), details["samples"]
    if clones := details.get("clones"):
        logger.info(
            # A poor verdict has already come first, as a warning.
            f"{clones['verdict'] + ' ' if clones['beats_composition'] else ''}Skill on held-out clones is "
            f"{clones['skill']:.2f}, where the composition has 0. Without the other clones it is "
            f"{clones['skill_without_clones']:.2f}, so the gain is {clones['gain']:.2f} "
            f"(standard error {clones['standard_error']:.2f})."
        )
    levels = [details, *others]
    rows = zip(details["labels"], *(level["shares"] for level in levels), strict=True)
    show_table(
        f"{'Origins' if details['end'] < details['starts'][0] else 'Fates'} at time {details['end']:g} of "
        f"{fates.n_obs:,} cells, {f'{paths} paths each' if paths else 'from couplings'}:",
        ("label", *(f"share at noise {level['noise']:.3g}" for level in levels)),
        [(label, *np.round(shares, 4).tolist()) for label, *shares in rows if max(shares) >= _LEAST_SHOWN],
    )
    for other in others:
        logger.info(
            f"At noise {other['noise']:.3g}, a cell's probabilities move by "
            f"{other['mean_total_variation']:.2f} on "
            f"average, and {other['share_with_other_top_fate']:.0%} change their likeliest label."
        )
    logger.info(
        f"These figures assume noise {details['noise']:.3g}, which snapshots do not determine.\n"
        "--sensitivity shows how much they move, and `gsb validate --clone-key` can choose it."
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
    if not result["beats_composition"]:
        warn(f"On {counts['scoring']:,} held-out clones, {result['verdict']}.")
    show_table(
        "\nBrier score of fates against sister cells (lower is better):",
        ("noise", f"on {counts['choosing']} clones that choose", f"on {counts['scoring']} others"),
        [*(score.values() for score in result["scores"]), ("control", None, result["control_brier"])],
    )
    logger.info(f"Recommended noise: {result['recommended_noise']:g}. Verdict: {result['verdict']}.")
    tried = [score["noise"] for score in result["scores"]]
    if len(tried) > 1 and result["recommended_noise"] in (min(tried), max(tried)):
        logger.info("That is an end of the range tried; --noises takes others.")
