"""A text table as people really save it gives the same result as a clean one."""

import bz2
import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.files import read_recording
from hypersindy.reading.formats import text as text_reader
from hypersindy.reading.table import cells
from tests.reading.recordings import DT, assert_runs, frame, walk

FRAME = frame()
POINTS = FRAME[["x", "y"]].to_numpy()
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
BODY = CLEAN.split("\n", 1)[1]
BARE = FRAME[["x", "y"]].to_csv(index=False, header=False, lineterminator="\n")


def european(text, separator=";"):
    return text.replace(",", separator).replace(".", ",")


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def inserted(line, at=20, text=CLEAN):
    lines = text.splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]]) + "\n"


def savetxt(**options):
    stream = io.StringIO()
    np.savetxt(stream, FRAME.to_numpy(), **options)
    return stream.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("Mesure à 20 °C\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "padded with zeros": CLEAN + "\0" * 900,
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": FRAME.to_string(index=False),
    "printed with its index": FRAME.to_string(),
    "aligned by tabs": "time\tx\ty\n" + BODY.replace(",", "\t\t"),
    "tabs and spaces": CLEAN.replace(",", " \t"),
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": european(CLEAN),
    "decimal commas and tabs": european(CLEAN, "\t"),
    "decimal commas and spaces": european(CLEAN, " "),
    "quoted decimal commas": each_line(european(CLEAN, '","'), lambda line: f'"{line}"'),
    "all quoted": each_line(CLEAN.replace(",", '","'), lambda line: f'"{line}"'),
    "each line quoted": each_line(CLEAN, lambda line: f'"{line}"'),
    "trailing separator": each_line(CLEAN, lambda line: line + ","),
    "trailing separator in rows only": "time,x,y\n" + each_line(BODY, lambda line: line + ","),
    "trailing separator in header only": "time,x,y,\n" + BODY,
    "trailing semicolon": "time,x,y\n" + each_line(BODY, lambda line: line + ";"),
    "markdown": inserted("|---|---|---|", 1, each_line(CLEAN.replace(",", " | "), "| {} |".format)),
    "code fence": f"```csv\n{CLEAN}```\n",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Run 7, second day\n\n" + CLEAN,
    "padded title": "Run 7,,\n,,\n" + CLEAN,
    "title with a quote": 'A 5" pipe\n' + CLEAN,
    "title in brackets": "[Data]\n" + CLEAN,
    "title as wide as the table": "Oslo,May,Lab\n" + CLEAN,
    "settings": "Gain,2.5\nChannels,2\nStart,2024-01-05 10:00\n\n" + CLEAN,
    "numeric settings": "Gain,2.5,3.5\n60,2,1\n" + CLEAN,
    "long preamble": "".join(f"Key {k},{k}\n" for k in range(300)) + CLEAN,
    "comments": "# one, two\n% three\n" + CLEAN,
    "comment beneath the header": inserted("# start", 1),
    "comment among the rows": inserted("# paused, for, a, while, 3, 4"),
    "comment after a row": CLEAN.replace("\n1.0,", " # odd, this\n1.0,"),
    "remark after a row": CLEAN.replace("\n1.0,", ",bumped\n1.0,"),
    "numpy": savetxt(header="time x y"),
    "numpy with commas": savetxt(header="time,x,y", delimiter=","),
    "numpy with another separator in the header": savetxt(header="time x y", delimiter=","),
    "numpy with units": savetxt(header="A run\ntime [s] x [m] y [m]"),
    "fortran": savetxt(header="time x y", comments="").replace("e+", "D+").replace("e-", "D-"),
    "units in names": "time (s),x [m],y(m/s)\n" + BODY,
    "units in spaced names": "time (s)  x [m]  y (m / s)\n" + BODY.replace(",", " "),
    "units row": inserted("s,m,m/s", 1),
    "odd units row": inserted("sec,furlong,knot", 1),
    "group row": "Clock,Position,\n" + CLEAN,
    "line break in a name": '"time\n(s)",x,y\n' + BODY,
    "units in cells": "time,x,y\n" + each_line(BODY, lambda line: line + " mV"),
    "typographic minus": CLEAN.replace("-", "−"),
    "saved index": FRAME.to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "R's row names": "time x y\n"
    + "".join(f'"{k + 1}" {line}\n' for k, line in enumerate(BODY.replace(",", " ").splitlines())),
    "row numbers under #": FRAME.to_csv(index_label="#"),
    "time last": FRAME[["x", "y", "time"]].to_csv(index=False),
    "text column": FRAME.assign(note=["ok", "a, b", "two\nlines"] * 20).to_csv(index=False),
    "empty column": FRAME.assign(z=np.nan).to_csv(index=False),
    "blank lines": "\n\n" + inserted("   ", text=inserted("", 9)) + "\n\n",
    "bare separators": inserted(",,") + ",,\n,,\n",
    "repeated header": inserted("time,x,y"),
    "footer": CLEAN + "\nTotal,1.5,2.5\nExported by the logger\n",
    "printed lists": "time,x,y\n" + each_line(BODY.replace(",", ", "), "[{}]".format),
    "touching columns": CLEAN.replace(",", " ").replace(" -", "-"),
    "names in single quotes": "'time','x','y'\n" + BODY,
    "unit against the number": "time,x,y\n"
    + each_line(BODY, lambda line: line.replace(",", "s,", 1)),
    "transposed": FRAME.T.to_csv(header=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(read, form):
    data = read(FORMS[form])
    assert_runs(data, [POINTS])
    assert data.variables == ("x", "y")
    assert data.warnings == ()


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        european(BARE),
        european(BARE, " "),
        "A title\n" + BARE,
        "# my data\n" + BARE.replace(",", " "),
        "0,1\n" + BARE,
        FRAME[["x", "y"]].set_axis([0, 1], axis=1).to_csv(),
        FRAME[["x", "y"]].to_csv(header=False),
        inserted("", text=BARE),
        BARE + f"{POINTS[:, 0].sum():.4f},{POINTS[:, 1].sum():.4f}\n",
        BODY,
        FRAME[["x", "time", "y"]].to_csv(index=False, header=False),
    ],
)
def test_without_a_header(read, text):
    data = read(text, dt=DT)
    assert_runs(data, [POINTS])
    assert data.variables == ("x0", "x1")


