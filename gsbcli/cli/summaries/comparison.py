"""What differs between the arms."""

from gsbcli.analysis.comparison.shares import ALL
from gsbcli.analysis.comparison.tables import Comparison
from gsbcli.cli.console import show_table

_GENES_SHOWN = 8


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
