import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gsbcli.config.inputs import DataSettings
from gsbcli.errors import GsbWarning, UsageError
from gsbcli.io.times.column import read_times
from gsbcli.io.times.labels import read_label


def times_of(labels, **settings):
    column = pd.concat([pd.Series(labels)] * 3, ignore_index=True)
    return read_times(pd.DataFrame({"t": column}), DataSettings(time_key="t", **settings))[
        : len(labels)
    ].tolist()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["10", "2", " 4 "], [10, 2, 4]),
        (pd.Categorical([10, 2]), [10, 2]),
        (np.float32([0.1, 8.3]), [0.1, 8.3]),
        ([0.1 + 0.2, 0.3, -1], [0.3, 0.3, -1]),
        (["D2", "day 10", "d_4", "Day0"], [2, 10, 4, 0]),
        (["day-0", "day-2"], [0, 2]),
        (["day -2", "day 0"], [-2, 0]),
        (["Day 00-03", "Day 06–09", "D12-D15", "18 to 21 days"], [1.5, 7.5, 13.5, 19.5]),
        (["E8.5", "E10", "e6,75"], [8.5, 10, 6.75]),
        (["300_minutes", "400 min"], [300, 400]),
        (["0,5", "1", "1e1"], [0.5, 1, 10]),
        (["< 100", "100-130", "> 650"], [100, 115, 650]),
        (["0", "8h", "1d", "1d12h", "1 week"], [0, 8, 24, 36, 168]),
        (["24hpf", "3dpf"], [24, 72]),
        (["D2_rep1", "D2_rep2", "mouse3_48h", "D11_serum_C1"], [48, 48, 48, 264]),
        (["0h", "30m", "1h", "2h"], [0, 30, 60, 120]),
        (["30s", "2m", "1h"], [30, 120, 3600]),
        (["6m", "1y"], [6, 12]),
        (["0h_1", "0h_2", "6h_1", "6h_2"], [0, 0, 6, 6]),
        (["0h_1", "6h_3"], [0, 6]),
        (["D0-1", "D0-2", "D2-1", "D2-2"], [0, 0, 2, 2]),
        (["E8.5_rep1", "E9.5-R2"], [8.5, 9.5]),
        ([f"{n} week post-fertilization stage" for n in ("9th", "12th", "21st")], [9, 12, 21]),
        (["3-month-old stage", "2-year-old human stage", "25-44 year-old stage"], [3, 24, 414]),
        (["80 year-old and over stage", "under-1-year-old stage", "5-year-old stage"], [80, 1, 5]),
        (["third LMP month stage", "fifth LMP month stage"], [3, 5]),
        (["Theiler stage 17", "Theiler stage 21"], [17, 21]),
        (["fetal 8 weeks", "PCW12"], [8, 12]),
        (["E37", "E45", "E85"], [37, 45, 85]),
        (["E14-15", "E16"], [14.5, 16]),
        (["D05", "D01", "D10"], [5, 1, 10]),
        (["D2_P1", "D4_E1", "D6_old"], [2, 4, 6]),
        (["0", "6hpf"], [0, 6]),
        ([86400, 172800, 259200], [86400, 172800, 259200]),
        (["stage 10", "stage 9"], [10, 9]),
        (["2024-03-01", "2024-02-27", "2024-02-27 12:00"], [3, 0, 0.5]),
        (["31/01/2024", "02/02/2024"], [0, 2]),
        (["01.02.2024", "01.03.2024"], [0, 29]),
        ([20240131, 20240202], [0, 2]),
        (pd.to_datetime(["2024-01-05", "2024-01-01"]), [4, 0]),
        (pd.to_timedelta(["0h", "12h", "240h"]), [0, 0.5, 10]),
    ],
)
def test_readings(labels, expected):
    assert times_of(labels) == expected