@pytest.mark.parametrize("header", ["x\n", ""])
@pytest.mark.parametrize("decimal", ".,")
def test_one_column(read, header, decimal):
    values = POINTS[:, :1] - POINTS[30, 0]
    text = "".join(f"{value:.4f}\n" for value in values[:, 0]).replace(".", decimal)
    assert_runs(read(header + text, dt=DT), [values.round(4)])


def test_a_first_sample_of_0_1_2_is_no_header(read):
    assert read("0,1,2\n" + BODY.split("\n", 1)[1]).points[0].tolist() == [1, 2]


@pytest.mark.parametrize(
    "mark",
    ["", "NaN", "NA", "n/a", "null", "None", "-", "?", ".", "#N/A", "#DIV/0!", "inf", "-9999"],
)
@pytest.mark.parametrize("row", [0, 20])
def test_a_missing_value_is_a_gap(read, mark, row):
    table = FRAME[["x", "y"]].astype(object)
    table.loc[row, "x"] = mark
    data = read(table, dt=DT)
    assert_runs(data, [part for part in (POINTS[:row], POINTS[row + 1 :]) if len(part)])
    assert "Left out: 1 row with a missing value." in data.notes
    assert data.warnings == ()


@pytest.mark.parametrize("mark", ["inf", "#DIV/0!", "NaN"])
def test_a_missing_first_value_is_no_header(read, mark):
    assert read(f"{mark},0.5\n{BARE}", dt=DT).variables == ("x0", "x1")
    assert read(f"x\n{mark}\n" + FRAME.x.to_csv(index=False, header=False), dt=DT).variables == (
        "x",
    )
    assert read("Na,Nd\n" + BARE, dt=DT).variables == ("Na", "Nd")


def test_an_empty_row_without_a_time_is_a_gap(read):
    assert_runs(read(inserted(",", text=BARE), dt=DT), [POINTS[:20], POINTS[20:]])


