import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from explicit import GRID, SPLINES, gap, smooth
from hypothesis import given
from hypothesis import strategies as st

import trek

pytestmark = pytest.mark.filterwarnings("ignore::trek.FitWarning")
LONG = "id,time,value\n007,0,1.5\n007,12,-2.25\nZoë,0,1200.5\nZoë,6,4\n"
WIDE = "id,0,6,12\n007,1.5,,-2.25\nZoë,1200.5,4,\n"
CLEAN = {"007": [(0, 1.5), (12, -2.25)], "Zoë": [(0, 1200.5), (6, 4)]}


def content(curves):
    return {label: sorted(zip(t, y, strict=True)) for label, (t, y) in zip(curves.ids, curves, strict=True)}


@pytest.fixture
def read(tmp_path):
    def reader(data, **options):
        (tmp_path / "data.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return trek.read(tmp_path / "data.csv", **options)

    return reader


def each_line(change):
    return lambda text: "".join(change(k, line) + "\n" for k, line in enumerate(text.splitlines()))


VARIANTS = {
    **{name: lambda s, name=name: s.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": lambda s: gzip.compress(s.encode()),
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "tabs": lambda s: s.replace(",", "\t"),
    "bars": lambda s: s.replace(",", "|"),
    "spaces": lambda s: s.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(",", "   "),
    "decimal comma": lambda s: s.replace(",", ";").replace(".", ","),
    "grouped decimal comma": lambda s: s.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "grouped": lambda s: s.replace("1200.5", '"1,200.5"'),
    "declared separator": lambda s: "sep=;\n" + s.replace(",", ";"),
    "title": lambda s: "Study of 2024, by site, final\nExported today\n\n" + s,
    "title like a header": lambda s: "Study of weight, by patient, over time\nPeriod:,2024-01-01,2024-06-30\n" + s,
    "padded title": lambda s: "Study,,\n,,\n" + s,
    "comments": lambda s: "# made by hand\n" + s + "# the end, at last\n",
    "footer": lambda s: s + "\nSource: the clinic\n",
    "blank rows": lambda s: "\n" + s.replace("\n", "\n\n,,\n"),
    "trailing separators": lambda s: s.replace("\n", ",,\n"),
    "empty first column": each_line(lambda k, line: "," + line),
    "padding": lambda s: s.replace(",", " , "),
    "quotes": each_line(lambda k, line: '"' + line.replace(",", '", "') + '"'),
    "case": lambda s: s.replace("id,", "ID,").replace("time", "Time (weeks)").replace("value", "VALUE"),
    "synonyms": lambda s: s.replace("id,", "Patient ID,").replace("time", "month").replace("value", "cd4"),
    "write.csv": each_line(lambda k, line: f'"{k or ""}",{line}'),
    "write.table": each_line(lambda k, line: f'"{k}",{line}' if k else line),
    "missing marks": lambda s: s.replace(",,", ",.,").replace(",\n", ",NA\n") + "Bo,NA,n/a\n",
    "minus sign": lambda s: s.replace("-", "−"),
    "header again": lambda s: s + s.splitlines()[0] + "\n",
    "spreadsheet text": lambda s: s.replace("007", '="007"'),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("text", [LONG, WIDE], ids=["long", "wide"])
def test_everyday_variants_give_the_clean_result(read, text, name):
    assert content(read(VARIANTS[name](text))) == CLEAN


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        ("week_0,Week 6,WEEK12", [0, 6, 12]),
        ("cd4_m0,cd4_m6,cd4_m12", [0, 6, 12]),
        ("X.3,X0,X1.5", [-3, 0, 1.5]),
        ("week-1,week-2,week-10", [1, 2, 10]),
        ("t-2,t-1,t0", [-2, -1, 0]),
        ("0h,2h,12h", [0, 2, 12]),
        ("w0_cd4,w4_cd4,w8_cd4", [0, 4, 8]),
        ("2024-01-01,2024-01-03,2024-02-01", [0, 2, 31]),
        ("X2023.12.31,X2024.01.03,X2024.02.01", [0, 3, 32]),
        ("X1.5.20,X1.19.20,X2.2.20", [0, 14, 28]),
        ("0,30min,2h", [0, 30, 120]),
    ],
)
def test_wide_headers(read, headers, times):
    assert read(f"subject,age,{headers}\na,50,1,2,3\n").times.tolist() == times


@pytest.mark.parametrize(
    ("cells", "options", "times"),
    [
        ("2024-01-31|2024-02-02", {}, [0, 2]),
        ("2024-01-31T00:00:00+01:00|2024-01-31T00:00:00Z", {"unit": "hours"}, [0, 1]),
        ("31/01/2024|2/2/2024", {}, [0, 2]),
        ("01/31/24 6:00 PM|02/02/24 6:00 AM", {}, [0, 1.5]),
        ("01.02.2024|02.03.2024", {"dates": "mdy"}, [0, 32]),
        ("31-Jan-2024|Feb 14 2024", {"unit": "week"}, [0, 2]),
        ("20240131|20240202", {"origin": "2024-01-01"}, [30, 32]),
        ("0 days 12:00:00|2 days", {}, [0.5, 2]),
        ("00:30:00|25:00:00", {}, [0.5, 25]),
        ("90 min|2 h", {"unit": "hours"}, [1.5, 2]),
        ("Week 2|week_10", {}, [2, 10]),
        ("month_3_arm_1|month_6_arm_1", {}, [3, 6]),
        ("D-7|D-1", {}, [-7, -1]),
        ("visit-1|visit-2", {}, [1, 2]),
        ("01JAN2024:06:00:00|02JAN2024:18:00:00", {}, [0, 1.5]),
        ("202412|202501", {}, [0, 31]),
        ("12/2023|1/2024", {}, [0, 31]),
        ("24-01-15|24-02-20", {"dates": "ymd"}, [0, 36]),
        ("40|42.5", {"origin": "subject"}, [0, 2.5]),
    ],
)
def test_dates_and_durations(read, cells, options, times):
    assert (
        read("id,time,value\n" + "".join(f"a,{cell},1\n" for cell in cells.split("|")), **options).times.tolist()
        == times
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,time,value\na,1,2\n\na,<2,50\n", "line 4, column 'time': '<2'"),
        ('id,time,value\na,1,900\na,2,"1,234"\n', "line 3, column 'value': '1,234' is ambiguous.*--decimal"),
        ("id;time;value\na;1;900\na;2;1.234\n", "line 3, column 'value': '1.234' is ambiguous"),
        ("id,time,value\na,01/02/2024,1\na,03/02/2024,1\n", "line 2, column 'time'.*--dates dmy"),
        ("id,time,value\na,13/02/2024,1\na,02/13/2024,1\n", "line 3.*not a date in the order dmy"),
        ("id,time,value\na,1,2\na,2,3,5\n", "line 3 has 4 cells"),
        ("id,time,value\na,1,2\n,2,3\n", "line 3, column 'id': the id is empty"),
        ("id,time,value\n1,1,2\n2,1,2\nNA,2,3\n", "missing id"),
        ("id,time,value\na,1,inf\n", "line 2.*infinite"),
        ("id,time,value\na,1,2\nTotal,1,2\n", "line 3: 'Total' looks like a summary"),
        ('id,time,value,note\na,1,2,"open\na,2,3,x\na,3,4,y\n', "line 2 opens a quote"),
        ("id,time,height,weight\na,1,2,3\n", "'height', 'weight'.*--value"),
        ("a,b,c\n1,2,3\n", "--id NAME --time NAME --value NAME"),
        ("id,time,value,value\na,1,2,3\n", "which column is the value"),
        ("1,0,1.5\n1,2,2.5\n", "line 1 holds data"),
        ("A1,0,1.5\nA1,2,2.5\n", "line 1 holds data"),
        ("id,0,1\na,1,2\na,3,4\n", "line 3: the id 'a' has a second row"),
        ("id,h_1,h_2,w_1,w_2\na,1,2,3,4\n", "different series"),
        ("id,1,1.0,2\na,1,2,3\n", "two columns are headed"),
        ("id,time,value\nПётр,1,2\n".encode("cp1251"), "line 2.*--encoding"),
        ("Wer;Woche;Gewicht\nAnna;0;70,5\nBen;4;71,5\n", "'Wer', 'Woche', 'Gewicht'"),
        ("name,age,sex,0,4,8,12\nA,30,M,5,6,7,8\nB,31,F,5,6,7,8\n", "which column is the id"),
        ("A,0,5\nB,1,6\nC,0,7\n", "line 1 holds data"),
        ("Day,Mouse 1,Mouse 2,Mouse 3\n0,5,6,7\n7,6,7,8\n", "--layout columns"),
        ("id,age,fu,value\na,50,0,1\na,50,1,1\nb,9,0,1\nb,9,1,1\n", "'age' never changes"),
        ("id;time;value\n1;0.5;1,234\n1;1;2,345\n", "ambiguous"),
        ("id,time,value\na,24-01-15,1\na,24-02-20,1\n", "ymd"),
        ("id,time,value\na,15/01/68,1\na,15/01/69,1\n", "century"),
        ("id,time,value\n1.23457E+11,1,1\n", "rounded the id"),
        ("id,2020S2,2020S3,2021S1\na,1,2,3\n", "'2021S1' is not worded like"),
        ("id,1-Jan,2-Jan,1-Feb\na,1,2,3\n", "'1-Feb' is not worded like"),
        ("id,X2020.11,X2020.12,X2021.01\na,1,2,3\n", "may be a month"),
        ("id,time,value\na,12.2020,1\na,01.2021,1\n", "line 2.*may be a month.*--decimal"),
        ("id,date,value\na,31.01,1\na,01.02,1\n", "without its year"),
        ("id,week,value\na,202012,1\na,202101,1\n", "a year and a week"),
        ("id,time (min),value\na,0:30,1\na,1:30,1\n", "minutes and seconds"),
        ("id,time,value\na,Jan-20,1\na,Feb-20,1\n", "lacks its day or its year"),
        ("id,time,value\na,2024-01-02,1\na,45300,1\n", "mixes dates and numbers"),
        ("id,0,1\nP1,1,2\nP2,3,4\nSD,1,1\n", "'SD' looks like a summary"),
        ("id,time,value\n", "no observations"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"PK\x03\x04junk", "not a readable .xlsx"),
        (b"PAR1junk", "not a readable Parquet"),
        pytest.param("id," + ",".join(map(str, range(20_001))), "limit of 20,000", id="too wide"),
    ],
)
def test_what_is_ambiguous_gets_a_message(read, text, cause):
    with pytest.raises(trek.DataError, match="data.csv: .*" + cause):
        read(text)


