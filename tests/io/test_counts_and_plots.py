"""Tables of counts and of plots, as spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest

from jaxtrack import InputError, ReadOptions
from jaxtrack.data import collecting
from jaxtrack.io import read_counts, read_neighbours, read_places, read_regression


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return tmp_path / "table.csv"

    return save


def counts(path, **options):
    return read_counts(path, ReadOptions(**options), (), signed=False).values.ravel().tolist()


def test_a_point_in_a_count_may_separate_thousands(saved):
    path = saved("time;a;b", "2021-01-01;349;3.834", "2021-01-02;1.020;12")
    with pytest.raises(InputError, match=r"line 3, column 'a'.*set --decimal"):
        counts(path)
    assert counts(path, decimal=",") == [349, 3834, 1020, 12]
    assert counts(path, decimal=".") == [349, 3.834, 1.02, 12]
    assert counts(saved("time,a", "2021-01-01,349", "2021-01-02,12.5")) == [349, 12.5]


def test_counts_without_a_site_are_refused_but_a_row_index_is_not(saved):
    assert counts(saved(",time,a,", "0,2021-01-01,5,", "1,2021-01-02,6,")) == [5, 6]
    with pytest.raises(InputError, match="column 2, which names no site"):
        counts(saved("time,,b", "2021-01-01,5,7", "2021-01-02,6,8"))


def test_site_numbers_may_end_in_point_zero(saved):
    sites, options = ["1", "2"], ReadOptions()
    assert read_neighbours(saved("from,to", "2.0,1.0"), sites, options).tolist() == [[1, 0]]
    places = read_places(saved("site,x,y", "2.0,5,6", "1.0,7,8"), sites, options).xy
    assert places.tolist() == [[7, 8], [5, 6]]


def test_a_row_of_totals_is_no_plot(saved):
    path = saved("plot,x,y,ash,elev", "a,1,2,3,9", "b,4,1,0,7", "c,2,2,5,8", "Total,7,5,8,24")
    with pytest.raises(InputError, match=r"line 5.*total of the rows above"):
        read_regression(path, ["ash"], ["elev"], ["x", "y"], (), ReadOptions())


def test_counts_that_could_all_be_in_thousands_get_a_warning(saved):
    path = saved("time;a", "2021-01-01;1.214", "2021-01-02;1.111")
    with pytest.warns(UserWarning, match="1.214 is read as a decimal mark; see --decimal"):
        assert counts(path) == [1.214, 1.111]
    assert counts(path, decimal=",") == [1214, 1111]


def test_a_header_alone_has_no_counts(saved):
    with pytest.raises(InputError, match="there are no counts"):
        counts(saved("time,a"))


def test_a_site_is_one_site_however_its_accent_is_stored(saved):
    path = saved("time,site,count", "2021-01-01,Caf\u00e9,5", "2021-01-02,Cafe\u0301,6")
    assert counts(path) == [5, 6]


@pytest.mark.parametrize("slip", ["Clay", "clay."])
def test_categories_that_look_alike_stay_apart_with_a_warning(saved, slip):
    path = saved("x,y,ash,soil", "1,2,3,clay", f"4,1,0,{slip}", "2,2,5,\uff43lay")
    with pytest.warns(UserWarning, match=f"'clay' and '{slip}' are taken for two categories"):
        table = read_regression(path, ["ash"], ["soil"], ["x", "y"], (), ReadOptions())
    assert table.x.soil.tolist() == ["clay", slip, "clay"]


def survey(rows=30):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 4)), columns=["r", "a", "m", "b"])
    return table.assign(x=rng.uniform(5e5, 6e5, rows), y=rng.uniform(6e6, 7e6, rows))


def regression(table, responses="r", covariates="am", **options):
    with collecting() as notes:
        found = read_regression(table, responses, covariates, "xy", (), ReadOptions(**options))
    return found, "\n".join(notes)


def test_codes_in_a_table_of_plots_are_named_and_left_out():
    table = survey()
    table.loc[[0, 4, 9], "m"], table.loc[1, "r"], table.loc[2, ["x", "y"]] = -9999, -999, -9999
    found, notes = regression(table)
    assert found.x.equals(survey()[["a", "m"]].drop([0, 2, 4, 9])) and np.isnan(found.y.r[1])
    assert "'m' is -9999 in 3 rows" in notes and "'r' is -999 in 1 row" in notes
    assert "left out 4 rows" in notes
    assert regression(table, keep_codes=True)[0].x.m.min() == -9999


def test_a_response_that_totals_the_others_is_named():
    table = survey().eval("all = r + b")
    assert "'all' is the sum of 'r', 'b'" in regression(table, ["r", "all", "b"])[1]
    assert not regression(table, ["r", "a", "b"], "m")[1]


def test_a_spoilt_plot_can_be_skipped():
    table = survey().astype({"a": str})
    table.loc[3, "a"] = "1.2.3"
    with pytest.raises(InputError, match=r"row 3, column 'a'.*--skip-unreadable"):
        regression(table)
    found, notes = regression(table, skip_unreadable=True)
    assert found.x.index.tolist() == [0, 1, 2, *range(4, 30)] and "dropped 1 row" in notes
    with pytest.raises(InputError, match="row 4, column 'r'"):
        found.refuse("r", found.y.r == table.r[4], "is wrong")


def test_a_suppressed_count_is_not_skipped_without_a_word_on_bias():
    table = survey().astype({"r": str})
    table.loc[3, "r"] = "<5"
    with pytest.raises(InputError, match=r"row 3, column 'r': '<5' is only a bound.*biases"):
        regression(table)
    assert "biases the result" in regression(table, skip_unreadable=True)[1]
