import datetime

import numpy as np
import pandas as pd
import pytest

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import UsageError
from gsbcli.io.times.column import read_times

NOTES = pd.DataFrame({"Table S1": ["Counts", "Cells"], "about": ["raw", "as annotated"]}).set_index(
    "Table S1"
)


@pytest.fixture
def workbook(tmp_path):
    def write(name="book.xlsx", startrow=0, startcol=0, **sheets):
        with pd.ExcelWriter(tmp_path / name) as writer:
            for sheet, frame in sheets.items():
                frame.to_excel(writer, sheet_name=sheet, startrow=startrow, startcol=startcol)
        return tmp_path / name

    return write


@pytest.mark.parametrize("margin", [0, 2])
def test_counts_and_cells_in_one_workbook(read, workbook, assert_same, truth, margin):
    dates = [datetime.datetime(2024, 2, 28), datetime.datetime(2024, 3, 1)] * 15
    cells = pd.DataFrame({"date": dates, "dose": 1.234, "kind": ["a", None] * 15}, truth.index)
    path = workbook(startrow=margin, startcol=margin, notes=NOTES, counts=truth.T, cells=cells[::-1])
    assert_same(read.counts(path), truth)
    obs = read(path, metadata=path, decimal="comma").obs
    assert list(read_times(obs, DataSettings(time_key="date"))) == [0, 2] * 15
    assert set(obs["dose"]) == {1.234} and list(obs["kind"].isna()) == [False, True] * 15


def test_several_sheets_of_counts(read, workbook, assert_same, truth):
    path = workbook(first=truth, second=truth * 2)
    with pytest.raises(UsageError, match="'first', 'second'"):
        read(path)
    assert_same(read.counts(path, layer="second"), truth * 2)


def test_a_sample_sheet(read, workbook, truth, tmp_path):
    truth[:10].to_csv(tmp_path / "a.csv")
    workbook("b.xlsx", counts=truth[10:])
    samples = pd.DataFrame(
        {"path": ["a.csv", "b.xlsx"], "day": [0, 2.5]}, pd.Index(["a", "b"], name="sample")
    )
    adata = read(workbook(notes=NOTES, samples=samples))
    assert list(adata.obs["day"]) == [0] * 10 + [2.5] * 20
    np.testing.assert_array_equal(adata.X.toarray(), truth)


def test_thousands_typed_as_text(read, workbook, truth):
    path = workbook(counts=truth.assign(Actb=["1.234", 2.125, *[1] * 28]))
    assert list(read.counts(path, decimal="comma")["Actb"][:2]) == [1234, 2.125]
    with pytest.raises(UsageError, match="decimals or thousands"):
        read(workbook(counts=truth.assign(Actb=["1.234", *[1] * 29])))


def test_genes_that_became_dates(read, workbook, truth):
    read(workbook(counts=truth.rename(columns={"Max": datetime.datetime(2024, 9, 2)}).T))
    assert "into dates: '2024-09-02'" in read.warned