def test_a_model_puts_other_units_and_dates_on_its_clock(read):
    rows = [(i, t, np.sin(i + t / 40)) for i in range(20) for t in (0, 15, 30, 60)]
    minutes = trek.fit(read("id,time,value\n" + "".join(f"{i},{t} min,{y}\n" for i, t, y in rows)))
    hours, plain = (minutes.predict(read(f"id,{times}\na,0.1,0.5\n"), [30]).mean for times in ("0.25h,1h", "15,60"))
    assert hours == pytest.approx(plain)
    assert minutes.mean(pd.to_timedelta(["30min"])) == pytest.approx(minutes.mean([30]))
    start = datetime.date(2024, 1, 1)
    curves = read("id,time,value\n" + "".join(f"{i},{start + datetime.timedelta(t)},{y}\n" for i, t, y in rows))
    days = trek.fit(curves)
    for date in ("2024-01-11", [datetime.date(2024, 1, 11)], pd.to_datetime(["2024-01-11"])):
        assert days.predict(curves, date).mean == pytest.approx(days.predict(curves, [10]).mean)
    with pytest.raises(trek.DataError, match=r"dates cannot be placed.*minutes"):
        minutes.mean("2024-01-11")


def test_options_are_the_way_out(read):
    assert read("id,time,value\na,2020.01,1\na,2020.12,1\n", decimal=".").times.tolist() == [2020.01, 2020.12]
    assert list(read("id,0,1\nAB,1,2\nCK,3,4\nSD,1,1\n").ids) == ["AB", "CK", "SD"]
    text = 'who,when,a,b\nx,1,0,"1,234"\nx,2,0,<50\nx,3,0,-999.0\n'
    with pytest.warns(trek.FitWarning, match="dropped 2 rows with a missing time or value, the first at line 3"):
        curves = read(text, id="WHO", time="when", value="b", decimal=".", na=["<50", -999])
    assert content(curves) == {"x": [(1, 1234)]} and "not used: 'a'" in curves.notes[1]
    assert read("id,h_1,h_2,w_1,w_2\na,1,2,3,4\n", value="w").values.tolist() == [3, 4]
    assert read("id,1h,2h,1d,2d\na,1,2,3,4\n", value="d").values.tolist() == [3, 4]
    assert read("0,1,2\n5,6,7\n8,9,\n", layout="wide").counts.tolist() == [3, 2]
    assert read("id,x,y,z\n1,2,3,4\n", time=["x", "y"], value="z").times.shape == (1, 2)