@pytest.mark.parametrize(
    "labels",
    [
        ["D0", "iPSC"],
        [0.0, np.nan],
        [0.0, np.inf],
        [True, False],
        ["E18.5", "P0"],
        ["2", "8h"],
        ["2h before", "4h"],
        ["6h", "7d", "1m"],
        ["3d", "1m"],
        ["10s", "24hpf"],
        ["5dpf", "3mpf"],
        ["PCW8", "GW12"],
        ["24hpf", "2dpi"],
        ["embryonic day 18", "postnatal day 0"],
        ["9th week post-fertilization stage", "1-year-old stage"],
        ["HsapDv:0000046", "HsapDv:0000246"],
        ["MmusDv_0000029", "MmusDv_0000032"],
        ["GSM4150378", "GSM4150379"],
        ["PCW8", "2 years"],
        ["GW20", "6 weeks"],
        ["18 dpc", "21 days"],
        ["12w_fetal", "3mo"],
        ["week 12 prenatal", "week 14 post-natal"],
        ["D12_embryo", "D3_pup"],
        ["E18.5 days", "P3 days"],
        ["12 weeks p.c.", "30 yo"],
        ["E18.5", "0"],
        ["E85", "E95", "E105"],
        ["E7", "E75", "E8", "E825"],
        ["85dpc", "9dpc"],
        ["E3-5", "E4-5"],
        ["E8_5", "E9_5"],
        ["D05", "D1", "D15"],
        ["010324", "020324", "050324"],
        ["1,000", "2"],
        ["D-1", "D0", "D2"],
        ["D2-1", "D4-1"],
        ["D2_5", "D3"],
        ["8h-1d", "2d"],
        ["12:30", "13:00"],
        ["650", "> 650"],
        ["2-Mar", "4-Mar"],
        ["01/02/2024", "01/03/2024"],
        ["2024-01-01", "D2"],
    ],
)
def test_never_guesses(labels):
    with pytest.raises(UsageError, match="time_map="):
        times_of(labels)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([240228, 240301, 240305, 240307], [0, 2, 6, 8]),
        ([280224, 10324, 150324], [0, 2, 16]),
        (["exp_02282024", "exp_03012024"], [0, 2]),
        (["0228", "0301"], [228, 301]),
        ([202312, 202401], [202312, 202401]),
    ],
)
def test_numbers_that_may_be_dates_get_a_warning(labels, expected):
    with pytest.warns(GsbWarning, match="dates"):
        assert times_of(labels) == expected


@pytest.mark.parametrize(
    ("labels", "expected"),
    [(["GW8", "12 weeks"], [8, 12]), (["24hpf", "3d"], [24, 72]), (["2 weeks old", "20 days"], [14, 20])],
)
def test_an_origin_that_only_some_labels_state_gets_a_warning(labels, expected):
    with pytest.warns(GsbWarning, match="do not say from when"):
        assert times_of(labels) == expected


def test_map_pools_and_drop_gives_nan():
    found = times_of([0.0, 2.0, 4.0, 7.0, np.nan], time_map={"2": 4, "7.0": 5}, drop_times=("NA",))
    np.testing.assert_array_equal(found, [0, 4, 4, 5, np.nan])


def test_a_map_in_another_unit_than_the_rest_is_refused():
    with pytest.raises(UsageError, match="read in days"):
        times_of(["8h", "1d"], time_map={"8h": 8})
    assert times_of(["12h", "1d"], time_map={"12h": 0.5}) == [0.5, 1]


@given(
    st.lists(st.integers(0, 9999).map(lambda n: n / 10), min_size=1, max_size=8),
    st.sampled_from(
        ["{}", "D{}", "day {}", "Day_{}", "E{}", "{}h", "{} hours", "{}_minutes", "t={}", " {} "]
    ),
    st.sampled_from(".,"),
)
def test_a_written_number_is_read_back(values, form, mark):
    assert times_of([form.format(f"{value:g}".replace(".", mark)) for value in values]) == values


@given(st.integers(0, 500), st.integers(1, 99), st.sampled_from(["{}-{}", "Day {:02}-{:02}", "{} - {} h"]))
def test_a_range_is_its_middle(low, width, form):
    assert times_of([form.format(low, low + width)]) == [low + width / 2]


@given(st.one_of(st.text(max_size=70), st.text("019.,-_ edhD<>+", max_size=70)))
def test_any_text_is_finite_or_unread(text):
    reading = read_label(text)
    assert reading is None or (np.isfinite(reading.value) and any(map(str.isnumeric, text)))


def test_labels_through_the_command(preprocess, counts, assert_as_clean):
    counts.obs["day"] = counts.obs["day"].map({0: "iPSC", 1: "D1", 2: "day 2", 4: "4d", 7: "Day 06-08"})
    preprocess.fails(counts, says=["'iPSC' (60 cells)", "--map-time", "--drop-time"], code=2)
    preprocess.fails(counts, "--map-time", "iSPC=0", says="Did you mean 'iPSC'")
    assert_as_clean(preprocess(counts, "--map-time", "iPSC=0"))
    assert "middle of the range" in preprocess.err
    assert set(preprocess(counts, "--drop-time", "iPSC").obs["gsb_time"]) == {1, 2, 4, 7}


def test_wrong_time_columns(preprocess, counts):
    counts.obs["pseudo"], counts.obs["once"] = np.linspace(0, 1, counts.n_obs), 3
    preprocess.fails(counts, time_key=None, says="Likely columns: 'day'", code=2)
    preprocess.fails(counts, time_key="Day", says="Did you mean 'day'", code=2)
    preprocess.fails(counts, time_key="pseudo", says="Bin the times")
    preprocess.fails(counts, time_key="once", says="one time point")
