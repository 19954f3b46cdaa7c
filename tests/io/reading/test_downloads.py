"""Folders as vendors and query engines leave them."""

import io
import json
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkes
from hawkes import HawkesError, HawkesWarning
from hawkes.io.formats import text
from tests.io.reading.helpers import rows

FILES = Path(__file__).with_name("market_files")


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, zipped(content) if isinstance(content, dict) else content)
    return packed.getvalue()


@pytest.fixture
def folder(tmp_path):
    """Write files: text, a dictionary for an archive, or an Arrow table."""

    def writing(files):
        for name, content in files.items():
            path = tmp_path / "download" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, pa.Table):
                pq.write_table(content, path)
            else:
                path.write_bytes(zipped(content) if isinstance(content, dict) else content.encode())
        return tmp_path / "download"

    return writing


def counts(events):
    return dict(zip(events.names, events.counts.tolist(), strict=True))


def said(events):
    return " ".join(events.notes)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("A_20240130.csv A_20240131.csv B_20240131.csv", {"A": 2, "B": 1}),
        ("A_2024-01.csv A_2024-02.csv", {"A": 2}),
        ("x_2024-01-31_09_A.csv x_2024-01-31_10_A.csv", {"x_A": 2}),
        ("A_30.01.2024.csv A_31.01.2024.csv", {"A": 2}),
        ("A_20240131.csv B_20240131.csv", {"A_20240131": 1, "B_20240131": 1}),
        ("unit_2001.csv unit_2002.csv", {"unit_2001": 1, "unit_2002": 1}),
        ("2024/01/30/A.csv 2024/01/31/A.csv 2024/02/01/A.csv", {"A": 3}),
        ("API32024-01-30.csv API32024-01-31.csv", {"API3": 2}),
        ("A_20240129_20240229.csv A_20240130_20240330.csv", {"A": 2}),
        ("ES_202406.csv ES_202409.csv", {"ES_202406": 1, "ES_202409": 1}),
        (
            "ES_202406_20240130.csv ES_202406_20240131.csv ES_202409_20240131.csv",
            {"ES_202406": 2, "ES_202409": 1},
        ),
        ("SPY_20240216_C470.csv SPY_20240315_C470.csv", {"SPY_20240216_C470": 1, "SPY_20240315_C470": 1}),
        ("200011.csv 200012.csv", {"200011": 1, "200012": 1}),
        ("jan/A.csv feb/A.csv", {"A": 2}),
        ("A/2024-01-30.csv A/2024-01-31.csv B/2024-01-31.csv", {"A": 2, "B": 1}),
        ("A/2024/01/30.csv A/2024/01/31.csv", {"A": 2}),
        ("A/trades.csv B/trades.csv", {"A": 1, "B": 1}),
        ("7203/trades.csv 2002/trades.csv 1925/trades.csv", {"1925": 1, "2002": 1, "7203": 1}),
        ("MAR/trades.csv IBM/trades.csv", {"IBM": 1, "MAR": 1}),
        ("fxcm/EUR.csv oanda/EUR.csv oanda/NZD.csv", {"EUR fxcm": 1, "EUR oanda": 1, "NZD": 1}),
        ("ticks/part-00000-ab.csv ticks/part-00001-ab.csv", {"ticks": 2}),
    ],
)
def test_files_name_their_streams(folder, names, expected):
    files = {name: f"time\n{1706709600 + n}\n" for n, name in enumerate(names.split())}
    assert counts(hawkes.read(folder(files))) == expected


def test_years_are_periods_if_the_times_agree(folder):
    assert hawkes.read(folder({f"A_{y}.csv": f"time\n{y}-03-01 09:00\n" for y in (2022, 2023)})).names == [
        "A"
    ]