def test_a_stated_mark_is_missing_but_a_plausible_999_is_not(read):
    table = FRAME.assign(x=np.arange(60) % 7 * 10 + 939, y=FRAME.y.where(FRAME.index != 5, -1))
    data = read(table, missing=-1)
    assert data.points[:, 0].max() == 999
    assert data.starts.tolist() == [0, 5]


def test_a_spoiled_cell_is_left_out_and_named(read):
    data = read(CLEAN.replace("\n1.0,", "\n\n1.0,about "))
    assert_runs(data, [POINTS[:20], POINTS[21:]])
    assert re.search(r"'about .*' in line 23", data.warnings[0])


@pytest.mark.parametrize("line", ["1.0 0.5", "1.0 0.5 0.5 0.5"])
def test_a_ragged_row_is_never_shifted_into_other_columns(read, line):
    data = read(re.sub(r"\n1\.0 .*", "\n" + line, CLEAN.replace(",", " ")))
    assert_runs(data, [POINTS[:20], POINTS[21:]])
    assert "line 22" in data.warnings[0]


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("(2.5)", ".", -2.5),
        ("2.5-", ".", -2.5),
        ("12.5%", ".", 0.125),
        ("-$3.50", ".", -3.5),
        ("１２．５", ".", 12.5),
        ("1,5E-3", ",", 0.0015),
        ("1,5", ".", None),
        ("1_000", ".", None),
        ("<0.1", ".", 0.1),
    ],
)
def test_spellings_of_a_number(text, decimal, value):
    assert cells.parse_number(text, decimal) == value


def test_an_unclear_comma_needs_the_override(read):
    counts = 1000 + np.random.default_rng(0).integers(0, 900, 30)
    text = "t\tn\n" + "".join(f"{k}\t{n:,}\n" for k, n in enumerate(counts))
    with pytest.raises(InputError, match=r"line 2 .*system\.decimal"):
        read(text)
    np.testing.assert_array_equal(read(text, decimal="point").points[:, 0], counts)
    np.testing.assert_array_equal(read(text, decimal="comma").points[:, 0], counts / 1000)


def test_names(read):
    assert read("time,log(x),x[0]\n" + BODY).variables == ("log(x)", "x[0]")
    assert read("time,p (a),p (b)\n" + BODY).variables == ("p (a)", "p (b)")
    twice = read("time,x,x\n" + BODY)
    assert twice.variables == ("x", "x_2") and "trajectories_in_columns" in twice.warnings[0]
    assert read("Oslo,May,Lab\ntime,V,m\n" + BODY).variables == ("V", "m")
    assert read(",a,b\ntime,x,x\n" + BODY).variables == ("a_x", "b_x")
    assert read("time,450,1\n" + BODY).variables == ("x450", "x1")
    assert read("t,s,m\n" + BODY).variables == ("s", "m")
    assert read("time  wind speed  y\n" + BODY.replace(",", " ")).variables == ("wind speed", "y")
    assert read(("time,ток,y\n" + BODY).encode("cp1251"), encoding="cp1251").variables[0] == "ток"


def test_a_short_wide_table_is_not_transposed(read):
    wide = pd.DataFrame(walk(10, variables=60)).add_prefix("x")
    assert_runs(read(wide, dt=DT), [wide.to_numpy()])


def test_a_column_with_few_values(read):
    assert "'z' lacks 45 values" in read(FRAME.assign(z=FRAME.x[:15])).warnings[0]
    data = read(FRAME.assign(z=FRAME.x[:4]))
    assert_runs(data, [POINTS])
    assert "'z' has only 4 values" in data.warnings[0]


def test_overrides_of_the_layout(read):
    data = read("t:a:b\ntime:x:y\n" + BODY.replace(",", ":"), separator=":", header=1)
    assert data.variables == ("a", "b")
    assert_runs(data, [POINTS])
    assert read(CLEAN, header=0).variables == ("x0", "x1")


def test_blocks_join_seamlessly(read, monkeypatch):
    table = frame(600).assign(note="two\nlines")
    table["x"] = table["x"].astype(object).where(table.index != 500, "oops")
    monkeypatch.setattr(text_reader, "_BLOCK", 1000)
    data = read(table)
    points = frame(600)[["x", "y"]].to_numpy()
    assert_runs(data, [points[:500], points[501:]])
    assert "line 1,002" in data.warnings[0]


