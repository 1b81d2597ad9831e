"""Tables of tracks as people save them."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl

NAN = np.nan
CLEAN = "frame,id,x,y\n0,a,1.5,2\n0,b,10,20\n1,a,2.5,2\n1,b,10,22.25\n2,a,3.5,2\n2,b,10,24\n"
POSITION = [[[1.5, 2], [10, 20]], [[2.5, 2], [10, 22.25]], [[3.5, 2], [10, 24]]]
HEAD, *BODY = CLEAN.splitlines(keepends=True)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "tracks.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sl.read_tracks(path, **options)

    return read


def timed(*times, heading="time"):
    return f"{heading};x;y\n" + "".join(f"{time};{k};0\n" for k, time in enumerate(times))


SPELLINGS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "a legacy title": ("Été\n" + CLEAN).encode("cp1252"),
    "capitals": HEAD.upper() + "".join(BODY),
    "title": "Fish, x and y\nfps,30,,\n\n" + CLEAN,
    "a separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "trailing commas": HEAD + "".join(BODY).replace("\n", ",\n"),
    "units": HEAD + "Frame,Name,X,Y\n,,(mm),(mm)\n" + "".join(BODY),
    "full-width brackets": "frame,id,x（mm）,y（mm）\n" + "".join(BODY),
    "out of order": HEAD + "".join(BODY[::-1]),
    "joined": HEAD + "".join(BODY[:2]) + HEAD + "".join(BODY[2:]),
    "a column twice": "".join(f"{line.split(',')[0]},{line}" for line in [HEAD, *BODY]),
    "row names": (HEAD + "".join(f"{k},{line}" for k, line in enumerate(BODY, 1))).replace(
        ",", " "
    ),
    "with velocities": HEAD.replace("\n", ",vx,vy\n") + "".join(BODY).replace("\n", ",7,7\n"),
    "wide": "frame,b_x,b_y,a_x,a_y\n0,10,20,1.5,2\n1,10,22.25,2.5,2\n2,10,24,3.5,2\n",
    "wide with no clock": "xa,xb,ya,yb\n1.5,10,2,20\n\n2.5,10,2,22.25\n3.5,10,2,24\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_reads_alike(read, name):
    tracks = read(SPELLINGS[name])
    assert_array_equal(tracks.position, POSITION)
    assert tracks.individual.values.tolist() == ["a", "b"]
    assert tracks.time.values.tolist() == [0, 1, 2] and tracks.time_unit == "frames"


def test_a_frame_rate_and_units(read):
    tracks = read(SPELLINGS["units"], fps=4)
    assert (tracks.length_unit, tracks.time_unit, tracks.fps) == ("mm", "s", 4)
    assert_allclose(tracks.time, [0, 0.25, 0.5])
    assert_allclose(tracks.velocity.sel(individual="b", space="y"), [9, 8, 7])


@pytest.mark.parametrize("missing", ["", "inf", "-Inf", "NaN", "NA", "n/a", "-", " "])
def test_no_velocity_crosses_a_gap(read, missing):
    tracks = read(f"frame,x,y\n0,0,0\n1,1,0\n2,{missing},0\n3,50,0\n5,70,0\n6,72,0\n")
    assert_array_equal(tracks.position[:, 0, 1], [0, 0, NAN, 0, NAN, 0, 0])
    assert_array_equal(tracks.velocity[:, 0, 0], [1, 1, NAN, NAN, NAN, 2, 2])


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["fish10", "fish2", "Fish1"], ["Fish1", "fish2", "fish10"]),
        (["70", "3.0", "12"], [3, 12, 70]),
        (["007", "7", "=1+1"], ["007", "7", "=1+1"]),
    ],
)
def test_identities(read, names, order):
    tracks = read("frame,id,x,y\n" + "".join(f"0,{n},{k},0\n" for k, n in enumerate(names)))
    assert tracks.individual.values.tolist() == order
    assert sorted(tracks.position[0, :, 0]) == [0, 1, 2]


@pytest.mark.parametrize(
    ("extra", "words"),
    [("1,a,9,9", "the first counts: 1"), (",a,9,9", "time")],
)
def test_a_row_that_is_left_out_is_reported(read, extra, words):
    with pytest.warns(UserWarning, match=words):
        tracks = read(CLEAN + extra)
    assert_array_equal(tracks.position, POSITION)
    assert words in tracks.notes


def test_columns_name_only_what_cannot_be_guessed(read):
    assert_array_equal(
        read(CLEAN.replace("id", "Tag"), columns={"individual": "tag"}).position, POSITION
    )
    odd = "bild,wer,ost,nord\n" + "".join(BODY)
    for columns in [odd.split()[0].split(","), range(4)]:
        named = dict(zip(["frame", "individual", "x", "y"], columns, strict=True))
        assert_array_equal(read(odd, columns=named).position, POSITION)
    assert read("t,x,y,depth\n0,1,2,3\n", columns={"z": "depth"}).position.values.tolist() == [
        [[1, 2, 3]]
    ]


def test_keypoints_in_columns_or_rows(read):
    wide = (
        "track,frame_idx,instance.score,head.x,head.y,tail.x,tail.y\nm,0,1,0,0,2,4\nm,1,1,0,0,,\n"
    )
    long = "id,frame,bodypart,x,y\nm,0,head,0,0\nm,0,tail,2,4\nm,1,head,0,0\n"
    for text in (wide, long):
        assert_array_equal(read(text).position[:, 0], [[1, 2], [1, 2]])
        assert_array_equal(read(text, keypoint="Tail").position[0, 0], [2, 4])
        with pytest.raises(ValueError, match="Did you mean 'head'"):
            read(text, keypoint="hed")


@pytest.mark.parametrize(
    "times",
    [
        ["2020-01-31 23:59:59", "2020-02-01 00:00:00", "2020-02-01 00:00:01"],
        ["2020-01-31T23:59:59Z", "2020-02-01T01:00:00+01:00", "2020-02-01T00:00:01.000Z"],
        ["31/01/2020 23:59:59", "01/02/2020 00:00:00", "1/2/2020 0:00:01"],
        ["1/31/20 11:59:59 PM", "2/1/20 12:00:00 AM", "2/1/20 12:00:01 AM"],
        ["01.02.2020 23:59:59", "02.02.2020 00:00:00", "02.02.2020 00:00:01"],
        ["31 Jan 2020 23:59:59", "1 Feb 2020 00:00:00", "1 Feb 2020 00:00:01"],
        ["2020/01/31 23:59:59", "2020/02/01 00:00:00", "2020/02/01 00:00:01"],
        ["01/02/2020 10:00:00", "01/02/2020 10:00:01", "01/02/2020 10:00:02"],
        ["9:59:59", "10:00:00", "10:00:01"],
        ["00:59.5", "01:00.5", "01:01.5"],
        ["0,5", "1,5", "2,5"],
    ],
)
def test_ways_to_spell_a_time(read, times):
    tracks = read(timed(*times))
    assert_allclose(tracks.time - tracks.time[0], [0, 1, 2])
    assert_allclose(tracks.velocity[:, 0, 0], 1)


def test_a_day_or_a_month(read):
    text = timed("01/02/2020", "02/02/2020", "03/02/2020", heading="date")
    with pytest.raises(ValueError, match="day or the month.*date_format"):
        read(text)
    assert_array_equal(read(text, date_format="%d/%m/%Y").time, [0, 86400, 172800])


def test_an_impossible_time(read):
    text = timed(
        *(f"2020-01-01;{t}" for t in ["7:00:00", "25:00:01", "7:00:02", "7:00:03"]),
        heading="date;time",
    )
    with pytest.warns(UserWarning, match="25:00:01"):
        assert_array_equal(read(text).position[:, 0, 0], [0, NAN, 2, 3])
    with pytest.raises(ValueError, match="Nothing is seen from time 3 to 1e\\+12"):
        read(timed(0, 1, 2, 3, 1e12))


@given(st.sampled_from([1, 7, 25, 28, 29.97]), st.floats(0, 0.3), st.integers(0, 99))
def test_rounded_clocks_that_differ_slightly(tmp_path_factory, fps, lag, seed):
    frames = np.flatnonzero(np.r_[True, np.random.default_rng(seed).random(400) < 0.7, True])
    rows = [f"{who},{(k + who * lag) / fps:.3f},{k},{who}\n" for who in (0, 1) for k in frames]
    path = tmp_path_factory.mktemp("clock") / "tracks.csv"
    path.write_text("id,time,x,y\n" + "".join(rows))
    with warnings.catch_warnings(action="ignore"):
        tracks = sl.read_tracks(path)
    assert tracks.sizes["time"] == 402
    assert (tracks.position[frames, :, 0] == frames[:, None]).all()
    assert np.nanmedian(tracks.velocity[..., 0]) == pytest.approx(fps, rel=1e-3)


def test_irregular_times_need_an_interval(read):
    text = timed(*np.random.default_rng(0).uniform(1, 9, 99).cumsum())
    with pytest.raises(ValueError, match="no regular step.*interval="):
        read(text)
    assert np.isfinite(read(text, interval=0.5).position[:, 0, 0]).sum() == 99


def test_every_fifth_frame(read):
    tracks = read(timed(*range(10, 60, 5), heading="frame"), fps=10)
    assert_allclose(tracks.time, np.arange(1, 6, 0.5))
    assert_allclose(tracks.velocity[:, 0, 0], 2)


def test_movebank_across_the_date_line(read):
    head = "event-id,visible,timestamp,location-long,location-lat,"
    head += "tag-local-identifier,individual-local-identifier\n"
    places = {"Ada": "179.999,60", "Bo": "-179.999,60", "Cy": "179.999,60.002"}
    tracks = read(
        head
        + "".join(f"1,true,2020-01-01 00:00:00.000,{at},5,{who}\n" for who, at in places.items())
    )
    arc = 6371008.8 * np.radians(0.002)
    assert_allclose(
        sl.measure.nearest_neighbour_distance(tracks)[0], [arc / 2, arc / 2, arc], rtol=1e-6
    )
    assert (tracks.format, tracks.length_unit) == ("Movebank", "m")


def test_cleaning_only_when_asked(read):
    x = np.arange(30.0)
    x[10] = 5000
    text = "frame,x,y\n" + "".join(f"{k},{x[k]},0\n" for k in range(30) if k not in (20, 21))
    with pytest.warns(UserWarning, match="Implausible jumps: 2"):
        assert read(text).position[10, 0, 0] == 5000
    mended = read(text, max_speed=5, interpolate=1).position[:, 0, 0]
    assert_array_equal(mended, np.where(np.isin(range(30), [20, 21]), NAN, range(30)))
    smooth = read("frame,x,y\n0,0,0\n1,3,0\n2,3,0\n4,9,0\n", smooth=3).position[:, 0, 0]
    assert_array_equal(smooth, [0, 2, 3, NAN, 9])


def test_many_short_tracks_are_refused_before_allocating(read):
    rows = "".join(f"{10 * k + j},{k},{j},0\n" for k in range(1, 5000) for j in (0, 1))
    text = "frame,id,x,y\n0,0,0,0\n1,0,1,0\n2,0,2,0\n" + rows
    with pytest.raises(ValueError, match="limit is 100,000,000.*min_frames"):
        read(text)
    assert read(text, min_frames=3).position.shape == (3, 1, 2)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no animals"),
        ("1,2,3\n4,5,6\n", {}, "No row names.*columns="),
        (CLEAN.replace("id", "tag"), {}, "columns={'individual'"),
        (CLEAN.replace("frame", "bild"), {}, "columns={'time'"),
        (CLEAN, {"columns": {"individual": "idd"}}, "Did you mean 'id'"),
        (CLEAN, {"columns": {"animal": "id"}}, "role in columns"),
        (CLEAN.replace("22.25", "oops"), {}, "Line 5 has 'oops' under 'y'"),
        (CLEAN.replace(".", ","), {}, "Line 2 has 5 values under 4"),
        ("frame,x,y,x\n0,1,2,3\n", {}, "appears twice"),
        ("frame\tx\ty\n0\t1,234\t2\n", {}, "decimals or thousands"),
        (CLEAN.replace(",a,", ",é,").encode("cp1252"), {}, "encoding="),
        (timed(0.5, 1, heading="frame"), {}, "whole number"),
        (timed("23:59:59", "00:00:00"), {}, "midnight"),
        ("t,lon,lat\n0,500,1\n", {}, "Longitudes"),
        (CLEAN, {"fps": 0}, "fps must be above 0"),
        (CLEAN, {"min_likelihood": 0.5}, "does not apply"),
        (bytes(range(256)), {}, "neither text"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(read, content, options, words):
    with pytest.raises(ValueError, match=words):
        read(content, **options)


def test_the_options_that_settle_a_doubt(read):
    text = "frame\tx\ty\n0\t1,234\t2\n"
    assert [read(text, decimal=mark).position[0, 0, 0] for mark in ",."] == [1.234, 1234]
    assert read("frame;x;y\n0;1.234,5;2,5\n").position[0, 0, 0] == 1234.5
    assert "é" in read(CLEAN.replace(",a,", ",é,").encode("cp1252"), encoding="cp1252").individual
    assert read("frame,x,y,x\n0,1,2,3\n", columns={"x": 3}).position[0, 0, 0] == 3


@pytest.mark.parametrize("odd", ["text", "no labels"])
def test_a_long_table_whose_end_differs_from_its_start_reads_right(tmp_path, odd):
    half = 300_000  # pandas guesses a column's type for each piece of this length or less
    start = "".join(f"{k};a;{k},5;1\n" for k in range(half))
    end = f"{half};a;-;1\n" if odd == "text" else f"{half};;;\n" * half
    path = tmp_path / "long.csv"
    path.write_text("frame;id;x;y\n" + start + end)
    x = sl.read_tracks(path).position.values[:half, 0, 0]
    np.testing.assert_array_equal(x, np.arange(half) + 0.5)