def binance(symbol, period, *days, digits=3):
    stamps = [(1735689600 + 86400 * (day - 1) + second) * 10**digits for day in days for second in (1, 2)]
    lines = [f"{1500000000 + n},9{n}.5,0.1,9.3,{time},{n % 2 == 0},True\n" for n, time in enumerate(stamps)]
    name = f"{symbol}-trades-{period}"
    return {f"{name}.zip": {f"{name}.csv": "".join(lines)}, f"{name}.zip.CHECKSUM": f"ab12  {name}.zip\n"}


def test_days_of_a_symbol_are_one_stream(folder):
    days = binance("BTCUSDT", "2025-01-02", 2) | binance("BTCUSDT", "2025-01-03", 3, digits=6)
    path = folder(days | binance("ETHUSDT", "2025-01-02", 2))
    for paths in (path, path / "*", sorted(path.iterdir())):
        events = hawkes.read(paths)
        assert counts(events) == {"BTCUSDT": 4, "ETHUSDT": 2}
    assert rows(events)[-1] == ("2025-01-03T00:00:02", "BTCUSDT")
    assert "--stream none keeps them apart" in said(events)
    assert hawkes.read(path, stream="none").names[0] == "BTCUSDT-trades-2025-01-02"
    assert hawkes.read(path, stream="symbol+is_buyer_maker").names[:2] == ["BTCUSDT.False", "BTCUSDT.True"]


def test_nothing_is_counted_twice(folder):
    days = binance("BTC", "2025-01-02", 2) | binance("BTC", "2025-01-03", 3)
    files = {f"spot/daily/{name}": content for name, content in binance("BTC", "2025-01-02", 2).items()}
    files |= {f"spot/monthly/{name}": content for name, content in binance("BTC", "2025-01", 1, 2).items()}
    files |= {f"futures/um/{name}": content for name, content in days.items()}
    files |= {f"futures/um/{n}": c for n, c in files["futures/um/BTC-trades-2025-01-02.zip"].items()}
    table = "time\n1735689600\n1735689605\n"
    events = hawkes.read(folder(files | {"own.zip": {"a.csv": table}, "own/a.csv": table}))
    assert counts(events) == {"BTC futures um": 4, "BTC spot": 4, "a": 2}
    assert "2 files, as copies" in said(events)


def test_only_true_copies_are_passed_over(folder):
    path = folder({"a.zip": {"a.csv": "time\n1\n5\n"}, "a.csv": "time\n2\n6\n"})
    with pytest.warns(HawkesWarning, match="Leave out any copy"):
        assert len(hawkes.read(path)) == 4


@pytest.mark.parametrize("options", [[], ["--price", "price"]])
def test_appended_days_continue_their_stream(folder, cli, tmp_path, options):
    for day in (2, 3):
        path = folder(binance("BTC", f"2025-01-0{day}", day)) / f"BTC-trades-2025-01-0{day}.zip"
        cli("import", path, "--out", tmp_path / "all.h5", "--append", *options)
    events = hawkes.read(tmp_path / "all.h5")
    assert events.counts.tolist() == ([0, 2] if options else [4])


def test_more_archives_than_may_be_open(folder):
    resource = pytest.importorskip("resource")
    path = folder({f"{n}.zip": {f"s{n}.csv": f"time\n{n}\n"} for n in range(80)})
    hawkes.read(path / "1.zip")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (max(map(int, (p.name for p in Path("/dev/fd").iterdir()))) + 30, limits[1])
    )
    try:
        assert len(hawkes.read(path)) == 80
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_days_are_not_laid_over_each_other(folder):
    path = folder({f"2024-01-{day}/A.csv": "ms\n34200000\n34300000\n" for day in (30, 31)})
    for unit in (None, "ms"):
        with pytest.warns(HawkesWarning, match="--time date"):
            hawkes.read(path, time="ms", unit=unit)
    assert rows(hawkes.read(path, time="date+ms", unit="ms"))[2] == ("2024-01-31T09:30:00", "A")
    folder({f"2024-01-{day}/A.csv": "time\n09:30:00\n" for day in (30, 31)})
    assert rows(hawkes.read(path))[1] == ("2024-01-31T09:30:00", "A")


