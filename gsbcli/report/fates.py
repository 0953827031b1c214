"""Each cell's fate probabilities, and their means by starting label."""

from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from gsbcli.data import keys
from gsbcli.io.artifacts.h5ad import details_of
from gsbcli.neighbours import subsample
from gsbcli.pl.style import INK, WIDTH, draw_points, panels, short
from gsbcli.report.parts import Section, picture, table
from gsbcli.report.scene import Scene

_MOST_MAPS, _MOST_LABELS, _MOST_CELLS = 12, 16, 2500
_LEAST_SHARE = 0.001
_PALE_TO_DARK = LinearSegmentedColormap.from_list("fates", ["#D9D3C4", "#56B4E9", "#0072B2", "#1B1464"])


def fate_shares(fates: ad.AnnData) -> pd.Series:
    """The mean probability of each fate, by its position, the largest first."""
    shares = np.average(fates.obsm[keys.FATES].to_numpy(), axis=0, weights=fates.obs[keys.WEIGHT])
    return pd.Series(shares).sort_values(ascending=False, kind="stable")


def fates_section(fates: ad.AnnData, scene: Scene | None) -> Section:
    made, shares = details_of(fates), fate_shares(fates)
    backward, names = made["end"] < made["starts"][0], made["labels"]
    word = "origin" if backward else "fate"
    reached = shares.index[shares >= min(_LEAST_SHARE, shares.max())].tolist()
    section = Section("fates", f"{word.title()}s")
    section.lead = (
        f"Each cell's probability of {'having had' if backward else 'having'} each label at time "
        f"{made['end']:g}, from {made['samples']:,} paths for each of {fates.n_obs:,} cells, "
        f"at noise {made['noise']:.3g}."
    )
    if scene is not None:
        caption = f"Starting cells, coloured by the probability of each {word}. The titles give the mean."
        caption += f" These are the {_MOST_MAPS} likeliest of {len(reached)}." * (len(reached) > _MOST_MAPS)
        section.pictures.append(
            picture(f"{word}s", _maps(fates, scene, shares[reached[:_MOST_MAPS]]), caption)
        )
    if fates.obs[keys.LABEL].notna().any():
        caption = f"The mean probability of each {word} in per cent, by the label that cells start with."
        caption += f" At most {_MOST_LABELS} of each are shown." * (len(names) > _MOST_LABELS)
        section.pictures.append(
            picture(f"{word}s_by_label", _by_label(fates, reached[:_MOST_LABELS], word), caption)
        )
    likeliest = np.bincount(fates.obsm[keys.FATES].to_numpy().argmax(axis=1), minlength=len(names))
    rows = [(short(names[code], 60), float(shares[code]), int(likeliest[code])) for code in reached]
    section.tables.append(
        table(f"All {word}s", (word, "mean probability", "cells for which it is likeliest"), rows)
    )
    return section


def _maps(fates: ad.AnnData, scene: Scene, shares: pd.Series) -> Figure:
    made, few = details_of(fates), subsample(fates.n_obs, _MOST_CELLS, scene.rng)
    few = scene.rng.permutation(few)  # so that no time point covers the others
    points = scene.project(np.asarray(fates.obsm[made["use_rep"]])[few], fates.obs[keys.TIME].to_numpy()[few])
    values = fates.obsm[keys.FATES].to_numpy()[few]
    figure, grid = panels(len(shares), 4, 2.6 if len(shares) < 4 else 2.1, sharex=True, sharey=True)
    for axes, (code, share) in zip(grid, shares.to_dict().items(), strict=True):
        scene.draw_frame(axes, f"{short(made['labels'][code], 22)} ({share:.{int(share < 0.01)}%})")
        axes.set(xlim=scene.observed_limits[0], ylim=scene.observed_limits[1])
        drawn = draw_points(axes, points, c=values[:, code], cmap=_PALE_TO_DARK, vmin=0, vmax=1)
    figure.colorbar(drawn, ax=grid, label="probability", shrink=0.7, aspect=25, pad=0.02)
    figure.supxlabel(scene.axis_names[0], fontsize="medium")
    figure.supylabel(scene.axis_names[1], fontsize="medium")
    return figure


def _by_label(fates: ad.AnnData, codes: list[int], word: str) -> Figure:
    labels, weights = fates.obs[keys.LABEL], fates.obs[keys.WEIGHT].to_numpy()
    counts = labels.value_counts()
    counts = counts[counts > 0].head(_MOST_LABELS).sort_index()
    codes, names = sorted(codes), details_of(fates)["labels"]
    values = fates.obsm[keys.FATES].to_numpy()[:, codes]
    members = [(labels == label).to_numpy() for label in counts.index]
    means = np.array([weights[own] @ values[own] / max(weights[own].sum(), 1e-300) for own in members])
    slanted = len(codes) > 6 or max(len(names[code]) for code in codes) > 10
    size = min(WIDTH, 3 + 0.8 * len(codes)), 0.9 + 1.1 * slanted + 0.32 * len(counts)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot()
    axes.pcolormesh(means, cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=1)
    for (row, column), mean in np.ndenumerate(means):
        if mean >= 0.005:
            colour = "white" if mean > 0.55 else INK
            axes.text(column + 0.5, row + 0.5, f"{100 * mean:.0f}", ha="center", va="center", color=colour)
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(np.arange(len(codes)) + 0.5, [short(names[code]) for code in codes], **slant)
    axes.set_yticks(np.arange(len(counts)) + 0.5, [f"{short(name)} ({n:,})" for name, n in counts.items()])
    axes.set(xlabel=word, ylabel="start (cells)", ylim=(len(counts), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure
