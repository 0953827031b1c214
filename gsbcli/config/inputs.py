"""Settings for reading cells and preprocessing them."""

from gsbcli.config.section import Count, Section


class DataSettings(Section):
    """Where a file keeps its times, labels and embedding."""

    time_key: str | None = None
    label_key: str | None = None
    use_rep: str | None = None
    n_dims: Count | None = None
    time_map: dict[str, float] = {}  # noqa: RUF012
    drop_times: tuple[str, ...] = ()


class PreprocessSettings(Section):
    n_top_genes: Count = 4000
    n_components: Count = 30
