import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording_files import RATE, SAMPLES, TRAINS, assert_trains, epochs, flat

import binstat as bs

SMALL = {1: [0.0125, 1.2345], 2: [0.04]}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **keywords):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bs.read(path, **keywords)

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "unit,time_ms\n1,12.5\n2,40\n1,1234.5",
        " Time [mS] ; Cluster ID \r\n12,5; 1\r\n\r\n;\r\n40;2\r\n1.234,5;1\r\n;\r\n",
        "Rat 4, V1\n\nExported,12:30\nRate,30000\nneuron,spikeTimeMs,\n1,12.5,\n2,40,\n1,1234.5,",
        'sep=,\n"unit","t (ms)"\n"1.0","12.5"\n"2.0","4e1"\n"1.0","1,234.5"\n',
        'unit,time (ms)\n1,"12,5"\n2,40\n1,"1 234,5"\n',
        "unit\ttime\n\tms\n1\t12.5\n  \n2\t40\n1\t1234.5\n",
        "unit,time\n1,12.5 ms\n2,40ms\n1,1234.5 ms\n",
        "# sender time_ms\n1.0e+00 1.25e+01\n2.0e+00 4.0e+01\n1.0e+00 1.2345e+03\n",
        "  unit   time (µs)\n  1   12500\n# a remark\n  2   40000\n  1 1234500\n",
        ",unit,time_s\n0,1,0.0125\n1,2,0.04\n2,1,1.2345\n",
        '"unit" "time_s"\n"1" 1 0.0125\n"2" 2 0.04\n"3" 1 1.2345\n',
        "unit|seconds|amplitude\n1|0.0125|5\n2|0.04|6\n1|1.2345|7\n",
        "trial,unit,time_s\n1,1,0.0125\n1,2,0.04\n2,1,1.2345\n",
        "1 (ms),2 (ms)\n12.5,40\n1234.5,\n",
        "unit,time (ms),day\n1,12.5,15 Mar 2024\n2,40,15 Mar 2024\n1,1234.5,15 Mar 2024\n",
        "unit,time_ms_aligned\n1,12.5\n2,40\n1,1234.5\n",
        ",unit,time_s\n7,1,0.0125\n2,2,0.04\n5,1,1.2345\n",
        "unit,time_ms\n-,-\n1,12.5\n2,40\n1,1234.5\n",
        "unit,time_ms\nint,float64\n1,12.5\n2,40\n1,1234.5\n",
        "unit,time,amp\n,ms,a.u.\n1,12.5,3\n2,40,4\n1,1234.5,5\n",
        "unit,time,amp\n(id),(ms),(pA)\n1,12.5,3\n2,40,4\n1,1234.5,5\n",
        "| unit | time (ms) |\n|---|--:|\n| 1 | 12.5 |\n| 2 | 40 |\n| 1 | 1234.5 |\n",
        "Spike times (ms)\nunit,time\n1,12.5\n2,40\n1,1234.5\n",
        "Spike times in ms\n1,12.5\n2,40\n1,1234.5\n",
        "Spike times [ms];\n1;12,5\n2;40\n1;1234,5\n",
        "time (ms),\n12.5,1\n40,2\n1234.5,1\n",
        "# time unit: ms\n1 12.5\n2 40\n1 1234.5\n",
        "Bin time (ms): 5\nTime (ms),3\nunit,time_s\n1,0.0125\n2,0.04\n1,1.2345\n",
        "unit,time\n1,0 days 00:00:00.012500\n2,0:00:00.04\n1,00:00:01.2345\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert_trains(read(text), SMALL)


@pytest.mark.parametrize(
    "text",
    [
        "1,0.0125\n2,0.04\n1,1.2345\n",
        "0,0125 1\n0,04 2\n1,2345 1\n",
        "unit,time\n-,-\n1,0.0125\n2,0.04\n1,1.2345\n",
        "Bin time (ms): 5\nunit,time\n1,0.0125\n2,0.04\n1,1.2345\n",
        "My spikes\n1\t0.0125\n2\t0.04\n1\t1.2345\n",
        "Zelle;Zeit\n1;0,0125\n2;0,04\n1;1,2345\n",
        "1,2\n0.0125,0.04\n1.2345,\n",
    ],
)
def test_tables_without_a_time_unit(read, text):
    assert_trains(read(text, time_unit="s"), SMALL)
    with pytest.warns(bs.DataWarning, match="time_unit"):
        assert_trains(read(text), SMALL)