def test_two_sources_of_one_symbol(folder):
    table = "time,symbol,bid\n1,EUR,1.5\n2,EUR,1.6\n"
    path = folder({"fxcm/ticks.csv": table, "oanda/ticks.csv": table})
    assert "add +file to --stream" in said(hawkes.read(path))
    with pytest.warns(HawkesWarning, match="both hold 'EUR'"):
        hawkes.read(path, price="bid")
    assert hawkes.read(path, stream="symbol+file").names == ["EUR.fxcm", "EUR.oanda"]


TRADE, QUOTE = "36000000,1815200,283,P,2000,0\n", "36000000,1800100,300,0,0,P,1,0\n"
LEAN = {
    "equity/usa/tick/ibm/20131007_trade.zip": {"20131007_ibm_Trade_Tick.csv": TRADE},
    "equity/usa/tick/ibm/20131007_quote.zip": {"20131007_ibm_Quote_Tick.csv": QUOTE},
    "equity/usa/minute/ibm/20131007_trade.zip": {"20131007_ibm_minute_trade.csv": "36000000,1,2,1,2,9\n"},
    "equity/usa/daily/ibm.zip": {"ibm.csv": "20131007 00:00,1,2,1,2,9\n"},
    "equity/usa/map_files/ibm.csv": "19980102,ibm\n",
    "market-hours/market-hours-database.json": '{"entries": {}}',
    "forex/fxcm/tick/eurusd/20140506_quote.zip": {"20140506_eurusd_tick_quote.csv": "36000000,1.38,1.39\n"},
    "forex/oanda/tick/eurusd/20140506_quote.zip": {"20140506_eurusd_tick_quote.csv": "36000000,1.38,1.39\n"},
    "crypto/coinbase/tick/btcusd/20161007_trade.zip": {
        "20161007_btcusd_tick_trade.csv": "36000000.5,610.1,2\n"
    },
    "future/cme/tick/es/20181210_quote.zip": {
        "20181210_es_tick_quote_201812_20181221.csv": "36000000,,,2600.5,3,,0\n",
        "20181210_es_tick_quote_201903_20190315.csv": "36000001,2601.5,3,,,,0\n",
    },
    "future/cme/tick/es/20181211_quote.zip": {"20181211_es_tick_quote_201812_20181221.csv": "5,1,1,2,1,,0\n"},
    "future/cme/tick/es/20181210_openinterest.zip": {"20181210_es_tick_openinterest_201812.csv": "5,900\n"},
    "option/usa/tick/aapl/20140606_trade_american.zip": {
        "20140606_aapl_tick_trade_american_call_6425000_20140621.csv": TRADE
    },
}


@pytest.mark.parametrize("tz", [None, "America/Chicago"])
def test_a_lean_tree(folder, tz):
    events = hawkes.read(folder(LEAN), tz=tz)
    assert sorted(rows(events)) == [
        ("2013-10-07T14:00:00", "ibm quote"),
        ("2013-10-07T14:00:00", "ibm trade"),
        ("2014-05-06T10:00:00", "eurusd oanda"),
        ("2014-05-06T15:00:00", "eurusd fxcm"),
        ("2014-06-06T14:00:00", "aapl 20140621 call 642.5"),
        ("2016-10-07T10:00:00.0005", "btcusd"),
        ("2018-12-10T10:00:00", "es 201812"),
        ("2018-12-10T10:00:00.001", "es 201903"),
        ("2018-12-11T00:00:00.005", "es 201812"),
    ]
    assert events.tz == (tz or "UTC")
    assert "5 files, as LEAN's bars" in said(events)


def test_a_lean_tree_in_one_archive(folder):
    path = folder({"tree.zip": LEAN} | {f"tree/{name}": content for name, content in LEAN.items()})
    assert sorted(rows(hawkes.read(path / "tree.zip"))) == sorted(rows(hawkes.read(path / "tree")))


