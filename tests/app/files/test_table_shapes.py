"""Tables that are not simply a time and a node on each row."""

import pytest

from app.records.times import parse_time
from detectors import InputError

FIRST, SECOND = parse_time("2024-03-14T23:23:02"), parse_time("2024-03-15T01:58:45")
TWO = {"default": [(FIRST, "a"), (SECOND, "b")]}
CELL = "34.25N_117.25W"


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,node\n240314,232302,a\n240315,015845,b",
        "date,time,node\n20240314,232302.0,a\n20240315,015845.0,b",
        "date,hhmmss,node\n2024-03-14,232302,a\n2024-03-15,015845,b",
        "date,node,at\n14.03.2024,a,23:23:02\n15.03.2024,b,1:58:45",
        "date,time_orig,node\n2024-03-14 00:00:00,11:23:02 PM,a\n2024-03-15 00:00:00,1:58:45 AM,b",
        "date,heure,node\n2024-03-14,23h23m02s,a\n2024-03-15,01.58.45,b",
        "year,month,day,h,m,s,node\n2.0242e+03,3.0e+00,1.4e+01,23,23,2,a\n2024,3,15,1,58,45,b",
        "day,time,node\n2024-03-14,23:23:02,a\n2024-03-15,01:58:45,b",
        "date,duration,clock,node\n2024-03-14,0:10,23:23:02,a\n2024-03-15,0:20,01:58:45,b",
        "date,hour,min,sec,node\n2024-03-14,23,23,2,a\n2024-03-15,1,58,45,b",
        "yr mo dy hr mn sc node\n2024 3 14 23 23 2 a\n2024 03 15 01 58 45.0 b",
        "yyyy;mm;dd;hh;mm;ss;node\n2024;3;14;23;23;2;a\n2024;3;15;1;58;45,0;b",
        "origin_year,origin_month,origin_day,time,node\n2024,Mar,14,23:23:02,a\n2024,Mar,15,01:58:45,b",
        "time,node\n20240314232302,a\n20240315015845,b",
        "time,node\n20240314_232302,a\n20240315 015845,b",
        "time,node\nThu Mar 14 23:23:02 2024,a\nFri Mar 15 01:58:45 UTC 2024,b",
        'time,node\n"Thu, 14 Mar 2024 23:23:02 GMT",a\nFri Mar 15 2024 02:58:45 GMT+0100 (CET),b',
        "time,node\n14/Mar/2024:23:23:02 +0000,a\n14/Mar/2024:20:58:45 -0500,b",
        '{"date": 20240314, "time": 232302, "node": "a"}\n{"date": 20240315, "time": 15845, "node": "b"}',
        '{"year": 2024, "month": 3, "day": 14, "time": "23:23:02", "node": "a"}\n{"time": 1710467925, "node": "b"}',
    ],
)
def test_a_time_may_be_spread_out_or_spelt_in_other_ways(read, content):
    assert read(content) == TWO


def test_a_padded_day_and_a_rounded_second(read):
    assert read("time,node\nFri Jan  2 00:00:00 1970,a") == {"default": [(86400.0, "a")]}
    assert read("time,node\n1970/01/01 00:01:60.5,a") == {"default": [(120.5, "a")]}
    assert read("year,month,day,hour,minute,second,node\n1970,1,1,0,1,60.0,a") == {"default": [(120.0, "a")]}


def test_dates_alone_are_said_to_be_at_midnight(read):
    assert read("date,node,hours\n1970-01-02,a,8") == {"default": [(86400.0, "a")]}
    assert "midnight" in read.remarks


def test_a_clock_that_lost_its_zeros_is_known_from_many_rows(read):
    rows = "".join(f"20240315,{clock},a\n" for clock in (5, 59, 101, 1845, 5959, 15845, 101010, 232302))
    times = [time - parse_time("2024-03-15") for time, _ in read("date,time,node\n" + rows)["default"]]
    assert times == [5, 59, 61, 1125, 3599, 7125, 36610, 84182]


def test_seconds_beside_a_date_are_not_taken_for_a_clock(read):
    assert read("date,time,node\n20240315,12.5,a\n20240315,4512,b") == {"default": [(12.5, "a"), (4512.0, "b")]}
    assert "'date' is not used" in read.remarks