@pytest.mark.parametrize(
    ("content", "overrides", "message"),
    [
        ("", {}, "is empty"),
        ("time,x,y\n", {}, "no rows of numbers"),
        ("time,x,y\n0,1.5,2\n", {}, "Too few rows"),
        (BARE, {}, r"no dt.*system\.dt"),
        (BARE, {"dt": -1}, r"system\.dt .* above 0"),
        (bytes(range(256)) * 9, {}, "neither text nor"),
        ('{"x": [1, 2, 3]}', {}, "JSON"),
        (gzip.compress(CLEAN.encode())[:200], {}, "cut short"),
        (CLEAN, {"columns": ["x", "w"]}, "no column 'w'.*time, x, y"),
        (CLEAN, {"columns": [7]}, "no column 7"),
        (CLEAN, {"time": [0, 1]}, "not a year and a month"),
        (CLEAN, {"encoding": "klingon"}, r"system\.encoding"),
        (CLEAN, {"decimal": "x"}, r"system\.decimal"),
        (FRAME.assign(z="a").to_csv(index=False), {"columns": "z"}, "holds text"),
        (FRAME[["time"]].to_csv(index=False), {}, "no variable"),
        (CLEAN.replace(".", ","), {}, "3 names but rows with more fields"),
        ("t,x\n" + "".join(f"{k},{k % 9 // 7 * '1,'}{k}.5\n" for k in range(90)), {}, "fields"),
    ],
)
def test_refusals_name_the_cause(read, content, overrides, message):
    with pytest.raises(InputError, match=message):
        read(content, **overrides)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "lorenz.csv").write_text(CLEAN)
    with pytest.raises(InputError, match=r"not found.*Did you mean .*lorenz\.csv"):
        read_recording(tmp_path / "lorentz.csv")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_VALUES", "MAX_VARIABLES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="the limit is"):
        read(CLEAN)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.lists(
            st.sampled_from(["1", "2", "0.5", "-3,5", "", "t", "id", "nan", '"', "1:30", "#"])
        ),
        max_size=12,
    ),
    st.sampled_from(",; \t"),
)
def test_any_text_is_read_or_refused_in_our_own_words(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(separator.join(row) for row in rows))
    try:
        data = read_recording(path, dt=1)
    except InputError as refusal:
        assert refusal.__cause__ is None
    else:
        assert np.isfinite(data.points).all() and np.isfinite(data.times).all()


@pytest.mark.parametrize("header", ["", "\n", "time,x\n"])
@pytest.mark.parametrize(
    "above", ["gain,10\n", "gain,10\nrate,20\noffset,0.5\n", "operator,Ann\ngain,10\nrange,2\n"]
)
def test_settings_as_wide_as_a_table_of_two_columns(read, above, header):
    data = read(above + header + FRAME[["time", "x"]].to_csv(index=False, header=False))
    assert_runs(data, [POINTS[:, :1]])
    assert (data.variables, data.warnings) == (("x",) if header.strip() else ("x0",), ())


def test_two_columns_keep_a_numbered_name_and_a_spoiled_first_row(read):
    body = FRAME[["time", "x"]].to_csv(index=False, header=False)
    assert read("time,450\n" + body).variables == ("x450",)
    assert read("time,x\nERR,0.5\n" + body).variables == ("x",)


def labelled(*labels):
    tables = [frame(seed=k).assign(id=label) for k, label in enumerate(labels)]
    return pd.concat(tables)[["id", "time", "x", "y"]]


@pytest.mark.parametrize("separator", ",\t ")
def test_ids_that_begin_like_a_comment(read, separator):
    data = read(labelled("#1", "#2").to_csv(index=False, sep=separator))
    assert_runs(data, [walk(seed=0), walk(seed=1)])
    assert (data.variables, data.warnings) == (("x", "y"), ())


@pytest.mark.parametrize("labels", [("control", "#2"), ("#2", "control")])
def test_many_rows_behind_a_comment_mark_get_a_warning(read, labels):
    data = read(labelled(*labels))
    assert_runs(data, [walk(seed=labels.index("control"))])
    assert "60 line(s) of recording.csv look like data" in data.warnings[0]
