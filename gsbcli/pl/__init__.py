"""Figures. The report is drawn by this same code.

Each function takes a result, its file, or a run's folder, and returns a matplotlib figure that shows itself
in a notebook and is saved with `savefig`. With `ax=`, it draws into your own figure, and suits its text to
the room there. None of them changes matplotlib's backend or rcParams.
"""

from gsbcli.pl.animation_figure import animation
from gsbcli.pl.cascade_figure import cascade
from gsbcli.pl.comparison_figure import comparison, conditions
from gsbcli.pl.composition_figure import composition
from gsbcli.pl.drivers_figure import drivers, trends
from gsbcli.pl.fates_figure import fates, fates_by_label
from gsbcli.pl.flow_figure import flow
from gsbcli.pl.lineage_figure import lineage
from gsbcli.pl.paths_figure import paths
from gsbcli.pl.populations_figure import populations
from gsbcli.pl.trace_figure import trace
from gsbcli.pl.transitions_figure import transitions
from gsbcli.pl.validation_figure import validation

__all__ = [
    "animation",
    "cascade",
    "comparison",
    "composition",
    "conditions",
    "drivers",
    "fates",
    "fates_by_label",
    "flow",
    "lineage",
    "paths",
    "populations",
    "trace",
    "transitions",
    "trends",
    "validation",
]


def __dir__() -> list[str]:
    return __all__