def test_lean_files_outside_their_tree(read):
    assert rows(read(TRADE, "20131009_gc_tick_trade_201312.csv")) == [("2013-10-09T10:00:00", "gc 201312")]
    events = read("36000000,1.38,1.39\n", "20140506_eurusd_tick_quote.csv", tz="-05:00")
    assert rows(events) == [("2014-05-06T15:00:00", "eurusd")]


def test_the_mid_price_of_a_folder_with_trades(folder):
    quotes = QUOTE + "36000001,0,0,1800300,1,P,1,0\n36000002,1800200,1,0,0,P,1,0\n"
    path = folder({"20131007_ibm_Trade_Tick.csv": TRADE, "20131007_ibm_Quote_Tick.csv": quotes})
    with pytest.warns(HawkesWarning, match="1 of the files added no events"):
        assert rows(hawkes.read(path, price="mid")) == [("2013-10-07T14:00:00.002", "ibm quote up")]


def test_a_lobster_folder(folder, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 200)
    rng = np.random.default_rng(0)
    bids, asks = rng.integers(100, 103, 90) * 100, rng.integers(104, 107, 90) * 100
    book = [f"{ask},1,{bid},1\n" for bid, ask in zip(bids, asks, strict=True)]
    name = "AMZN_2012-06-21_34200000_57600000_{}_1.csv".format
    messages = "".join(f"{34200 + n}.5,4,{n},1,10400,-1\n" for n in range(91))
    path = folder({name("message"): messages, name("orderbook"): "".join([*book, "9999999999,0,0,0\n"])})
    folder({"LOBSTER_SampleFiles_ReadMe.txt": "LOBSTER | academic data.\nVersion: 01 Sept 2013\n"})
    assert counts(hawkes.read(path)) == counts(hawkes.read(path, stream="event+side")) == {"trade sell": 91}
    assert hawkes.read(path, stream="symbol+event").names == ["AMZN trade"]
    assert "--stream event+side" in said(hawkes.read(path, stream="type+direction"))
    moves, steps = hawkes.read(path, price="mid"), np.diff(bids + asks)
    assert moves.names == ["AMZN down", "AMZN up"]
    assert moves.streams.tolist() == (steps[steps != 0] > 0).tolist()
    seconds = (moves.times - np.datetime64("2012-06-21T13:30:01.5")) / np.timedelta64(1, "s")
    assert seconds.tolist() == np.flatnonzero(steps).tolist()
    folder({name("orderbook"): "".join(["AskPrice1,AskSize1,BidPrice1,BidSize1\n", *book, book[-1]])})
    assert rows(hawkes.read(path, price="BidPrice1+AskPrice1")) == rows(moves)
    for wrong in (book, book * 2):
        with pytest.raises(HawkesError, match="do not match"):
            hawkes.read(folder({name("orderbook"): "".join(wrong)}), price="mid")
    with pytest.raises(HawkesError, match="message file"):
        hawkes.read(path / name("orderbook"))


def test_a_status_report_is_no_stream():
    events = hawkes.read(FILES / "HISTDATA_COM_ASCII_EURUSD_T202001.zip")
    assert (events.counts.tolist(), rows(events)[0][0]) == ([300], "2020-01-01T17:00:00.065")
    assert "status reports" in said(events)


def test_a_trade_id_is_no_time():
    assert rows(hawkes.read(FILES / "BTCUSDT-aggTrades-2021-01-08.csv"))[0][0] == "2021-01-08T00:00:00.008"


def test_vendors_files_after_other_programs(read):
    assert rows(read("Symbol,Time,Exchange\nA,093000000000001,N\n", "taq_20240131.csv")) == [
        ("2024-01-31T14:30:00.000000001", "A")
    ]
    content = "".join(f"5532875{n}0.0;1,5;1;1;161006400{n}000.0;True;True\n" for n in (0, 1, 5))
    assert rows(read(content, "BTC-trades-2021-01-08.csv"))[0][0] == "2021-01-08T00:00:00"