def test_columns_can_be_joined_by_hand(read):
    content = "2024-03-14,23:23:02,00:00:07,w,a,1.0\n2024-03-15,01:58:45,00:00:09,w,b,2"
    events = read(content, time_column="1+2", node_column="5+6", network_column="4")
    assert events == {"w": [(FIRST, "a/1"), (SECOND, "b/2")]}
    assert read("time,Ca2+,x\n1,a,b", node_column="Ca2+") == {"default": [(1.0, "a")]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Date,Time,node\n140324,232302,a\n150324,015845,b", "line 2: .*'140324' is unclear.*--date-order"),
        ("date,start,end,node\n2024-03-14,10:00,11:00,a", r"time of day: give --time-column 'date\+start'"),
        ("date,time,node\n2024-03-14,517,a\n2024-03-14,2330,a\n2024-03-15,5,a", "start again on each date"),
        ("date,hrmn,lat,lon,mag\n2024-03-14,0237,1,1,1", "'hrmn' may be the time of day"),
        ("1.5,2.5,0.5\n2.5,3.5,1.5\n4.5,,2.5", "a column for each node"),
        ("time,n\n1,2\n2,7", "no column of nodes"),
        ("date,clock,node\n2024-03-14,10:00,a\n2024-03-14,,a", "line 3: a part of the time is missing"),
        ("year,month,day,hour,node\n2024,3,14,25,a", "line 2: '2024 3 14 25' is not a date"),
        ("time,node\n1735689542825,a\n1735689543825000,b", r"ms \(see line 2\) and in us \(see line 3\)"),
        ("time_ms,node\n1735689542825,a\n1735689543,b", "change their unit"),
        ('{"time": "2024-03-14", "node": 1}\n{"time": 1735689542825, "node": 1}', "change their unit"),
        ("time,node\n" + "1.71046E+12,a\n1.71047E+12,b\n" * 3, "precision"),
        ("time;node\n" + "1,7105E+09;a\n" * 5, "precision"),
        ("time_us,node\n" + "1710460000000000,a\n" * 5, "precision"),
        ("time,node,count\n1,a,2\n2,b,-1", "line 3: the count '-1'"),
        ("time,node,count\n1,a,2\n2,b,0.5", "line 3: the count '0.5'"),
        ("time,node,count\n1,a,2\n2,b,", "line 3: the count ''"),
        ("time,node,count\n1,a,1e30", "add up to over"),
        ("sender time_ms g_ex\n1 1.0 0\n2 1.0 0", "'g_ex' is sampled"),
        (
            "time,cell,calcium\n" + "".join(f"0.{t},{n},1.{t}\n" for t in range(1, 7) for n in "ab"),
            "'calcium' is sampled",
        ),
        ("".join(f"{n}\t{t}.000\t-70.{t}\n" for t in range(1, 7) for n in (1, 2)), "column 3 is sampled"),
        ("t_start,t_end\n1.5,2.5\n3.5,4.5", "no column of times"),
        ("V1,V2\n1,0.5\n1,0.7\n2,0.9", "no column of times"),
        (",time\na,1.5\nb,2.5", "no column of nodes"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_unix_times_can_each_be_read_by_their_size(read):
    assert read(f"time,node\n{FIRST * 1e3:.0f},a\n{SECOND * 1e6:.0f},b", time_unit="unix") == TWO


def test_a_clock_that_counts_from_zero_is_not_taken_for_unix_times(read):
    assert len(read("time_ns,node\n1500000000,a\n700000000000,a\n1500000000000,a")["default"]) == 3


@pytest.mark.parametrize("name", ["count", "n", "n_events", "Spike Count"])
def test_a_count_repeats_its_row(read, name):
    content = f"time,node,{name},network\n1,a,2,x\n2,b,0,x\n3,b,1.0,y"
    assert read(content) == {"x": [(1.0, "a"), (1.0, "a")], "y": [(3.0, "b")]}
    assert "as many events as its count" in read.remarks
    assert len(read(content, count_column="none")["x"]) == 2


def test_what_is_not_a_count_of_events(read):
    assert len(read("time,node,n\n" + "".join(f"{row},a,{row}\n" for row in range(5)))["default"]) == 5
    assert len(read('{"node": "a", "times": [1, 2], "count": 2}')["default"]) == 2


def test_nodes_are_named_after_their_group_only_where_they_share_numbers(read):
    sonata = "timestamps population node_ids\n500 cortex 0\n1500 thalamus {}\n"
    assert read(sonata.format(0)) == {"default": [(0.5, "cortex/0"), (1.5, "thalamus/0")]}
    assert read(sonata.format(1)) == {"default": [(0.5, "0"), (1.5, "1")]}
    assert read(sonata.format(0), network_column="population") == {"cortex": [(0.5, "0")], "thalamus": [(1.5, "0")]}
    assert read("time,probe,shank,cluster\n1,A,1,7\n2,A,2,7") == {"default": [(1.0, "A.1/7"), (2.0, "A.2/7")]}


@pytest.mark.parametrize(
    "content",
    [
        "u1,u2,u3\n0.5,0.25,\n1.5,2.5,\n3.5,,\n",
        "u1,u2,u3\n0.5,0.25\n1.5,2.5\n3.5\n",
        ",u1,u2,u3\n0,0.5,0.25,NaN\n1,1.5,2.5,NaN\n2,3.5,NaN,NaN\n",
        "Units\nu3;u2;u1\n;0,25;0,5\n;2,5;1,5\n;;3,5\n",
    ],
)
def test_a_column_for_each_node(read, content):
    assert read(content) == {"default": [(0.25, "u2"), (0.5, "u1"), (1.5, "u1"), (2.5, "u2"), (3.5, "u1")]}
    with pytest.raises(InputError, match="a column of times for each node"):
        read(content, time_column="u1", node_column="u2", skip_bad_rows=True)


def test_a_column_for_each_node_can_be_asked_for(read):
    assert read("x,y\n3,2\n1,\n", time_column="all") == {"default": [(1.0, "x"), (2.0, "y"), (3.0, "x")]}


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n2\n",
        "# by a script\n5e-1\r\n2.0\r\n",
        "onsets\n0.5\n2\n",
        "Spike time (ms)\n500\n2000\n",
        "time\n0,5\n2\n",
        ",time\n0,0.5\n1,2\n",
        "1970-01-01 00:00:00.5\n1970-01-01 00:00:02\n",
    ],
)
def test_times_alone_are_one_node(read, content):
    assert read(content) == {"default": [(0.5, "event"), (2.0, "event")]}
    assert "one node" in read.remarks


