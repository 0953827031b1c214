"""The genes that go with each fate, and their trends along it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gsbcli.errors import GsbError
from gsbcli.io.artifacts.csv_files import sibling_path
from gsbcli.pl.style import BLUE, COLOURS, GREY, panels, short
from gsbcli.report.parts import Section, picture, table

_MOST_FATES, _GENES, _TREND_GENES = 12, 10, 4
_SIGNIFICANT = 0.05
_SYMBOL_LENGTH = 11  # longer names, such as Ensembl ids, need more room
_DASHES = ("solid", "dashed", "dashdot", "dotted")


def drivers_section(path: Path, likeliest_first: list[str]) -> Section:
    section = Section("drivers", "Drivers and trends")
    section.lead = (
        "Genes whose expression goes with a fate, within time points. This is association, not cause."
    )
    top = _read(path, lambda rows: rows["rank"] <= _GENES)
    present = list(dict.fromkeys(top["fate"]))
    if not present:
        raise GsbError(f"{path} has no rows. Make it again with `gsb drivers`.")
    fates = list(dict.fromkeys([*(fate for fate in likeliest_first if fate in present), *present]))[
        :_MOST_FATES
    ]
    by_fate = {fate: top[top["fate"] == fate].head(_GENES) for fate in fates}
    caption = f"The top genes of each fate. Hollow points are not significant (corrected p ≥ {_SIGNIFICANT})."
    caption += f" These are {_MOST_FATES} of {len(present)} fates." * (len(present) > _MOST_FATES)
    section.pictures.append(picture("drivers", _ranking(by_fate), caption))

    wanted = [(fate, gene) for fate, rows in by_fate.items() for gene in rows["gene"][:_TREND_GENES]]
    trends = pd.DataFrame()
    if (second := sibling_path(path, "trends")).is_file():
        trends = _read(second, lambda rows: pd.MultiIndex.from_frame(rows[["fate", "gene"]]).isin(wanted))
    if len(trends):
        caption = "The expected expression of the top genes, along the paths that reach each fate."
        section.pictures.append(picture("trends", _trends(trends, fates), caption))
    else:
        section.absent = "The trends are missing. `gsb drivers` writes them beside the ranking."
    rows = [
        (short(fate, 60), short(row.gene, 60), row.correlation, row.effect, row.q_value)
        for fate, genes in by_fate.items()
        for row in genes.itertuples()
    ]
    section.tables.append(
        table("The top genes", ("fate", "gene", "correlation", "effect", "corrected p"), rows)
    )
    return section


def _read(path: Path, keep: Callable[[pd.DataFrame], "pd.Series | np.ndarray"]) -> pd.DataFrame:
    """In blocks, as there may be millions of rows. Names lose the apostrophe that guards spreadsheets."""
    blocks, names = [], ("fate", "gene")
    try:
        with pd.read_csv(
            path, dtype=dict.fromkeys(names, str), keep_default_na=False, chunksize=200_000
        ) as file:
            for block in file:
                for name in names:
                    block[name] = block[name].str.replace(r"^'(?=\s*[=+@-]|[\t\r])", "", regex=True)
                blocks.append(block[keep(block)].astype({c: float for c in block if c not in names}))
        return pd.concat(blocks)
    except (KeyError, TypeError, ValueError) as error:
        raise GsbError(
            f"{path} is damaged or was edited ({error}). Make it again with `gsb drivers`."
        ) from error


def _ranking(by_fate: dict[str, pd.DataFrame]) -> Figure:
    longest = max(rows["gene"].str.len().max() for rows in by_fate.values())
    figure, grid = panels(len(by_fate), 4 if longest <= _SYMBOL_LENGTH else 3, 2.2, sharex=True)
    for axes, (fate, rows) in zip(grid, by_fate.items(), strict=True):
        places = np.arange(len(rows))
        axes.hlines(places, 0, rows["correlation"], GREY, linewidth=1, zorder=1)
        fill = np.where(rows["q_value"] < _SIGNIFICANT, BLUE, "white").tolist()
        axes.scatter(rows["correlation"], places, facecolors=fill, edgecolors=BLUE)
        axes.set_yticks(places, [short(gene, 20) for gene in rows["gene"]], style="italic")
        axes.set(title=short(fate, 22), ylim=(len(rows) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
    grid[0].set_xlim(min(0, *(rows["correlation"].min() for rows in by_fate.values())), None)
    figure.supxlabel("correlation with the fate's probability", fontsize="medium")
    return figure


def _trends(trends: pd.DataFrame, fates: list[str]) -> Figure:
    columns = [name for name in trends.columns if name.startswith("time_")]
    times = [float(name.removeprefix("time_")) for name in columns]
    fates = [fate for fate in fates if (trends["fate"] == fate).any()]
    figure, grid = panels(len(fates), 4, 2.2, sharex=True)
    for axes, fate in zip(grid, fates, strict=True):
        rows = trends[trends["fate"] == fate].head(_TREND_GENES)
        lines = [
            axes.plot(times, values, color=colour, linestyle=dashes)[0]
            for values, colour, dashes in zip(rows[columns].to_numpy(), COLOURS, _DASHES, strict=False)
        ]
        axes.set_title(short(fate, 22))
        low, high = axes.get_ylim()
        across = 2 if rows["gene"].str.len().max() <= _SYMBOL_LENGTH else 1
        axes.set_ylim(low, high + 0.7 / across * (high - low))  # room for the legend
        look = {"prop": {"style": "italic", "size": 8}, "columnspacing": 0.8, "borderaxespad": 0}
        legend = axes.legend(
            lines, ["gene"] * len(lines), loc="upper left", ncols=across, handletextpad=0.4, **look
        )
        for text, gene in zip(legend.get_texts(), rows["gene"], strict=True):
            text.set_text(short(gene, 20))
    figure.supxlabel("time", fontsize="medium")
    figure.supylabel("log-normalised expression", fontsize="medium")
    return figure
