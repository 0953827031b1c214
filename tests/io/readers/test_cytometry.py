import anndata as ad
import numpy as np
import pandas as pd
import pytest

import gsbcli
from gsbcli.config.inputs import DataSettings
from gsbcli.data.projection import Projection
from gsbcli.errors import GsbWarning
from gsbcli.preprocessing.new_cells import project_cells

RNG = np.random.default_rng(0)
MARKERS = ["CD45", "CD3", "CD4", "CD8a", "CD19", "Ki67", "HLA-DR", "IgD"]
OBS = pd.DataFrame({"day": np.repeat([0, 2], 40)}, [f"c{n}" for n in range(80)])
FLOW = pd.DataFrame(RNG.lognormal(6, 1.2, (80, 8)) - 150, OBS.index, MARKERS).round(2)
IONS = pd.DataFrame(RNG.poisson(RNG.lognormal(2, 2, (80, 8))), OBS.index, MARKERS)
SCATTER = ["FSC-A", "FSC.H", "SSC-B-A", "Time", "Zombie NIR-A"]
PULSE = ["Time", "Event_length", "Center", "Residual", "Ir191Di", "193Ir_DNA2", "Pt195Di", "140Ce_Beads"]
TAGGED = IONS.set_axis([f"{141 + n}Nd_{marker}" for n, marker in enumerate(MARKERS)], axis=1)


def with_channels(markers, channels):
    return markers.assign(**{name: RNG.normal(9e4, 2e4, 80).round(1) for name in channels})


@pytest.mark.filterwarnings("ignore:.*not genes are left out")
@pytest.mark.parametrize("form", ["table", "anndata"])
@pytest.mark.parametrize(
    ("markers", "channels", "cofactor"),
    [
        (FLOW.add_prefix("anti-"), SCATTER, 150),
        (FLOW, [], 150),
        (FLOW * 100, SCATTER, 6000),
        (np.arcsinh(FLOW / 150), SCATTER, None),
        (IONS, PULSE, 5),
        (TAGGED, [], 5),
        (np.arcsinh(IONS / 5), PULSE, None),
    ],
)
def test_markers_are_transformed_once(tmp_path, form, markers, channels, cofactor):
    events = with_channels(markers, channels)
    events.join(OBS).to_csv(tmp_path / "events.csv")
    given = tmp_path / "events.csv" if form == "table" else ad.AnnData(events.astype("f4"), OBS)
    cells = gsbcli.preprocess(given, time_key="day")
    expected = np.arcsinh(markers / cofactor) if cofactor else markers
    assert list(cells.var_names) == list(markers)
    np.testing.assert_allclose(cells.X.toarray(), expected, atol=1e-4)
    assert form == "anndata" or set(channels) <= set(cells.obs)
    for new in (markers, expected):
        placed = project_cells(
            ad.AnnData(new.astype("f4")), Projection.from_uns(cells.uns["gsb_projection"]), DataSettings()
        )
        np.testing.assert_allclose(placed, cells.obsm["X_pca"], atol=1e-3)


def test_exports_without_names_and_a_given_cofactor(preprocess, tmp_path):
    paths = [tmp_path / f"{day}.csv" for day in (0, 2)]
    for path, half in zip(paths, (FLOW[:40], FLOW[40:]), strict=True):
        with_channels(FLOW, SCATTER).loc[half.index].to_csv(path, index=False)
    cells = preprocess(*paths, "--times", "0,2", "--cofactor", "400")
    np.testing.assert_allclose(cells.X.toarray(), np.arcsinh(FLOW / 400), atol=1e-4)


def test_antibody_counts_are_still_counts():
    cells = gsbcli.preprocess(ad.AnnData(IONS.iloc[:, :7].astype("f4") + 1, OBS), time_key="day")
    assert cells.uns["gsb_preprocessing"]["content"] == "counts"


def test_columns_that_hold_nearly_all_the_variance_are_named(tmp_path):
    table = pd.DataFrame(RNG.normal(size=(80, 6)), OBS.index, list("abcdef")) * [1, 1, 300, 1, 200, 1]
    table.join(OBS).to_csv(tmp_path / "cells.csv")
    for given in (tmp_path / "cells.csv", ad.AnnData(table, OBS)):
        with pytest.warns(GsbWarning, match="variance lies in 'c', 'e'"):
            gsbcli.preprocess(given, time_key="day")
