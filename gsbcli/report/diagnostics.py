"""The sections that check the steps before the results: quality control, and training."""

from collections.abc import Mapping

import anndata as ad

from gsbcli.data import keys
from gsbcli.data.experiment import Condition
from gsbcli.model.fitted import Model
from gsbcli.pl.diagnostics import draw_training, qc_figure
from gsbcli.pl.style import short, spaced
from gsbcli.report.parts import PageSection, arms_table, of_arm, picture, recorded, table

_MOST_QC_TIMES, _MOST_INTERVALS, _MOST_NOTES = 30, 12, 10
_COUNTED = ("cells", "empty", "low_counts", "high_counts", "few_genes", "high_mito", "kept")


def qc_section(cells: ad.AnnData | None) -> PageSection:
    section = PageSection("qc", "Quality control")
    if cells is None or keys.PREPROCESSING not in cells.uns:
        section.absent = "`gsb preprocess` records quality control in its cells file."
        return section
    summary = cells.uns[keys.PREPROCESSING]
    qc, warnings = summary["qc"], [recorded(warning) for warning in summary["warnings"]]
    section.warnings = warnings[:_MOST_NOTES] + [f"And {len(warnings) - _MOST_NOTES} more."] * (
        len(warnings) > _MOST_NOTES
    )
    section.lead = f"{qc['kept'].sum():,} of {qc['cells'].sum():,} cells were kept."
    if cells.n_vars:
        caption = (
            "Cells removed by each rule, and the measures of those kept: quartiles, 1st and 99th percentiles."
        )
        caption += f" {_MOST_QC_TIMES} of {len(qc)} times are drawn and counted." * (len(qc) > _MOST_QC_TIMES)
        few = dict(summary) | {"qc": qc.iloc[spaced(range(len(qc)), _MOST_QC_TIMES)]}
        few["variance_ratio"] = summary["variance_ratio"][:100]
        figure = qc_figure(ad.AnnData(obs=cells.obs, uns={keys.PREPROCESSING: few}))
        section.pictures.append(picture("quality_control", figure, caption))
    else:
        section.lead += " The input had an embedding and no genes, so there was nothing to measure."
    rows = [(f"{row['time']:g}", *(int(row[name]) for name in _COUNTED)) for row in qc.to_dict("records")]
    section.tables.append(
        table("Cells at each time", ("time", *(n.replace("_", " ") for n in _COUNTED)), rows)
    )
    return section


def training_section(models: Mapping[Condition, Model]) -> PageSection:
    section = PageSection("training", "Training")
    histories = {
        arm: one.history for arm, one in models.items() if one.history is not None and len(one.history)
    }
    if not models:
        section.absent = "`gsb fit` makes the model, which holds its training curves."
    elif not histories:
        section.absent = (
            "This model is the Gaussian bridge alone. `gsb fit --trainer matching` trains networks on it."
        )
    else:
        section.lead = (
            "The loss on cells that were kept out of training. Below 1 is better than before training."
        )
        intervals = [
            (of_arm(arm and short(arm, 14), f"{start:g} to {end:g}"), rows)
            for arm, history in histories.items()
            for (start, end), rows in history.groupby(["start", "end"])
        ]
        caption = (
            "The loss at each check, relative to its value before training. Training stops once it no longer "
            "falls, and goes on from the best check with all cells."
        )
        caption += f" {_MOST_INTERVALS} of {len(intervals)} intervals are drawn." * (
            len(intervals) > _MOST_INTERVALS
        )
        section.pictures.append(
            picture("training", draw_training(dict(spaced(intervals, _MOST_INTERVALS))), caption)
        )
        gains = {
            arm: [
                (f"{row.start:g} to {row.end:g}", row.direction, row.step, _gain(row.held_out_loss))
                for row in history[history["final"]].itertuples()
            ]
            for arm, history in histories.items()
        }
        section.tables.append(
            arms_table("What training gained", ("interval", "direction", "steps", "gain"), gains)
        )
    return section


def _gain(loss: float) -> str:
    return f"{1 - loss:.1%} lower loss" if loss < 1 else "none beyond chance, so the untrained model was kept"
