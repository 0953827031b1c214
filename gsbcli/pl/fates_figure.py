"""Each cell's fate probabilities on the map, and their means by starting label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import anndata as ad
import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure

from gsbcli.analysis.genes.ancestry import OtherCells
from gsbcli.data import keys
from gsbcli.data.course import TimeCourse
from gsbcli.data.details import FatesDetails
from gsbcli.data.experiment import Condition
from gsbcli.io.artifacts.arms import split_arms
from gsbcli.io.artifacts.h5ad import fates_details
from gsbcli.pl.maps import arm_title, draw_background, draw_points, map_panels, point_size
from gsbcli.pl.palette import dot
from gsbcli.pl.panels import PAGE_WIDTH, Panels, Target, inches_of
from gsbcli.pl.plot_data import PlotData, labels_of
from gsbcli.pl.sources import Source, chosen, documented, only, open_result, plot_data, rows_as_course
from gsbcli.pl.style import INK, em_inches, percent, short, styled, text_inches

MOST_MAPS, MOST_LABELS = 12, 24
_MOST_CELLS, _LEAST_SHARE = 12_000, 0.001
_UNSURE = "#D9D5CC"
_PALE_TO_DARK = LinearSegmentedColormap.from_list("fates", [_UNSURE, "#6FB7DF", "#0072B2", "#1B1464"])


@dataclass(frozen=True)
class Fates:
    """Of one condition."""

    cells: TimeCourse
    probabilities: np.ndarray  # (cells, fates)
    weights: np.ndarray
    shares: pd.Series  # the mean probability, by name
    details: FatesDetails
    others: OtherCells | None  # the later cells, which files of formats 1 and 2 lack

    @property
    def word(self) -> str:
        return self.details.word


def read_fates(result: ad.AnnData, condition: str | None = None) -> dict[Condition, Fates]:
    return {arm: _of_arm(part) for arm, part in only(split_arms(result), condition).items()}


def _of_arm(result: ad.AnnData) -> Fates:
    details, values = fates_details(result), np.asarray(result.obsm[keys.FATES])
    weights = result.obs[keys.WEIGHT].to_numpy()
    shares = pd.Series(weights @ values / max(weights.sum(), 1e-300), details.labels)
    others = OtherCells(**stored) if (stored := result.uns.get(keys.ANCESTRY)) else None
    return Fates(rows_as_course(result), values, weights, shares, details, others)


def reached(arms: Mapping[Condition, Fates]) -> list[str]:
    """The fates that have a share to speak of in some condition, the likeliest first."""
    shares = pd.concat([one.shares for one in arms.values()], axis=1).max(axis=1)
    shares = shares.sort_values(ascending=False, kind="stable")
    return shares.index[shares >= min(_LEAST_SHARE, shares.max())].tolist()


@documented
def fates(
    fates: Source,
    *,
    fate: str | Sequence[str] | None = None,
    data: Source | None = None,
    basis: str | None = None,
    condition: str | None = None,
    seed: int = 0,
    ax: Target = None,
) -> Figure:
    """Draw each cell on the map in the colour of its likeliest fate, and paler where that is less sure.

    Parameters
    ----------
    fates
        From `gsbcli.fates`, or its file.
    fate
        Draw the probability of these fates instead, in a panel each. "all" takes the 12 likeliest
        (default: none).
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.fates(fates, data=cells).savefig("fates.pdf")
    """
    result = open_result(fates, "fates")
    arms, cells = read_fates(result.adata, condition), plot_data(result, data, basis, condition, seed)
    with styled(ax):
        if fate is None:
            return draw_likeliest(arms, cells, ax)
        known = [name for one in arms.values() for name in one.shares.index]
        every = isinstance(fate, str) and fate == "all" and fate not in known
        return draw_probabilities(
            arms, cells, reached(arms)[:MOST_MAPS] if every else chosen(fate, known, "fate"), ax
        )


def _placed(fates: Fates, data: PlotData, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and probabilities of the cells that are drawn."""
    rows = data.sample_rows(fates.cells, most)
    return data.points_of(fates.cells.take(rows), len(rows)).points, fates.probabilities[rows]


