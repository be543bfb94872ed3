"""Tables of stations, as people save them."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xrobust
from xrobust import XRobustError, XRobustWarning
from xrobust._io.output import write

from ..fields import scattered

CLEAN = "id,lon,lat,rain\n007,5.5,52.1,0.25\n010,5.75,52.3,\n011,6,52.2,3\n"
LONG = "id,date,lon,lat,rain\na,2024-01-02,5,52,1\nb,2024-01-02,6,53,2\na,2024-01-13,5,52,3\n"


def opened(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return xrobust.open(path, **options)


def test_a_table_keeps_its_identifiers_as_text(tmp_path):
    dataset = opened(tmp_path, CLEAN)
    assert list(dataset) == ["rain"] and dataset.station.values.tolist() == ["007", "010", "011"]
    np.testing.assert_equal(dataset.rain.values, [0.25, np.nan, 3])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
        "Rain gauges\n\n" + CLEAN + ",,,\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    xr.testing.assert_identical(opened(tmp_path, content), opened(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "header"),
        (CLEAN + "012,6,52\n", "Line 5.*3 fields"),
        (CLEAN.replace("5.75", "east"), "'lon' holds 'east' in data row 2"),
        (CLEAN.replace("lon", "a"), "x= and y="),
        (CLEAN.replace("rain", "lat"), "2 columns named 'lat'"),
        (CLEAN.replace("010", "0\0"), "Line 3.*zero byte"),
        (b"PK\x03\x04\x00\x00\xff", "workbook"),
        ('x,y,z\n1.5,2,"1,234"\n2,3,"2,500"\n', "'1,234'.*decimal="),
        ("x;y;z\n1,5;2;1.234\n2;3;2.500\n", "'1.234'.*decimal="),
        (LONG.replace("2024-01-13", "02/03/2024").replace("2024-01-02", "03/02/2024"), "dayfirst="),
        (LONG.replace("2024-01-13", "13/01/2024").replace("2024-01-02", "01/14/2024"), "dayfirst="),
        (LONG.replace("2024-01-13", "2024-01-02"), "row 3 repeats.*row 1.*duplicates="),
        (LONG.replace("2024-01-13", "2024-13-01"), "'2024-13-01' in data row 3"),
        (LONG.replace("2024-01-13", "13 Jan"), "'13 Jan' in data row 3"),
        (LONG.replace("2024-01-13", "2024-01-13 10:00 CST"), "CST' in data row 3"),
        (LONG.replace("2024-01-13", "2024-01-13T10:00Z"), "has a zone"),
    ],
)
def test_bad_tables_are_explained(tmp_path, content, message):
    with pytest.raises(XRobustError, match=message):
        opened(tmp_path, content)


def test_a_long_table_becomes_time_by_station(tmp_path):
    table = pd.DataFrame(
        {
            "station": ["b", "a", "b"],
            "date": ["2020-01-02", "2020-01-01", "2020-01-01"],
            "e": [1, 2, 1],
            "n": [5, 6, 5],
            "height": [10, 20, 10],
            "rain": [1, 2, 3],
        }
    )
    before = table.copy()
    dataset = xrobust.stations(table, x="e", y="n", crs=32632, time="date")
    assert list(dataset) == ["rain"] and dataset.height.dims == ("station",)
    np.testing.assert_equal(dataset.rain.sel(station=["a", "b"]).values, [[2, 3], [np.nan, 1]])
    dataset.to_netcdf(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(table, before)
    with pytest.raises(XRobustError, match="row 4 repeats"):
        xrobust.stations(pd.concat([table, table]), x="e", y="n")
    with pytest.raises(XRobustError, match="year first"):
        xrobust.stations(table.assign(date="01/02/2020"), x="e", y="n")


@pytest.mark.parametrize("var", [None, "rain"])
def test_a_stray_word_in_a_column_is_named(tmp_path, var):
    with pytest.raises(XRobustError, match="'rain' is text because entry 3 is '#REF!'"):
        opened(tmp_path, CLEAN.replace(",3\n", ",#REF!\n")).robust.variogram(var=var)


NAMES = [
    ("id", "lon", "lat", "date"),
    ("Station ID", "Longitude", "LATITUDE", "Date/Time"),
    ("site_code", "Lon (°E)", "Lat (°N)", "Timestamp (UTC)"),
    ("STN", "decimalLongitude", "decimalLatitude", "obs_date"),
]
DATES = ["%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]
DATES += ["%d %b %Y %H:%M", "%B %d, %Y %H:%M", "%Y%m%d%H", "%Y-%m-%dT%H:%M:%SZ", "%d-%m-%Y %H:%M"]


@settings(max_examples=120)
@given(
    values=st.lists(st.one_of(st.none(), st.integers(-9000, 10**7)), min_size=11, max_size=11),
    names=st.sampled_from(NAMES),
    dates=st.sampled_from(DATES),
    delimiter=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    thousands=st.sampled_from(["", "other", " ", "\xa0", "'"]),
    gap=st.sampled_from(["", "NA", "n/a", "NaN", "null", "-", "#N/A", "missing"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from(["", "Rain gauges\n\n", "# made today, by us\n", "a,b;c\td|e,f,g,h\n"]),
    space=st.sampled_from(["", " "]),
    order=st.permutations(range(5)),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_spelling_gives_the_values_that_were_written(
    tmp_path, values, names, dates, order, **form
):
    rain = np.array([0.25] + [np.nan if v is None else v / 100 for v in values]).reshape(4, 3)
    times = pd.date_range("2024-01-11 06:00", periods=4, freq="27h")
    ids, lon, lat = ["007", "NA", "Zürich; 1,2"], [5.5, -5.125, 6.0], [52.25, 51.0, -3.5]

    def number(value):
        marks = {",": form["thousands"].replace("other", "." if form["comma"] else ",")}
        marks["."] = "," if form["comma"] else "."
        return form["gap"] if np.isnan(value) else f"{value:,}".translate(str.maketrans(marks))

    rows = [[*names, "rain"]] + [
        [ids[j], number(lon[j]), number(lat[j]), times[i].strftime(dates), number(rain[i, j])]
        for i, j in np.ndindex(4, 3)
    ]
    rows = [[row[k] + form["space"] for k in order] for row in rows]
    text = io.StringIO()
    writer = csv.writer(
        text, delimiter=form["delimiter"], quoting=form["quoting"], lineterminator="\n"
    )
    writer.writerows([*rows[:4], [], [""] * 5, *rows[4:]])
    content = (form["title"] + text.getvalue()).replace("\n", form["newline"])
    found = opened(tmp_path, content.encode(form["encoding"]))
    assert list(found) == ["rain"] and found.station.values.tolist() == ids
    np.testing.assert_array_equal(found.rain, rain)
    np.testing.assert_array_equal(found[found.rain.dims[0]], times)
    np.testing.assert_array_equal([found[names[1]], found[names[2]]], [lon, lat])


@settings(max_examples=150)
@given(st.data())
@pytest.mark.filterwarnings("ignore::xrobust.XRobustWarning")
def test_a_mangled_table_is_read_or_explained(tmp_path, data):
    content = bytearray(LONG.encode())
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        piece = data.draw(
            st.sampled_from([b"", b'"', b",", b"\n", b";", b"#", b"\xff", b"9" * 30, b" "])
        )
        content[start : start + data.draw(st.integers(0, 30))] = piece
    try:
        assert "station" in opened(tmp_path, bytes(content)).dims
    except XRobustError as error:
        assert "\n" not in str(error)


def test_a_windows_code_page_is_read_with_a_warning(tmp_path):
    text = CLEAN.replace("007", "Zürich")
    with pytest.warns(XRobustWarning, match="'Zürich'.*encoding="):
        xr.testing.assert_identical(opened(tmp_path, text.encode("cp1252")), opened(tmp_path, text))
    polish = CLEAN.replace("007", "Łódź").encode("cp1250")
    assert opened(tmp_path, polish, encoding="cp1250").station[0] == "Łódź"


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN.replace("\n010", "\n# moved in May\n010"),
        CLEAN + CLEAN.splitlines()[0],
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("007", '="007"'),
        CLEAN.replace("5.5,52.1", "5°30'E,52.1° N"),
        CLEAN.replace("rain\n", "rain\n,-,---,-\n"),
        "Rain in four words\n" + CLEAN.replace(",\n", ",NA\n").replace(",", ", "),
        CLEAN.replace(",\n", ",NA\n").replace(",", " ").replace(".", ","),
        "Gauges,2024,final,v2\n" + CLEAN,
    ],
)
def test_what_surrounds_a_table_is_passed_over(tmp_path, content):
    xr.testing.assert_identical(opened(tmp_path, content), opened(tmp_path, CLEAN))


def test_units_in_or_under_the_header(tmp_path):
    below = opened(tmp_path, "x,y,rain,flag\nkm,km,mm,\n1,2,3,M\n2,2,4,M\n")
    within = opened(tmp_path, "X (km),Y (km),Rain [mm]\n1,2,3\n2,2,4\n")
    assert below.rain.units == "mm" and below.flag.values.tolist() == ["M", "M"]
    for table in (below, within):
        assert (
            table.robust.variogram(var="rain", bins=[0, 1500], estimator="matheron").distance
            == 1000
        )


def test_fill_values_and_notes_are_left_out_aloud(tmp_path):
    filled = CLEAN.replace(",\n", ",-9999\n")
    for content, message in (
        (filled, "-9999 stands 1 times.*missing="),
        (CLEAN + "Source: us\n", "note"),
    ):
        with pytest.warns(XRobustWarning, match=message):
            xr.testing.assert_identical(opened(tmp_path, content), opened(tmp_path, CLEAN))
    with pytest.warns(XRobustWarning, match="'Total'"):
        assert opened(tmp_path, CLEAN + "Total,17.25,156.6,3.25\n").sizes["station"] == 3
    with pytest.warns(XRobustWarning, match="spreadsheet"):
        serial = opened(
            tmp_path, LONG.replace("2024-01-02", "45293").replace("2024-01-13", "45304")
        )
    xr.testing.assert_equal(serial, opened(tmp_path, LONG))
    assert opened(tmp_path, "x,y,pressure\n0,0,999\n1,0,1011\n2,0,1012\n").pressure[0] == 999
    assert opened(tmp_path, filled, missing="").rain[1] == -9999
    assert opened(tmp_path, CLEAN.replace("0.25", "T"), missing=["t", 3]).rain.isnull().all()
    assert (
        opened(tmp_path, "x,y,height\n0,0,999\n1,0,400\n2,0,-999\n3,0,-800\n")
        .height.notnull()
        .all()
    )


def test_the_options_settle_what_is_ambiguous(tmp_path):
    figures = 'x,y,z\n1.5,2,"1,234"\n2,3,"2,500"\n'
    assert [opened(tmp_path, figures, decimal=mark).z[0] for mark in ".,"] == [1234, 1.234]
    dated = LONG.replace("2024-01-13", "02/03/2024").replace("2024-01-02", "01/01/2024")
    assert [
        opened(tmp_path, dated, dayfirst=first).date.dt.month[1] for first in (True, False)
    ] == [3, 2]
    twice = LONG.replace("2024-01-13", "2024-01-02")
    assert [
        opened(tmp_path, twice, duplicates=way).rain[0, 0] for way in ("first", "mean", "last")
    ] == [1, 2, 3]
    swapped = "lon,lat,z\n40,120,1\n41,120,2\n"
    with pytest.raises(XRobustError, match=r"latitude ends at 90.*x='lat' and y='lon'.*crs="):
        opened(tmp_path, swapped).robust.variogram()
    found = opened(tmp_path, swapped, x="lat", y="lon").robust.variogram(
        bins=[0, 2e5], estimator="matheron"
    )
    assert found.distance.item() == pytest.approx(111_040, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "early", "late"),
    [
        ("Date,Time", "2024-01-02,6:00", "2024-01-13,18:30"),
        ("year,month,day,hour,minute", "2024,1,2,6,0", "2024,01,13,18,30"),
        ("time", "2024-01-02T07:00+01:00", "2024-01-13T13:30-05:00"),
    ],
)
def test_times_in_several_columns_or_zones(tmp_path, header, early, late):
    content = LONG.replace("date", header).replace("2024-01-02", early).replace("2024-01-13", late)
    found = opened(tmp_path, content, time="year" if "year" in header else None)
    assert list(found) == ["rain"]
    np.testing.assert_array_equal(
        found[found.rain.dims[0]], pd.to_datetime(["2024-01-02 06:00", "2024-01-13 18:30"])
    )


def test_a_frames_numbers_stay_numbers():
    table = pd.DataFrame({"x": [0, 0], "y": [1, 1], "year": [2020, 2021], "z": [1.0, 2.0]})
    assert xrobust.stations(table).z.dims == ("station",)
    assert xrobust.stations(table, time="year").year.values.tolist() == [2020, 2021]
    assert xrobust.stations(table.assign(date=[20200101, 20210101])).date[0] == 20200101


def test_a_place_that_is_given_once_serves_all_of_a_stations_rows(tmp_path):
    found = opened(tmp_path, LONG.replace("13,5,52", "13,,"))
    xr.testing.assert_identical(found, opened(tmp_path, LONG))


def test_several_tables_add_their_rows(tmp_path):
    header, *rows = LONG.splitlines()
    (tmp_path / "part_1.csv").write_text("\n".join([header, *rows[:2]]))
    (tmp_path / "part_2.csv").write_text(f"{header}\n{rows[2]}".replace(",", ";"))
    xr.testing.assert_identical(xrobust.open(tmp_path / "part_*.csv"), opened(tmp_path, LONG))


@given(st.lists(st.text(' =+-@\t\r\n;"a1,\uff1d', min_size=1, max_size=6), min_size=8, max_size=8))
def test_no_text_in_a_written_table_can_become_a_formula(tmp_path, texts):
    data = scattered(8).assign_coords(
        {"=note": ("station", texts), "+id": ("station", np.char.encode(texts, "utf-8"))}
    )
    write(data.robust.veracity(delta=20), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.reader(stream))
    columns = [i for i, name in enumerate(rows[0]) if name.endswith(("note", "id"))]
    for row, text in zip(rows[1:], texts, strict=True):
        for cell in (row[i] for i in columns):
            assert cell.replace("'", "") == text
            assert not any(
                part.lstrip(' "').startswith(tuple("=+-@\uff1d"))
                for part in re.split("[;\t\r\n]", cell)
            )
    assert len(columns) == 2 and not any(name.startswith(tuple("=+")) for name in rows[0])
