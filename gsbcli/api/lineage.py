"""The lineage graph: which label turns into which."""

from collections.abc import Mapping, Sequence
from typing import Any

from anndata import AnnData

from gsbcli.analysis.lineage.description import describe_lineage
from gsbcli.analysis.lineage.inference import pooled
from gsbcli.api.experiment import LineageSource, experiment_of, lineage_of
from gsbcli.api.parameters import documented
from gsbcli.api.printing import LineageContent
from gsbcli.api.session import session
from gsbcli.config.loading import ConfigSource
from gsbcli.data import keys
from gsbcli.data.names import labels_named
from gsbcli.errors import UsageError
from gsbcli.io.artifacts.record import make_record
from gsbcli.io.cells import check_snapshots
from gsbcli.transport.couplings import terminal_codes


@documented
def lineage(
    model: AnnData,
    *,
    terminal: str | Sequence[str] | None = None,
    lineage: LineageSource | None = None,
    time_key: str | None = None,
    time_map: Mapping[str, float] | None = None,
    drop_times: str | float | Sequence[str | float] | None = None,
    label_key: str | None = None,
    condition_key: str | None = None,
    condition: str | None = None,
    shared_start: bool | None = None,
    use_rep: str | None = None,
    n_dims: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    config: ConfigSource = None,
) -> dict[str, Any]:
    """Find which label turns into which, and when. Fates follow this graph, and all arms share it.

    Parameters
    ----------
    model
        Cells, from `preprocess` or any AnnData with an embedding, times and labels; or a model from `fit`.
        The arguments that read cells are for cells only.
    lineage
        Describe these edges, in place of finding them: a lineage file, or (from, to) pairs (default: none).
    condition
        Find the graph of this arm alone (default: of all arms together).
    {shared}

    Returns
    -------
    dict
        What a lineage file holds. Each of the `edges` has `from`, `to`, its `support` under resampling, and
        the `start` and `end` of the conversion. `terminal`, `initial` and `no_sampled_ancestor` list labels.
        `unexplained` says where a share changed with no conversion to explain it, and by what `factor`.

    Examples
    --------
    >>> graph = gsbcli.lineage(cells)
    >>> graph["terminal"]
    ['muscle', 'neuron', 'skin']
    >>> graph["edges"] = [edge for edge in graph["edges"] if edge["to"] != "skin"]
    >>> float(gsbcli.fates(cells, lineage=graph).obsm["gsb_fates"]["skin"].max())
    0.0
    """
    with session(locals(), "fates", "data") as settings:
        experiment = experiment_of(model, settings)
        first = next(iter(experiment.arms.values()))
        asked = settings.fates.or_as_fitted(first.record)
        first.require_time_course("lineage")
        if (graph := lineage_of(experiment, asked, settings.seed)) is None:
            raise UsageError(
                "A lineage graph needs cell labels, and there are none. Give `label_key=` where the cells "
                "are read; `gsbcli.annotate` can make labels."
            )
        course = pooled([arm.course for arm in experiment.arms.values()])
        check_snapshots(course)
        terminal_codes(terminal := labels_named(asked.terminal, course.label_names), course.label_names)
        if len(set(course.times[course.label_codes < len(course.label_names)])) < 2:
            raise UsageError("A lineage graph needs labelled cells at two or more times. Check `label_key=`.")
        sections = {
            "data": settings.data,
            "fates": asked.model_dump(include={"terminal", "lineage"}, mode="json"),
        }
        read = {"label_key": first.details.label_key, "time_key": first.details.time_key}
        record = make_record(
            "lineage", settings.seed, sections, use_rep=course.rep, n_dims=course.n_dims, **read
        )
        return LineageContent(describe_lineage(course, graph.ending_at(terminal)) | {keys.RECORD: record})
