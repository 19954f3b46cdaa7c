"""The market, contact and message data sets, and the options with which each is read."""

from typing import Any

import hawkes
from benchmarks.measure import REAL_DATA

_LOBSTER = "market/lobster-amzn-2012-06-21/AMZN_2012-06-21_34200000_57600000_message_1.csv.gz"
_IBM = "market/vendor/lean-ibm-20131007_trade.zip"
_CONTACTS = {"time": 1, "stream": "2,3"}
_SENDERS = {"time": 3, "stream": 1}

SETS: dict[str, tuple[str, dict[str, Any]]] = {
    "FX quotes": ("market/fx-2014-05/quotes.csv.gz", {"stream": "symbol", "price": "mid"}),
    "US trades": ("market/us-trades-2013-10/trades.parquet", {"stream": "stream"}),
    "Order book": (_LOBSTER, {}),
    "IBM trades": (_IBM, {}),
    "IBM trades, regular hours": (_IBM, {"hours": "09:30-16:00"}),
    "EURUSD quotes": ("market/vendor/histdata-eurusd.csv", {}),
    "Bitcoin trades": ("market/vendor/binance-btcusdt-trades.parquet", {}),
    "USDJPY quotes": ("market/vendor/truefx-usdjpy.csv", {}),
    "Primary school": ("social/primaryschool/primaryschool.csv.gz", _CONTACTS),
    "High school": ("social/highschool2013/High-School_data_2013.csv.gz", _CONTACTS),
    "Workplace": ("social/workplace2013/tij_InVS13.dat.gz", _CONTACTS),
    "Hospital": ("social/hospital/detailed_list_of_contacts_Hospital.dat.gz", _CONTACTS),
    "E-mail": ("social/email-eu-core/email-Eu-core-temporal.txt.gz", _SENDERS),
    "College messages": ("social/collegemsg/CollegeMsg.txt.gz", _SENDERS),
}
SECONDS_PER_UNIT = {"Workplace": 20}  # the other sets count seconds


def read_set(name: str) -> hawkes.Events:
    path, options = SETS[name]
    events = hawkes.read(REAL_DATA / path, **{key: options[key] for key in options.keys() - {"hours"}})
    return events.during(options["hours"]) if "hours" in options else events