@given(
    separator=st.sampled_from(",;\t"),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    columns=st.permutations(["Unit", "TIME (s)", "area", "amplitude"]),
    title=st.sampled_from(["", "Spikes of rat 4\n\n", "# sorted 2020-01-01\n"]),
    quoting=st.sampled_from([0, 1]),
)
def test_dialects(tmp_path_factory, separator, comma, encoding, newline, columns, title, quoting):
    trains = dict(zip(["n2", "n10", "é, x"], TRAINS.values(), strict=True))
    times, labels = flat(trains)
    table = pd.DataFrame({"Unit": labels, "TIME (s)": times, "area": "V1", "amplitude": times % 1})
    text = title + table[columns].to_csv(
        sep=separator, decimal=".,"[comma], index=False, quoting=quoting, lineterminator="\n"
    )
    path = tmp_path_factory.getbasetemp() / "dialect.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    spikes = bs.read(path)
    assert_trains(spikes, trains)
    assert set(spikes.coords) == {"unit", "unit_key", "start", "stop", "area"}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,12.5\n2,40\n1,1234.5\nEnd of export\n", "no time.*line 5"),
        ("1,12.5\n#checked\n2,40\n1,1234.5\n", "no time.*line 3"),
        ("1,12.5\n2,40\n1,1234.5\nTotal,1287\nMean,429\n", "totals on lines 5, 6"),
        ("1,12.5\n1,1234.5\nunit,time_ms\n2,40\n", "header comes again on line 4"),
    ],
)
def test_rows_that_are_no_spikes_make_no_units(read, rows, message):
    with pytest.warns(bs.DataWarning, match=message):
        assert_trains(read("unit,time_ms\n" + rows), SMALL)


def test_a_label_without_a_time_is_a_silent_unit(read):
    with pytest.warns(bs.DataWarning, match="no time"):
        spikes = read("unit,time_s\na,\nb,0.5\nEnd of export,\n")
    assert_trains(spikes, {"a": [], "b": [0.5]})


def test_a_title_gives_the_time_unit_of_every_column(read):
    spikes = read("Spike times [ms];\na;b\n12,5;40,5\n1234,5;\n")
    assert_trains(spikes, {"a": SMALL[1], "b": [0.0405]})


def test_a_lone_column_with_decimal_commas(read):
    with pytest.warns(bs.DataWarning, match="one unit"):
        assert_trains(read("time (ms)\n0,5\n0,75\n"), {"table": [0.0005, 0.00075]})