@given(
    st.lists(
        st.tuples(st.sampled_from(["a", "b c", "01", 'q"x', "s;t,u"]), *[st.floats(-1e12, 1e12)] * 2),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([{}, {"sep": "\t"}, {"sep": ";", "decimal": ","}]),
)
def test_what_pandas_writes_reads_back(tmp_path_factory, rows, style):
    path, frame = tmp_path_factory.mktemp("p") / "a.csv", pd.DataFrame(rows, columns=["id", "time", "value"])
    frame.to_csv(path, **style)
    assert content(trek.read(path)) == content(trek.Curves.from_long(frame))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["Notes on the study"])
    sheet, day = book.create_sheet("Visits"), datetime.datetime(2024, 3, 1)
    for row in (
        ["Title"],
        [],
        [None, "ID", "Date", "Result"],
        [None, 7, day, 1.234],
        [None, "007", day.replace(day=3), "0,5"],
    ):
        sheet.append(row)
    sheet["B4"].number_format = "000"
    book.save(path)
    assert content(trek.read(path)) == {"007": [(0, 1.234), (2, 0.5)]}
    book.copy_worksheet(sheet)["D5"] = "=D4*2"
    book.save(path)
    assert len(trek.read(path, sheet="visits").values) == 2
    for options, cause in (({}, "--sheet"), ({"sheet": 3}, "row 5.*formulas"), ({"sheet": "x"}, "no sheet")):
        with pytest.raises(trek.DataError, match=cause):
            trek.read(path, **options)


