"""Where chosen cells came from and what they become, as a weight on every observed cell."""

import anndata as ad
import numpy as np
import pandas as pd

from gsbcli.analysis.fates.estimators import couplings_of
from gsbcli.analysis.prediction.starting_cells import start_time, starting_cells
from gsbcli.config.analyses import FatesSettings, TraceSettings
from gsbcli.config.section import Runtime
from gsbcli.data import keys
from gsbcli.data.experiment import Arm
from gsbcli.errors import listing
from gsbcli.io.artifacts.h5ad import set_record
from gsbcli.io.artifacts.provenance import about_arm
from gsbcli.io.artifacts.record import make_record
from gsbcli.log import warn


def trace_cells(
    arm: Arm, settings: TraceSettings, fates: FatesSettings, encoding: str | None, runtime: Runtime
) -> ad.AnnData:
    """The ancestors and descendants of Waddington-OT (Schiebinger et al. 2019), from the fates' couplings."""
    arm.require_time_course("trace")
    course, start = arm.course, start_time(arm, settings.start)
    chosen = course.names[course.rows_at(start)].isin(
        starting_cells(course, [start], settings, encoding).names
    )
    couplings, times, weights = couplings_of(arm, fates, runtime), course.snapshot_times, 1.0 * chosen
    found = couplings.pull(weights, start, times[0]) | couplings.push(weights, start, times[-1])
    masses = np.zeros(len(course.times))
    for time, own in (found | {start: weights}).items():
        masses[course.times == time] = own / (own.sum() or 1)
    if empty := [time for time in sorted(found) if not found[time].any()]:
        warn(f"No sampled cell at time {listing(empty)} is of these cells' line, so the weights there are 0.")
    obs = {keys.TIME: course.times, keys.LABEL: course.labels, keys.MASS: masses}
    adata = ad.AnnData(
        obs=pd.DataFrame({key: one for key, one in obs.items() if one is not None}, course.names),
        obsm=course.embeddings,
    )
    details = about_arm(arm).but(start=start, subset=not chosen.all(), noise=couplings.cost.noise)
    set_record(
        adata, make_record("trace", runtime.seed, {"trace": settings, "fates": fates}, **details.stored())
    )
    return adata