def test_clock_digits_to_the_nanosecond(cli):
    assert rows(hawkes.read(FILES / "taq.txt"))[0] == (34291.53163553, "A")
    for unit in (None, "hhmmss"):
        events = rows(hawkes.read(FILES / "taq.txt", date="2024-01-31", unit=unit))
        assert (len(events), events[0][0]) == (100, "2024-01-31T09:31:31.53163553")
        assert events[-1][0] == "2024-01-31T15:59:23.171843239"
    assert json.loads(cli("info", FILES / "taq.txt", "--json").out)["n_streams"] == 3


@pytest.mark.parametrize("digits", ["93000250", "093000250", "93000250000", "09300025"])
def test_clock_digits_of_any_precision(read, digits):
    events = read(f"date,time\n2024-01-31,{digits}\n", unit="hhmmss")
    assert rows(events)[0][0] == "2024-01-31T09:30:00.25"


@pytest.mark.parametrize("trailer", ["END|20240131|9||", "END|20240131|9"])
def test_taq_trades_and_quotes(folder, trailer):
    body = "".join(f"09300{n}000000001|N|IBM|10.5|11.5\n" for n in range(9)) + trailer
    trades, quotes = (
        "Time|Exchange|Symbol|Trade Volume|Trade Price\n",
        "Time|Exchange|Symbol|Bid_Price|Offer_Price\n",
    )
    path = folder({"EQY_US_ALL_TRADE_20240131": trades + body, "SPLITS_US_ALL_BBO_I_20240131": quotes + body})
    events = hawkes.read(path)
    assert counts(events) == {"IBM bbo": 9, "IBM trade": 9}
    assert (rows(events)[0][0], events.tz) == ("2024-01-31T14:30:00.000000001", "America/New_York")


@pytest.mark.parametrize(
    "layout",
    ["symbol={s}/date=2024-01-{d}", "dt=2024-01-{d}/coin={s}", "symbol={s}/year=2024/month=1/day={d}"],
)
@pytest.mark.parametrize("is_dated", [True, False])
def test_partitions_are_columns(folder, layout, is_dated):
    files = {
        f"{layout.format(s=symbol, d=day)}/part-0.parquet": pa.table(
            {"sip": [1704101400000 + (day - 1) * 86_400_000] if is_dated else ["09:30:00"], "price": [1.5]}
        )
        for symbol in ("A%2FB", "007")
        for day in (30, 31)
    }
    path = folder(files | {f"_temporary/0/{name}": table for name, table in files.items()} | {"_SUCCESS": ""})
    expected = [(f"2024-01-{day}T09:30:00", symbol) for day in (30, 31) for symbol in ("007", "A/B")]
    for paths in (path, path / "**" / "*.parquet", sorted(path.iterdir())):
        events = hawkes.read(paths)
        assert sorted(rows(events)) == expected
        assert "_temporary" in said(events)


def test_partitions_can_be_chosen(folder):
    table = pa.table({"time": [1.5]})
    path = folder({f"venue={venue}/symbol=A/part-0.parquet": table for venue in "NQ"})
    assert "--stream symbol+venue" in said(hawkes.read(path))
    assert hawkes.read(path, stream="symbol+venue").names == ["A.N", "A.Q"]
    with pytest.warns(HawkesWarning, match="Delta table"):
        hawkes.read(folder({"_delta_log/0.json": "{}"}))


@pytest.mark.parametrize("tz", [None, "America/New_York"])
def test_int96_times_are_utc(tmp_path, tz):
    table, path = pa.table({"time": [datetime(2024, 3, 10, 2, 30)]}), tmp_path / "spark.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    events = hawkes.read(path, tz=tz)
    assert (rows(events)[0][0], events.tz) == ("2024-03-10T02:30:00", tz or "UTC")