def draw_likeliest(arms: Mapping[Condition, Fates], data: PlotData, ax: Target = None) -> Figure:
    panels, names = map_panels(data, [arm_title(arm) for arm in arms], ax, 3), reached(arms)
    for axes, (arm, one) in zip(panels.axes, arms.items(), strict=True):
        points, values = _placed(one, data, _MOST_CELLS // len(arms))
        colours = np.array([to_rgb(data.palette[name]) for name in one.shares.index])[values.argmax(axis=1)]
        # The lead over the next fate: a cell that is torn between two has no colour.
        top = np.sort(np.column_stack([np.zeros(len(values)), values]), axis=1)
        lead = (top[:, -1:] - top[:, -2:-1]).clip(0, 1) ** 0.7
        draw_background(axes, data)
        size = point_size(axes, (len(points) + len(data.background)) // 2)
        if (
            len(one.details.starts) > 1
        ):  # then only the cells at the end are missing, whose fate is their label
            ended = data.drawn[arm].times == one.details.end
            draw_points(
                axes, data.points[arm][ended], size, c=data.palette.of(labels_of(data.drawn[arm])[ended])
            )
        draw_points(axes, points, size, c=(lead * colours + (1 - lead) * to_rgb(_UNSURE)).clip(0, 1))
    notes = {name: f" ({percent(one.shares[name])})" for name in names} if len(arms) == 1 else None
    handles, texts = data.palette.legend(names, notes)
    panels.legend([*handles, dot(_UNSURE)], [*texts, "undecided"], f"Likeliest {one.word}")
    return panels.figure


def draw_probabilities(
    arms: Mapping[Condition, Fates], data: PlotData, names: Sequence[str], ax: Target = None
) -> Figure:
    """A fate's conditions stand side by side."""
    titles = [
        f"{short(name, 24)} ({percent(one.shares.get(name, 0))})"
        + ("" if arm is None else f"\n{arm_title(arm)}")
        for name in names
        for arm, one in arms.items()
    ]
    columns = len(arms) * max(1, 4 // len(arms))
    panels = map_panels(data, titles, ax, columns, even=len(arms) == 1)
    for at, one in enumerate(arms.values()):
        points, values = _placed(one, data, _MOST_CELLS // (len(arms) * min(len(names), 3)))
        table = pd.DataFrame(values, columns=one.shares.index).reindex(columns=names, fill_value=0)
        for axes, name in zip(panels.axes[at :: len(arms)], names, strict=True):
            if len(points) < len(data.background) and (len(arms) > 1 or len(one.cells.snapshot_times) == 1):
                draw_background(axes, data)
            size = point_size(axes, (len(points) + len(data.background)) // 2)
            drawn = draw_points(axes, points, size, c=table[name], cmap=_PALE_TO_DARK, vmin=0, vmax=1)
    panels.colour_bar(drawn, f"{one.word} probability")
    return panels.figure


@documented
def fates_by_label(fates: Source, *, condition: str | None = None, ax: Target = None) -> Figure:
    """Draw the mean probability of each fate in per cent, by the label that cells start with.

    Parameters
    ----------
    fates
        From `gsbcli.fates`, or its file.
    {shared}

    Returns
    -------
    Figure

    Examples
    --------
    >>> gsbcli.pl.fates_by_label(fates).axes[0].get_xlabel()
    'fate'
    """
    with styled(ax):
        return draw_by_label(read_fates(open_result(fates, "fates").adata, condition), ax)


def _means_by_label(fates: Fates) -> pd.DataFrame:
    """Unlabelled cells have a row too."""
    labels = labels_of(fates.cells)
    codes, names = (
        np.where(labels.codes < 0, len(labels.categories), labels.codes),
        [*labels.categories, keys.UNLABELLED],
    )
    counts, masses = np.bincount(codes), np.bincount(codes, fates.weights).clip(min=1e-300)
    means = np.column_stack(
        [np.bincount(codes, fates.weights * column) / masses for column in fates.probabilities.T]
    )
    rows = np.sort(np.argsort(-counts, kind="stable")[: min(MOST_LABELS, np.count_nonzero(counts))])
    return pd.DataFrame(
        means[rows], [f"{short(names[row])} ({counts[row]:,})" for row in rows], fates.shares.index
    )


def draw_by_label(arms: Mapping[Condition, Fates], ax: Target = None) -> Figure:
    shown = set(reached(arms)[:MOST_LABELS])
    names = [
        name for name in dict.fromkeys(n for one in arms.values() for n in one.shares.index) if name in shown
    ]
    tables = [_means_by_label(one).reindex(columns=names, fill_value=0) for one in arms.values()]
    texts = [short(name) for name in names]
    longest, left = (
        max(map(text_inches, texts)),
        max(text_inches(row) for table in tables for row in table.index),
    )
    is_long = longest > 0.55
    size = (0.36 if is_long else 0.62) * len(names), 0.26 * max(map(len, tables))
    size = min(size[0], max(PAGE_WIDTH - left - 0.5, 0.24 * len(names))), size[1]
    panels = Panels(
        len(arms),
        ax,
        (max(size[0], 1.2), max(size[1], 0.8)),
        max(1, int(PAGE_WIDTH / (size[0] + left + 0.4))),
        left=max(left + 0.35, 0.75 * longest),
        below=0.5 + 0.72 * longest * is_long,
    )
    for axes, arm, table in zip(panels.axes, arms, tables, strict=True):
        width, height = inches_of(axes) / table.shape[::-1]
        points = 72 * min(em_inches(), 0.9 * height, 0.9 * width)
        # Where three digits do not fit, the colours speak alone.
        numbers = min(points, 72 * width / 1.9)
        axes.pcolormesh(
            table.to_numpy(), cmap="Blues", vmin=0, vmax=1, edgecolors="white", linewidth=min(1, 4 * height)
        )
        for (row, column), mean in np.ndenumerate(table.to_numpy()):
            if mean >= 0.005 and numbers >= 4.5:
                look: dict[str, Any] = {"color": "white" if mean > 0.55 else INK, "size": numbers}
                axes.text(
                    column + 0.5, row + 0.5, f"{100 * mean:.0f}", ha="center", va="center_baseline", **look
                )
        is_level = max(text_inches(text, points) for text in texts) < 0.95 * width
        slant: dict[str, Any] = {} if is_level else {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(np.arange(len(names)) + 0.5, texts, **slant)
        axes.set_yticks(np.arange(len(table)) + 0.5, table.index)
        axes.set(title=arm_title(arm), ylim=(len(table), 0))
        axes.tick_params(length=0, labelsize=points)
        axes.spines[:].set_visible(False)
    panels.label(next(iter(arms.values())).word, "start (cells)", thin_ticks=False)
    return panels.figure