def test_what_is_not_an_earthquake_is_left_out_aloud(read):
    rows = ["earthquake,reviewed", "quarry blast,reviewed", "earthquake,deleted", "qb,", "Explosion,automatic", ","]
    content = "time,lat,lon,mag,type,status\n" + "".join(f"{t},34.1,-117.1,2,{row}\n" for t, row in enumerate(rows))
    assert read(content) == {"default": [(0.0, CELL), (5.0, CELL)]}
    assert "'quarry blast': 1 (see --keep-noise)" in read.remarks
    assert len(read(content, keep_noise=True)["default"]) == 6
    assert read(content, where="type == 'qb'") == {"default": [(3.0, CELL)]}
    # With no magnitude or depth, these are not earthquakes at all.
    assert len(read(content.replace("mag", "officers"))["default"]) == 6


def test_zmap_and_scedc_catalogues(read):
    zmap = "-117.1\t34.1\t2024.2021\t3\t14\t2.3\t14.0\t23\t23\t2.0\n-117.1\t34.1\t2024\t3\t15\t2\tNaN\t1\t58\t45\n"
    scedc = (
        "#YYY/MM/DD HH:mm:SS.ss ET MAG LAT LON\n2024/03/14 23:23:02.00 eq 3.6 34.1 -117.1\n"
        "2024/03/15 01:00:00.00 qb 1.0 34.1 -117.1\n2024/03/15 01:58:45.00 eq 1.2 34.1 -117.1\n# Number of events: 3\n"
    )
    assert read(zmap) == read(scedc) == {"default": [(FIRST, CELL), (SECOND, CELL)]}


def test_rows_can_be_filtered(read):
    content = "time;node;Peak (mV);kind\n1;a;2,5;x\n2;b;10;x\n3;c;;x\n4;d;30;y\n"
    assert read(content, where="\"Peak (mV)\" > `2.4` && kind != 'y'") == {"default": [(1.0, "a"), (2.0, "b")]}
    assert "left out by --where: 2 (see line 4)" in read.remarks


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ('node != "a"', "--where names 'a', but the columns are 'time', 'node'.*single quotes"),
        ("time > 1", "backticks"),
        ("node > `1`", "line 2: --where fails: 'a' cannot be compared with 1"),
        ("node == 'z'", "keeps no event"),
    ],
)
def test_a_mistaken_filter_is_refused(read, where, message):
    with pytest.raises(InputError, match=message):
        read("time,node\n1,a\n", where=where)


def test_a_field_with_a_new_value_for_each_event_is_pointed_out(read):
    read("time,node\n" + "".join(f"{row},request{row}\n" for row in range(300)))
    assert "fewer values" in read.remarks
