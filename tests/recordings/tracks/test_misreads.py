"""Tables that could be misread: each reads right, or is refused with the option that settles it."""

import contextlib
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import swarmlab as sl
from tests.recordings.tracks.test_tables import BODY, CLEAN, HEAD, NAN, POSITION

pytestmark = pytest.mark.filterwarnings("error")
NUMBERED = {"frame": 0, "individual": 1, "x": 2, "y": 3}
LONG = np.array([[t, i, *POSITION[t][i]] for t in range(3) for i in range(2)])
WIDE = np.reshape(POSITION, (3, 4))


@pytest.fixture
def noted(read):
    def noted(content, words, warns=False, **options):
        with pytest.warns(UserWarning, match=words) if warns else contextlib.nullcontext():
            tracks = read(content, **options)
        assert re.search(words, tracks.notes)
        return tracks

    return noted


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "tracks.csv").write_text(content, "utf-8")
        return sl.read_tracks(tmp_path / "tracks.csv", **options)

    return read


def saved(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


def lines(header, *rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("between", [" ", ",", "\t", ", "])
@pytest.mark.parametrize("mark", ["# ", "#", "% ", "## columns: "])
@pytest.mark.parametrize(("array", "names"), [(LONG, "frame id x y"), (WIDE, "x_0 y_0 x_1 y_1")])
def test_a_header_in_a_comment(read, delimiter, between, mark, array, names):
    header = "Where x and y are, by frame\n" + names.replace(" ", between)
    tracks = read(saved(array, delimiter=delimiter, header=header, comments=mark))
    assert_array_equal(tracks.position, POSITION)
    assert tracks.individual.values.tolist() == [0, 1]


def test_comments_with_units_a_frame_rate_and_a_footer(read):
    tracks = read(saved(LONG, header="framerate: 25 fps\nFR ID x (m) y (m)", footer="the end"))
    assert_array_equal(tracks.position, POSITION)
    assert (tracks.fps, tracks.length_unit) == (25, "m")
    with pytest.raises(ValueError, match="5 headings over 4 values"):
        read(saved(LONG, header="frame fish id x y"))


def test_a_column_that_is_called_hash(read):
    text = "# " + HEAD.replace(",", " ") + "".join(f"7 {row.replace(',', ' ')}" for row in BODY)
    assert_array_equal(read(text).position, POSITION)


def test_hundredths_of_a_second(read):
    tracks = read("#t(centisec)\tX(m)\tY(m)\tdX/dt(m/s)\n100\t1\t1\t9\n120\t2\t1\t9\n")
    assert [*tracks.time.values, tracks.fps] == pytest.approx([1, 1.2, 5])


@pytest.mark.parametrize("unseen", ["NaN,NaN", "NA,NA", "nan,", "inf,inf"])
def test_a_row_of_nan_is_a_frame_and_a_blank_line_is_not(read, unseen):
    tracks = read(f"x,y\n{unseen}\n1,1\n\n2,1\n{unseen}\n  \n4,1\n{unseen}\n,\n")
    assert_array_equal(tracks.position[:, 0, 0], [NAN, 1, 2, NAN, 4, NAN])
    assert tracks.time_column == "none: the rows are the frames"


def test_dashes_for_units_are_no_frame(read):
    assert_array_equal(read("x,y\n-,-\n1,1\n-,-\n3,1\n").position[:, 0, 0], [1, NAN, 3])


def test_a_row_of_separators_is_a_frame_in_doubt(noted):
    text = pd.DataFrame({"x": [1, NAN, 3], "y": [1, NAN, 1]}).to_csv(index=False)
    assert_array_equal(noted(text, "such as line 3", warns=True).position[:, 0, 0], [1, NAN, 3])


@pytest.mark.parametrize(
    "text",
    [
        saved(LONG),
        saved(LONG, delimiter=",", fmt="%+.3f"),
        saved(LONG, delimiter=";", fmt="%g").replace(".", ","),
        saved(LONG, delimiter=" ", fmt="%.2f").replace(".", ","),
        saved(LONG, header="made on day 3"),
        "Trial one,,,\n\n" + saved(LONG, delimiter=","),
        "a,b,c,d\n" + saved(LONG, delimiter=","),
        "0,1,nan,nan\n" + saved(LONG, delimiter=","),
    ],
)
def test_numbered_columns(read, text):
    tracks = read(text, columns=NUMBERED)
    assert_array_equal(tracks.position, POSITION)
    assert tracks.individual.values.tolist() == [0, 1]


def test_a_table_with_no_header(read, noted):
    with pytest.raises(ValueError, match=r"columns=\{'frame': 0, 'individual': 1, 'x': 2"):
        read(saved(LONG))
    counted = noted(pd.DataFrame(LONG).to_csv(index=False), "only counts", columns=NUMBERED)
    assert_array_equal(counted.position, POSITION)
    unseen_first = read("nan nan\n1 2\n", columns={"x": 0, "y": 1})
    assert_array_equal(unseen_first.position[:, 0], [[NAN, NAN], [1, 2]])
    assert unseen_first.position_columns == "column 0, column 1"


def test_the_columns_that_were_taken_are_recorded(read):
    tracks = read(CLEAN.replace("id", "Fish"))
    taken = tracks.time_column, tracks.individual_column, tracks.position_columns
    assert taken == ("frame", "Fish", "x, y")


def test_a_clock_that_is_not_recognised(read):
    text = lines("Zeit,x1,y1,x2,y2", *([t, t, 1, t, 5] for t in (0, 0.1, 0.2, 0.5)))
    with pytest.raises(ValueError, match="'Zeit' may be the clock"):
        read(text)
    assert read(text, columns={"time": None}).sizes["time"] == 4
    assert read(text, columns={"time": "Zeit"}).sizes["time"] == 6
    assert read(text.replace("Zeit", "Elapsed")).sizes["time"] == 6
    own = lines(",x1,y1,prob1,x2,y2,prob2", *([t, t, 1, t / 9, t, 5, t / 7] for t in range(4)))
    assert read(own).position.shape == (4, 2, 2)


@pytest.mark.parametrize(
    "rows",
    [
        [[t, 7 + t // 4, t % 4 + 50 * (t // 4), 1] for t in range(8)],  # one after the other
        [[t, 7 + t % 2, t + 50 * (t % 2), 1] for t in range(8)],  # on clocks that alternate
    ],
)
def test_an_identity_that_is_not_recognised(read, rows):
    text = lines("time,Nummer,x,y", *rows)
    with pytest.raises(ValueError, match=r"columns=\{'individual': 'Nummer'\}"):
        read(text)
    assert read(text, columns={"individual": "Nummer"}).sizes["individual"] == 2
    with warnings.catch_warnings(action="ignore"):  # of the jumps
        assert read(text, columns={"individual": None}).sizes["individual"] == 1


def test_a_measurement_is_not_taken_for_an_identity(read):
    rows = ([t, 5 + t % 3, t, 1] for t in range(30))
    assert read(lines("time,satellites,x,y", *rows)).sizes["individual"] == 1
    rows = ([t, ["rests", "feeds"][t // 4], t, 1] for t in range(8))
    assert read(lines("time,behaviour,x,y", *rows)).sizes["individual"] == 1


def test_arenas_that_share_identities(read):
    animals = [(0, 0), (0, 1), (0, 2), (0, 3), (1, 0)]
    rows = ([t, arena, i, t + 10 * i + 99 * arena, 1] for t in range(4) for arena, i in animals)
    text = lines("frame,Arena,Ind,x,y", *rows)
    with pytest.raises(ValueError, match=r"two places.*\['Arena', 'Ind'\]"):
        read(text)
    tracks = read(text, columns={"individual": ["Arena", "Ind"]})
    assert tracks.position.sel(individual="1/0", space="x").values.tolist() == [99, 100, 101, 102]


def test_an_id_that_only_numbers_the_rows(read):
    text = lines("id,frame,x,y", *([t, t, t, 1] for t in range(4)))
    with pytest.raises(ValueError, match="No two rows have the same 'id'"):
        read(text)
    assert read(text, columns={"individual": None}).position.shape == (4, 1, 2)


def positions(header, frames=3):
    """Each place is at x = 10 times its number, and at y = 1."""
    count = header.count(",") + 1
    return lines(
        header, *[[1 if k % 2 else 5 * k + t for k in range(count)] for t in range(frames)]
    )


def places(*labels):
    return positions(",".join(f"{label}_{axis}" for label in labels for axis in "xy"))


@pytest.mark.parametrize(
    ("header", "stray"),
    [
        ("x1,y1,x2", "x2"),
        ("a_x,a_y,b_x,c_y", "'b_x', 'c_y'"),
        ("x1,y1,x2,y2,z1", "z1"),
        ("bx,by,cx,cy,dx,dy", "'dx', 'dy'"),
        ("lon1,lat1,lon2", "lon2"),
        ("position_x,position_y,bob_x", "bob_x"),
    ],
)
def test_a_coordinate_that_is_left_out(noted, header, stray):
    noted(positions(header), f"left out: .*{stray}", warns=True)


def test_headings_that_only_hold_an_axis_letter(read):
    rows = ([t, t, 1, 4, 4, 4, 4, 4] for t in range(3))
    assert read(lines("frame,x,y,index,YEAR,sex,quality,max", *rows)).sizes["individual"] == 1


@pytest.mark.parametrize(
    ("labels", "x", "words"),
    [
        (["leftear", "rightear", "tailbase"], [10], None),
        (["Nose", "Spine_1", "Spine_2"], [10], None),
        (["head", "withers", "hoof"], [10], None),
        (["fish1", "fish2"], [0, 10], None),
        (["Velma", "Errol", "Finch"], [10, 20, 0], None),
        (["A_head", "A_tail", "B_head", "B_tail"], [5, 25], "keypoints of 'A', 'B'"),
        (["head1", "leftEye1", "head2", "leftEye2"], [5, 25], "keypoints of '1', '2'"),
        (["1.1", "11"], [0, 10], None),
    ],
)
def test_body_parts_or_animals(read, noted, labels, x, words):
    tracks = noted(places(*labels), words) if words else read(places(*labels))
    assert tracks.position[0, :, 0].values.tolist() == x


def test_individuals_settles_whose_each_column_is(read, noted):
    assert read(places("withers", "hoof"), individuals=["horse"]).individual.item() == "horse"
    assert read(places("Head", "Bob"), individuals=["Head", "Bob"]).sizes["individual"] == 2
    text = places("A_kopf", "A_bein", "B_kopf", "B_bein", "ecke")
    tracks = noted(text, "left out: 'ecke'", individuals=["A", "B"], keypoint="bein")
    assert tracks.position[0, :, 0].values.tolist() == [10, 30]
    with pytest.raises(ValueError, match="no body parts are named"):
        read(CLEAN, keypoint="head")
    with pytest.raises(ValueError, match="individuals names 'C'"):
        read(text, individuals=["A", "C"])


def test_what_could_be_animals_or_body_parts_is_refused(read):
    parts = CLEAN.replace(",a,", ",head,").replace(",b,", ",tail,")
    for text in (parts, places("centre", "fish1", "fish2")):
        with pytest.raises(ValueError, match="columns="):
            read(text)
    assert read(parts, columns={"individual": "id"}).sizes["individual"] == 2
    assert (
        read(places("centre", "fish1", "fish2"), individuals=["fish1", "fish2"]).sizes["individual"]
        == 2
    )
    assert read("frame,id,x1,y1,x2,y2\n0,a,1,1,3,3\n").position.values.tolist() == [[[2, 2]]]


def test_sleaps_csv(read):
    head = "track,frame_idx,instance.score,head.x,head.y,body.x,body.y"
    tracks = read(lines(head, *(["", t, 0.9, 10 + t, 5, 12 + t, 5] for t in range(3))))
    assert_array_equal(tracks.position[:, 0, 0], [11, 12, 13])
    with pytest.raises(ValueError, match="second place"):
        read(lines(head, *(["", t // 2, 0.9, 10 + t, 5, 12 + t, 5] for t in range(6))))


@pytest.mark.parametrize("mark", [0, -1, -999])
def test_a_placeholder_that_an_animal_leaps_to_is_unseen(read, noted, mark):
    text = lines(
        "frame,x,y", *([t, *([mark] * 2 if t in (0, 5, 6) else [50 + t, 9])] for t in range(12))
    )
    tracks = noted(text, "taken as unseen: 3")
    assert np.nanmax(sl.measure.speed(tracks)) == 1
    with warnings.catch_warnings(action="ignore"):  # of the jumps
        assert read(text, missing=NAN).position[5, 0, 0] == mark


def test_an_animal_may_be_at_the_origin(read, noted):
    x = [-2, -1, 0, 0, 0, 1, 2]
    assert_array_equal(
        read(lines("frame,x,y", *([t, x[t], 0] for t in range(7)))).position[:, 0, 0], x
    )
    never_seen = lines("frame,x1,y1,x2,y2", *([t, 0, 0, 50 + t, 9] for t in range(4)))
    noted(never_seen, "missing=0", warns=True)
    assert read(never_seen, missing=0).position[:, 0].isnull().all()
    wide = lines("frame,head_x,head_y,tail_x,tail_y", *([t, 4, 4, 0, 0] for t in range(3)))
    rows = ([t, part, at, at] for t in range(3) for part, at in [("head", 4), ("tail", 0)])
    for text in (wide, lines("frame,keypoint,x,y", *rows)):
        assert (read(text).position == 4).all()


@pytest.mark.parametrize("hidden", [range(0, 40, 4), range(9), range(15, 40)])
def test_a_hidden_keypoint_does_not_move_its_animal(read, hidden):
    def at(t, animal, offset):
        return ["", ""] if offset < 0 and t in hidden else [t + offset * animal, 3 + animal]

    cases = [(t, animal) for animal in (1, 2) for t in np.random.default_rng(0).permutation(40)]
    wide = ([t, animal, *at(t, animal, 5), *at(t, animal, -5)] for t, animal in cases)
    parts = {"head": 5, "tail": -5}
    long = ([t, animal, k, *at(t, animal, v)] for t, animal in cases for k, v in parts.items())
    for text in (
        lines("frame,id,head_x,head_y,tail_x,tail_y", *wide),
        lines("frame,id,keypoint,x,y", *long),
    ):
        assert_allclose(read(text).position[..., 0].T, [range(40)] * 2, atol=1e-12)


@pytest.mark.parametrize("comment", ["# Source FPS: 25.\n", ""])
def test_the_videos_clock_is_taken_before_the_computers(read, comment):
    computer = 1.7e12 + np.random.default_rng(0).integers(70, 100, 50).cumsum()
    rows = ([k, 40.0 * k, k, 1, computer[k]] for k in range(50))
    tracks = read(comment + lines("frame,MillisecsByFPS,x,y,time", *rows))
    assert (tracks.time[1], tracks.time_unit) == ((0.04, "s") if comment else (40, "ms"))


def test_a_spreadsheets_error_among_the_times_is_named(read):
    with pytest.raises(ValueError, match="Line 3 has '#DIV/0!' under 'time'"):
        read(lines("time,x,y", [0, 1, 1], ["#DIV/0!", 2, 1], [0.2, 3, 1]))


@pytest.mark.parametrize(
    ("days", "times", "words"),
    [
        ([45500, 45501], [23 / 24, 23.5 / 24, 0, 0.5 / 24], "fractions of a day"),
        (["2024-07-27", "2024-07-28"], [23 / 24, 23.5 / 24, 0, 0.5 / 24], "fractions of a day"),
        ([45500, 45501], [82801, 84601, 1, 1801], "seconds since midnight"),
        ([45500, 45501], ["23:00", "23:30", "0:00", "0:30"], None),
    ],
)
def test_a_date_beside_a_time_of_day(read, noted, days, times, words):
    text = lines("date,time,x,y", *([days[k // 2], times[k], k, 1] for k in range(4)))
    tracks = noted(text, words) if words else read(text)
    assert_allclose(tracks.time, [0, 1800, 3600, 5400])
    assert_array_equal(tracks.position[:, 0, 0], range(4))


def test_dates_that_cannot_be_joined_to_their_times(read):
    rows = ([45500 + k // 2, [22, 23, 0, 1][k], k, 1] for k in range(4))
    with pytest.raises(ValueError, match="start again"):
        read(lines("date,time,x,y", *rows))


def test_serial_dates_alone(read, noted):
    text = lines("timestamp,x,y", *([f"{45500.5 + k / 86400:.10f}", k, 1] for k in range(4)))
    noted(text, "counts days.*date_format='serial'")
    tracks = read(text, date_format="serial")
    assert tracks.time.values.tolist() == [0, 1, 2, 3] and tracks.started[:13] == "2024-07-27T12"


def test_names(read):
    tracks = read(lines("frame,name,x,y", [0, "Zoë", 1, 1], [1, "Zoe\u0308", 2, 1]))
    assert tracks.individual.values.tolist() == ["Zoë"] and not tracks.position.isnull().any()
    for names in [
        ["Fish 1", "fish 1"],
        ["01", "1"],
        ["1.1", "1.10"],
        ["007", "8"],
        ["1e3", "1000"],
    ]:
        text = lines("frame,name,x,y", *([0, name, k, 1] for k, name in enumerate(names)))
        assert sorted(read(text).individual.values) == sorted(names)


def test_a_constant_z_is_kept_unless_it_is_a_persons_height(read):
    text = lines("frame,id,x,y,z", *([t, i, t, i, 1.7 + i] for t in range(3) for i in (1, 2)))
    assert read(text).sizes["space"] == 3
    flat = read(text, columns={"z": None})
    assert flat.sizes["space"] == 2 and flat.position_columns == "x, y"
    petrack = "# framerate: 25 fps\n# " + text
    assert read(petrack).sizes["space"] == 2
    assert read(petrack, columns={"z": "z"}).sizes["space"] == 3


def test_a_clock_that_is_nearly_empty(read):
    assert read(lines("time,x,y", *([t, t, 1] for t in [0, 1, 2, 900, 901]))).sizes["time"] == 902


def deeplabcut(*header, row="100,50,1,102,50,1,100,60,1,102,60,1"):
    known = {
        "scorer": ["net"] * 12,
        "individuals": ["a"] * 6 + ["b"] * 6,
        "bodyparts": (["head"] * 3 + ["tail"] * 3) * 2,
        "coords": ["x", "y", "likelihood"] * 4,
    }
    rows = [name if "," in name else ",".join([name, *known[name]]) for name in header]
    return "\n".join([*rows, *(f"{t},{row}" for t in range(3))])


WHOLE = "scorer", "individuals", "bodyparts", "coords"


@pytest.mark.parametrize("unseen", ["0,0,0", "-1,-1,-1"])
def test_deeplabcuts_unseen_keypoints(noted, unseen):
    text = deeplabcut(*WHOLE, row=f"100,50,1,{unseen},{unseen},{unseen}")
    assert_array_equal(noted(text, "unseen: 9").position[0], [[100, 50], [NAN, NAN]])


def test_deeplabcut_with_merged_cells(read):
    merged = "individuals,a,,,,,,b", "bodyparts" + ",head,,,tail,," * 2
    assert_array_equal(read(deeplabcut(*merged, "coords")).position[0], [[101, 50], [101, 60]])


def test_deeplabcut_with_two_animals_as_parts(read, noted):
    parts = "".join(f",{name}" * 3 for name in ["A_head", "A_tail", "B_head", "B_tail"])
    text = deeplabcut("scorer", "bodyparts" + parts, "coords")
    assert_array_equal(noted(text, "keypoints of 'A', 'B'").position[0], [[101, 50], [101, 60]])
    assert read(text, individuals=["mouse"]).sizes["individual"] == 1


def test_deeplabcuts_single(read, noted):
    text = deeplabcut(*WHOLE).replace(",b,b,b,b,b,b", ",single" * 6)
    assert noted(text, '"single".*left out').individual.item() == "a"
    assert read(text, individuals=["a", "single"]).sizes["individual"] == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (deeplabcut(*WHOLE[:3]), "DeepLabCut.*`coords`"),
        (deeplabcut("scorer", *WHOLE[2:]), "DeepLabCut.*'head' appears twice"),
        (deeplabcut(*WHOLE[:2], "coords"), "DeepLabCut.*`bodyparts`"),
        (deeplabcut(*WHOLE).replace("likelihood,x,y", "likelihood,x,"), "DeepLabCut.*no y"),
        (
            "\n".join(line.split(",", 1)[1] for line in deeplabcut(*WHOLE).splitlines()),
            "DeepLabCut.*first column",
        ),
        ("timestamp,name,x,y\n", "no rows"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"><trk/></gpx>', "a GPX track"),
        ('<?xml version="1.0"?>\n<TrackMate version="7">', "TrackMate's XML"),
        ('<?xml version="1.0"?>\n<tracks/>', "This is XML"),
        ("<!DOCTYPE html><html>", "a web page"),
        ('[{"x": 1, "y": 2}]', "This is JSON"),
        ("version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
        ("%PDF-1.4", "a PDF"),
    ],
)
def test_a_refusal_says_what_the_file_is(read, text, words):
    with pytest.raises(ValueError, match=words):
        read(text)
