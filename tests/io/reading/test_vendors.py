import gzip

import pytest

import hawkes
from tests.io.reading.helpers import assert_same, rows

LOBSTER = "34200.017459617,5,0,1,2238200,-1\n34200.18960767,1,11885113,21,2238100,1\n"


def test_lobster_messages(read):
    events = read(LOBSTER, "AMZN_2012-06-21_34200000_57600000_message_1.csv")
    assert rows(events) == [
        ("2012-06-21T13:30:00.017459617", "hidden trade sell"),
        ("2012-06-21T13:30:00.18960767", "new buy"),
    ]
    assert rows(read(LOBSTER))[0] == (34200.017459617, "hidden trade sell")
    assert read(LOBSTER, stream="2+6").names == ["1.1", "5.-1"]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("20131007_ibm_Trade_Tick.csv", "14430270,1815200,283,P,2000,0", ("2013-10-07T08:00:30.27", "ibm")),
        ("eur.csv", "20200101 170000065,1.121200,1.121720,0", ("2020-01-01T17:00:00.065", "eur")),
        ("fx.csv", "USD/JPY,20130101 22:00:00.295,86.655,86.728", ("2013-01-01T22:00:00.295", "USD/JPY")),
    ],
)
def test_headerless_ticks(read, name, content, expected):
    assert rows(read(content, name)) == [expected]


def test_headerless_exchange_trades_with_ids_that_could_be_epochs(read):
    lines = [f"{553287559 + i},39432.48,0.0002,10.3,{1610064000278 + 7 * i},True,True" for i in range(60)]
    assert rows(read("\n".join(lines), "btc.csv"))[0] == ("2021-01-08T00:00:00.278", "btc")


@pytest.mark.parametrize(
    ("pattern", "n_events", "n_streams", "start"),
    [
        ("market/fx-*/*", 1_522_785, 5, "2014-05-06T05:00:00.076"),
        ("market/us-*/*", 1_684_116, 51, "2013-10-07T08:00:00.464"),
        ("market/lobster-*/*message*", 57_515, 10, "2012-06-21T13:30:00.01746"),
        ("market/vendor/binance*", 2001, 1, "2021-01-08T00:00:00.278"),
        ("market/vendor/histdata*", 9500, 1, "2020-01-01T17:00:00.065"),
        ("market/vendor/lean*trade*", 24_293, 1, "2013-10-07T08:00:30.27"),
        ("market/vendor/tardis*", 10, 1, "2020-03-01T00:00:03.145"),
        ("market/vendor/truefx*", 1000, 1, "2013-01-01T22:00:00.295"),
        ("social/primaryschool/*.gz", 2 * 125_773, 242, 31220),
        ("social/highschool2013/*.gz", 2 * 188_508, 327, "2013-12-02T11:00:20"),
        ("social/workplace2013/*.gz", 2 * 9827, 92, 1441),
        ("social/hospital/*.gz", 2 * 32_424, 75, 140),
        ("social/email-eu-core/*", 2 * 332_334, 986, 0),
        ("social/collegemsg/*", 2 * 59_835, 1899, "2004-04-15T14:56:01"),
        ("quakes/*/*", 21_291, 1, "2008-01-01T05:19:47.961"),
        ("arrivals/anonymous-bank/*", 33_344, 6, "1999-02-01T00:11:28"),
    ],
)
def test_real_files_need_no_flags(real_data, pattern, n_events, n_streams, start):
    events = hawkes.read(real_data / pattern)
    assert (len(events), len(events.names)) == (n_events, n_streams)
    assert rows(events.between(None, events.times[5] + 1))[0][0] == start


def test_real_lobster_messages_without_their_added_header(real_data, read):
    (path,) = real_data.glob("market/lobster-*/*message*")
    assert_same(read(gzip.decompress(path.read_bytes()).partition(b"\n")[2], path.stem), hawkes.read(path))
