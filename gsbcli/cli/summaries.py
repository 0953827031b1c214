"""What the console shows of each result, arm by arm."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.analysis.comparison.shares import ALL
from gsbcli.analysis.comparison.tables import Comparison
from gsbcli.analysis.evaluation.distances import MEASURES
from gsbcli.analysis.evaluation.verdicts import overall
from gsbcli.analysis.genes.false_discovery import SIGNIFICANT
from gsbcli.cli.console import show_table
from gsbcli.data import keys
from gsbcli.data.details import Details, FatesDetails, OtherNoise
from gsbcli.data.experiment import Condition
from gsbcli.errors import listing
from gsbcli.io.artifacts.arms import COLUMN, split_contents
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.log import logger, warn

_LEAST_SHOWN = 5e-5
_GENES_SHOWN = 8


def arms_in(result: Any) -> dict[Any, Any]:
    """Of a table, or the content of a YAML artifact."""
    if not isinstance(result, pd.DataFrame):
        return split_contents(result)
    if COLUMN not in result:
        return {None: result}
    return {name: table.drop(columns=COLUMN) for name, table in result.groupby(COLUMN, sort=False)}


def show_arms(arms: Mapping[Condition, Any], show: Callable[[Any], None]) -> None:
    for name, arm in arms.items():
        if name is not None:
            logger.info(f"\nCondition {name!r}")
        show(arm)


def show_qc(cells: ad.AnnData) -> None:
    from gsbcli.preprocessing.qc import RULES

    if not cells.n_vars:
        return
    qc, columns = cells.uns[keys.PREPROCESSING]["qc"], ["cells", *RULES, "kept"]
    rows = [[time, *map(int, row)] for time, row in qc[columns].iterrows()]
    rows.append(["all", *map(int, qc[columns].sum())])
    show_table("Cells removed by each QC rule", ["time", *(n.replace("_", " ") for n in columns)], rows)


def show_lineages(cells: ad.AnnData) -> None:
    from gsbcli.annotation.clusters import NAMES

    method = details_of(cells).annotation.get("embedding")
    counts = cells.obs.groupby([keys.BRANCH, keys.SUBBRANCH], observed=True).size()
    source = f", from k-means on a {NAMES[method]} embedding" if method else ""
    rows = [(*pair, count) for pair, count in counts.items()]
    show_table(f"Lineages{source}:", ("branch", "sub-branch", "cells"), rows)


def show_normality(moments: Mapping[str, Any]) -> None:
    rows = []
    for snapshot in moments["snapshots"]:
        distances = np.array(snapshot["normality"]["ks_distance"])
        beyond = f"{(distances > snapshot['normality']['ks_chance']).sum()} of {len(distances)}"
        worst = distances.max(), distances.argmax() + 1
        rows.append((snapshot["time"], snapshot["n_cells"], np.median(distances), *worst, beyond))
    show_table(
        "Distance of the components from Gaussian (Kolmogorov-Smirnov; 0 is Gaussian):",
        ("time", "cells", "median", "largest", "in component", "beyond chance"),
        rows,
    )


def show_prior(prior: Mapping[str, Any]) -> None:
    shown = ("start", "end", "noise", "sigma_star_squared", "bures_wasserstein_distance")
    show_table(
        f"Gaussian bridges under the {prior['reference']['name']} reference:",
        [key.replace("_", " ") for key in shown],
        [[interval[key] for key in shown] for interval in prior["intervals"]],
    )


def show_training(model: ad.AnnData) -> None:
    if keys.HISTORY not in model.uns:
        return
    show_arms(arms_in(model.uns[keys.HISTORY]), partial(_show_gains, details=details_of(model)))


def _show_gains(history: pd.DataFrame, details: Details) -> None:
    on_bridge = details.gaussian_prior and details.trainer != "score"
    start = "the Gaussian bridge" if on_bridge else "the untrained model"
    rows = [
        (
            f"{row.start:g} to {row.end:g}",
            row.direction,
            row.step,
            f"{1 - row.held_out_loss:.1%} lower loss"
            if row.held_out_loss < 1
            else f"none beyond chance: kept {start}",
        )
        for row in history[history["final"]].itertuples()
    ]
    show_table(
        f"What training gained on held-out cells, against {start}:",
        ("interval", "direction", "steps", "gain"),
        rows,
    )


def show_times(entries: Sequence[Mapping[str, Any]]) -> None:
    for entry in entries:
        when = (
            f"Times {listing(entry['pooled_times'])}"
            if "pooled_times" in entry
            else f"Time {entry['time']:g}"
        )
        rows = {"prediction": entry["at_control_size"]} | entry["controls"]
        labels = entry["labels"] or {}
        shares = {"prediction": labels.get("total_variation")} | labels.get("controls", {})
        show_table(
            f"\n{when}, {'seen' if entry['seen_in_training'] else 'not seen'} in training. "
            f"W1 {entry['w1']:.4g} and energy {entry['energy']:.4g} on {entry['n_predicted']:,} predicted "
            f"and {entry['n_observed']:,} observed cells.\nLower is better, and W_eps and energy can be "
            f"negative; {entry['at_control_size']['n_cells']:,} cells a side:",
            ("", "W1", "W2", f"W_eps ({entry['epsilon']:g})", "energy", *["labels"] * bool(labels)),
            [
                (
                    name.replace("_", " "),
                    *(figures[key] for key in MEASURES),
                    *[shares.get(name)] * bool(labels),
                )
                for name, figures in rows.items()
            ],
        )
        if labels:
            accuracy = labels["classifier_accuracy"]
            checked = "" if accuracy is None else f"; the classifier's own accuracy is {accuracy:.0%}"
            logger.info(f"'labels' is how far the composition differs, in total variation{checked}.")
        logger.info(f"Verdict: {entry['verdict']}.")
    if len(entries) > 1:
        logger.info("\nVerdict on all times: {}. {}".format(*overall(entries)))


def show_validation(result: Mapping[str, Any]) -> None:
    show_times(result["times"])
    if len(result["noises"]) > 1:
        show_table(
            "\nMean over the left-out times (snapshots say little about the noise):",
            ("noise", "W1", "energy"),
            [(level["noise"], level["w1"], level["energy"]) for level in result["noises"]],
        )


def show_fates(details: FatesDetails) -> None:
    others, paths = details.sensitivity, details.samples
    if clones := details.clones:
        logger.info(
            # A poor verdict has already come first, as a warning.
            f"{clones.verdict + ' ' if clones.beats_composition else ''}Skill on held-out clones is "
            f"{clones.skill:.2f}, where the composition has 0. Without the other clones it is "
            f"{clones.skill_without_clones:.2f}, so the gain is {clones.gain:.2f} "
            f"(standard error {clones.standard_error:.2f})."
        )
    levels: list[FatesDetails | OtherNoise] = [details, *others]
    rows = zip(details.labels, *(level.shares for level in levels), strict=True)
    show_table(
        f"{details.word.title()}s at time {details.end:g}, "
        f"{f'{paths} paths each' if paths else 'from couplings'}:",
        ("label", *(f"share at noise {level.noise:.3g}" for level in levels)),
        [(label, *np.round(shares, 4).tolist()) for label, *shares in rows if max(shares) >= _LEAST_SHOWN],
    )
    for other in others:
        logger.info(
            f"At noise {other.noise:.3g}, a cell's probabilities move by "
            f"{other.mean_total_variation:.2f} on "
            f"average, and {other.share_with_other_top_fate:.0%} change their likeliest label."
        )
    logger.info(
        f"These figures assume noise {details.noise:.3g}, which snapshots do not determine.\n"
        "--sensitivity shows how much they move, and `gsb validate --clone-key` can choose it."
    )


def show_drivers(ranking: pd.DataFrame) -> None:
    top = ranking.groupby("fate", sort=False)["gene"].agg(lambda names: ", ".join(names[:8]))
    show_table("Genes that go most with each fate (association, not cause):", ("fate", "genes"), top.items())


def show_commitment(table: pd.DataFrame) -> None:
    if not len(table):
        logger.info("No label turns into two or more others, so no branch is decided.")
        return
    show_table(
        "When half of a branch's ancestors are committed to it, and the snapshots that this lies between:",
        list(table),
        table.astype(object).where(table.notna(), None).itertuples(index=False),
    )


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


def show_comparison(result: Comparison) -> None:
    shares, distances, genes = result
    if len(shares):
        shown = ["condition", "fate", "baseline_share", "share", "difference", "low", "high"]
        show_table(
            f"Fates of the first snapshot's cells against {shares['baseline'].iloc[0]!r}, with 95% "
            "intervals:",
            [name.replace("_", " ") for name in shown],
            shares.loc[shares["start_label"] == ALL, shown].round(3).itertuples(index=False),
        )
    if len(distances):
        show_table(
            "\nEnergy distance from the baseline:",
            ("condition", "time", "distance", "low", "high", "between replicates"),
            distances.drop(columns=["baseline", "interval_from"]).itertuples(index=False),
        )
    if len(genes):
        top = genes.groupby("condition", sort=False)["gene"].agg(
            lambda names: ", ".join(names[:_GENES_SHOWN])
        )
        show_table("\nGenes whose course differs most:", ("condition", "genes"), top.items())
    if len(by_label := result.genes_by_label):
        found = by_label[by_label["q_value"] < SIGNIFICANT].groupby(["condition", "label"], sort=False)[
            "gene"
        ]
        rows = [(*names, len(own), ", ".join(own[:_GENES_SHOWN])) for names, own in found]
        if rows:
            title = f"\nGenes that respond within a label, at q < {SIGNIFICANT}:"
            show_table(title, ("condition", "label", "genes", "the clearest"), rows)
        else:
            logger.info(f"Within the labels, no gene responds at q < {SIGNIFICANT}.")


def show_trace(obs: pd.DataFrame) -> None:
    rows = []
    for time, own in obs.groupby(keys.TIME):
        masses = own[keys.MASS]
        shares = masses.groupby(own[keys.LABEL], observed=True).sum() if keys.LABEL in own else masses[:0]
        main = ", ".join(
            f"{label} {share:.0%}" for label, share in shares.nlargest(4).items() if share > 0.005
        )
        rows.append((time, round(1 / np.square(masses).sum()) if masses.any() else 0, main))
    show_table("Where the weight lies:", ("time", "on about this many cells", "main labels"), rows)