def test_clock_times_count_days_hours_and_minutes(read):
    spikes = read("unit;time\na;0:00:01,5\na;1 day, 02:03:04,25\n")
    assert_trains(spikes, {"a": [1.5, 93_784.25]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time_s\n1,0.5\n#N/A,0.6\n", "line 3 has a time but no unit"),
        ("unit,time_s\n,ms\n1,0.5\n", "'time_s' has the unit 'ms' below it"),
        ("start_time,stop_time\n0.5,1.5\n2.5,3.5\n", "table of intervals"),
        ("time_s\n0,5\n0,7\n1,2\n2,3,4\n", "line"),
    ],
)
def test_tables_that_would_give_wrong_spikes(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_code_pages_and_gzip(read):
    text = "unit,time_s\nZürich,0.5\n"
    assert_trains(read(gzip.compress(text.encode())), {"Zürich": [0.5]})
    with pytest.warns(bs.DataWarning, match="line 2.*encoding="):
        assert_trains(read(text.encode("cp1252")), {"Zürich": [0.5]})
    cyrillic = "unit,time_s\nнейрон,0.5\n".encode("cp1251")
    with pytest.raises(ValueError, match=r"line 2.*encoding="):
        read(cyrillic)
    assert_trains(read(cyrillic, encoding="cp1251"), {"нейрон": [0.5]})


@pytest.mark.parametrize(
    ("text", "keywords", "trains"),
    [
        ("unit\ttime_ms\n1\t1,234\n", {"decimal": ","}, {1: [0.001234]}),
        ("unit\ttime_ms\n1\t1,234\n", {"decimal": "."}, {1: [1.234]}),
        ("Spike times (ms)\n0,5\n0,75\n", {"decimal": ","}, {"table": [0.0005, 0.00075]}),
        ("unit;time_ms\n1;1.234\n", {"decimal": ","}, {1: [1.234]}),
        ("unit,time_s,time_ms\n1,0.5,500\n", {"time_column": "TIME_MS"}, {1: [0.5]}),
        ("unit,neuron,time_s\n1,2,0.5\n", {"unit_column": 1}, {2: [0.5]}),
        ("who,time_s\n1,0.5\n", {"unit_column": "who"}, {1: [0.5]}),
        ("1,0.1,0.3\n2,0.2\n", {"layout": "rows", "time_unit": "s"}, {1: [0.1, 0.3], 2: [0.2]}),
        ("unit,t_s,n\n1,1,0\n1,2,1\n2,1,1\n2,2,0\n", {"time_column": 1}, {1: [1, 2], 2: [1, 2]}),
        ("unit,time_s,mouse\n1,0.5,a\n1,0.7,b\n", {"unit_column": "unit"}, {1: [0.5, 0.7]}),
        ("unit,sample\n1,300\n", {"sample_rate": 1000}, {1: [0.3]}),
        ("unit,time (0.1 ms)\n1,300\n", {"sample_rate": 10_000}, {1: [0.03]}),
        (
            "channel,unit,time_s\n1,1,0.1\n2,1,0.2\n",
            {"unit_column": "channel,unit"},
            {"1/1": [0.1], "2/1": [0.2]},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The file does not say whose")
def test_an_ambiguity_names_the_keyword_that_settles_it(read, text, keywords, trains):
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}="):
        read(text)
    assert_trains(read(text, **keywords), trains)


def test_a_block_of_rising_numbers_needs_its_layout(read):
    text = "0.1,0.2,0.3\n0.4,0.5,0.6\n"
    with pytest.raises(ValueError, match="layout="):
        read(text)
    assert_trains(
        read(text, layout="rows", time_unit="s"), {0: [0.1, 0.2, 0.3], 1: [0.4, 0.5, 0.6]}
    )
    assert read(text, layout="columns", time_unit="s").sizes["unit"] == 3


@pytest.mark.parametrize(
    ("trains", "keywords"),
    [
        ({k: t * 1e3 for k, t in TRAINS.items()}, {"time_unit": "ms"}),
        (SAMPLES, {"sample_rate": RATE}),
    ],
)
def test_implausible_seconds_are_refused(read, trains, keywords):
    text = pd.DataFrame(dict(zip(["time", "unit"], flat(trains), strict=True))).to_csv(index=False)
    with pytest.raises(ValueError, match=r"time_unit.*sample_rate"):
        read(text)
    assert_trains(read(text, **keywords), TRAINS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n\nunit,time_s\n1,0.5\n\n2,soon\n", "line 6: 'soon'"),
        ('unit,time_s\n"a\nb",0.5\nc,#DIV/0!\n', "line 4: '#DIV/0!'"),
        ("unit,time_s\n1,0.5\n2,inf\n", "line 3: the time is infinite"),
        ("unit,time_s\n1,0.5\n,0.7\n", "line 3 has a time but no unit"),
        ("unit,time_s\n1,0,5\n1,0,7\n", "line 2 has 3 cells"),
        ("unit,time_s\n" + "1,0.5\n" * 400 + "1,0,7\n", "line 402 has 3 cells"),
        ("unit;time_s\n1;0,5\n2;0.75\n", "line 3: '0.75'"),
        ("unit,time\n1,5 ms\n2,1 s\n", "line 3: '1 s'"),
        ('unit,time_s\n1,0.5\n"2,0.7\n', "line 3 opens a quotation"),
        ("unit,time_s\n1,0.5\n2", "line 3 is cut off"),
        ("unit,time_s\n1,2024-03-15\n", "line 2: '2024-03-15'"),
        ("unit,time_s,area\n1,0.5,V1\n2,0.7", "line 3 is cut off"),
        ("unit,time_s\n1,0.5\nNA,0.7\n", "line 3 has a time but no unit"),
        ("unit,spike_times_s\n1,[0.0125 ... 1.2345]\n2,[0.04]\n", "line 2: .* is a list"),
        ('unit,spike_times_s\n1,"[0.0125, 1.2345]"\n2,[0.04]\n', "line 2: .* is a list"),
        ("unit,time_s\n", "no rows"),
        ("\n\n", "empty"),
    ],
)
def test_errors_name_file_and_line(read, text, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read(text)


def test_what_is_left_out_is_reported(read):
    with pytest.warns(bs.DataWarning, match="2 of 3 rows have no time.*line 3"):
        assert_trains(read("unit,time_s\n1,0.5\n2,\n1,n/a\n"), {1: [0.5], 2: []})
    with pytest.warns(bs.DataWarning, match="totals on line 4"):
        assert_trains(read("unit,time_s\n1,0.5\n2,0.7\nTotal,1.2\n"), {1: [0.5], 2: [0.7]})
    with pytest.warns(bs.DataWarning, match="2 zeros"):
        assert_trains(read("a (s),b (s)\n0,0.2\n0.3,0\n0.4,0\n"), {"a": [0, 0.3, 0.4], "b": [0.2]})
    with pytest.warns(bs.DataWarning, match="one unit"):
        assert_trains(read("time (s)\n0,5\n0,75\n"), {"table": [0.5, 0.75]})
    with pytest.warns(bs.DataWarning, match="one unit"):
        assert_trains(read(",time_s\n4,0.5\n2,0.75\n"), {"table": [0.5, 0.75]})


def test_labels_that_look_like_numbers_stay_apart(read):
    assert_trains(read("unit,time_s\n1.1,0.5\n1.10,0.7\n"), {"1.1": [0.5], "1.10": [0.7]})
    assert_trains(
        read("unit,time_s\n1E1,0.5\n10,0.7\n1A1,1\n"), {"1A1": [1], "1E1": [0.5], "10": [0.7]}
    )
    assert_trains(read("unit,time_s\nNB,0.5\n#1,0.7\n"), {"#1": [0.7], "NB": [0.5]})


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("labels", [[2, 3, 7], [0, 1, 2], ["unit 1", "unit 2", "unit 3"]])
def test_a_column_or_a_row_for_each_unit(read, index, labels):
    table = pd.DataFrame(dict(zip(labels, map(pd.Series, TRAINS.values()), strict=True)))
    assert_trains(read(table.to_csv(index=index), time_unit="s"), TRAINS, labels)
    assert_trains(read(table.T.to_csv(header=index), time_unit="s"), TRAINS, labels)


def test_trials_with_their_own_clocks_are_not_laid_on_top_of_each_other(read):
    text = "trial,unit,time_s\n1,a,-0.25\n1,b,0.5\n2,a,0.25\n2,b,1.5\n"
    with pytest.warns(bs.DataWarning) as caught:
        spikes = read(text, start=-0.5, stop=1)
    assert ["end to end" in str(w.message) for w in caught] == [True, False]
    assert epochs(spikes) == [[-0.5, 1], [1, 2.5]]
    assert_trains(spikes, {"a": [-0.25, 1.75], "b": [0.5]})


def test_rasters_and_transitions(read):
    values = np.arange(24).reshape(12, 2) % 3 % 2
    table = pd.DataFrame(values, pd.Index(np.arange(12) * 5, name="time_ms"), ["a", "b"])
    raster = read(table.to_csv())
    assert raster.equals(bs.from_raster(values.T, 0.005, units=["a", "b"]))
    assert read(table.to_csv(index=False), sample_rate=200).equals(raster)
    flips = read("unit,time_s,state\n1,0.25,1\n1,0.75,0\n", stop=1)
    assert bs.moments(flips).m.values.tolist() == [0.5]


def test_a_file_for_each_unit(tmp_path):
    (tmp_path / "cell10.txt").write_text("0.5 0.75 1.5\n")
    (tmp_path / "cell2.csv").write_text("time\n0.25\n")
    (tmp_path / "cell3.txt").write_text("")
    trains = {"cell2": [0.25], "cell3": [], "cell10": [0.5, 0.75, 1.5]}
    assert_trains(bs.read(tmp_path, time_unit="s"), trains)
    (tmp_path / "cell4.txt").write_text("0.1\n0.2\nx\n")
    with pytest.raises(ValueError, match=r"cell4\.txt: line 3"):
        bs.read(tmp_path)