def test_parquet(tmp_path):
    days, path = pd.to_timedelta([1, 3, 2], "D"), tmp_path / "a.parquet"
    for time in (days, pd.Timestamp("2023-12-31", tz="UTC") + days, np.array([1, 3, 2], np.int8)):
        pd.DataFrame(
            {"id": pd.Categorical(["07", "07", "x"]), "time": time, "value": [1, 2, 3]}, index=[4, 2, 9]
        ).to_parquet(path)
        assert content(trek.read(path, origin="subject")) == {"07": [(0, 1), (2, 2)], "x": [(0, 3)]}
    pd.DataFrame({"t0": [1.0, None], "t2": [3, 4]}, index=pd.Index([5, 6], name="id")).to_parquet(path)
    assert content(trek.read(path)) == {5: [(0, 1), (2, 3)], 6: [(2, 4)]}


def test_a_fault_deep_in_a_large_file_has_its_line(read):
    text = "id,time,value\n" + "subject,1.25,2.5\n" * 300_000
    assert len(read(text + "the end\n").values) == 300_000
    with pytest.raises(trek.DataError, match="line 300002"):
        read(text + "a,1,2,3\n")


def test_the_real_long_and_wide_files_agree(real_data):
    assert content(trek.read(real_data / "cd4.csv")) == content(trek.read(real_data / "cd4_wide.csv"))


@pytest.mark.parametrize(
    ("suffix", "method", "n"), [("csv", trek.Krylov("cv"), 300), ("parquet", trek.Likelihood(), 5000)]
)
def test_a_stream_equals_the_file_in_memory_whatever_the_row_order(tmp_path, suffix, method, n):
    path, frame = tmp_path / f"a.{suffix}", smooth(n, mean=np.exp)[0].to_frame().sort_values("time")
    getattr(frame, f"to_{suffix}")(path, index=False)
    whole = trek.fit(trek.read(path), SPLINES, method)
    with trek.stream(path, chunk_rows=n) as chunks:
        model = trek.fit(chunks, SPLINES, method)
        assert len(list(chunks)) > 5 and list(np.concatenate([c.ids for c in chunks])) == list(frame.id.unique())
    assert model.extent == whole.extent and gap(model.covariance(GRID), whole.covariance(GRID)) < 1e-8
