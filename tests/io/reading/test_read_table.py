import numpy as np
import pandas as pd
import pytest

from hawkes import HawkesError
from hawkes.io.csv_text import write_csv
from hawkes.io.table_files import read_table


def test_types_and_line_numbers(tmp_path):
    content = "Sales\n\nsku;month;units;price\n007;2024-01;3;1,5\n# gap\n\n7;2024-02;NA;2\n"
    (tmp_path / "sales.csv").write_bytes(content.encode("utf-16"))
    table = read_table(tmp_path / "sales.csv")
    assert table.index.tolist() == [4, 7]
    assert table[["sku", "month", "price"]].to_numpy().tolist() == [
        ["007", "2024-01", 1.5],
        ["7", "2024-02", 2],
    ]
    np.testing.assert_array_equal(table["units"], [3, np.nan])
    assert read_table(tmp_path / "sales.csv", text=True)["units"].tolist() == ["3", "NA"]


@pytest.mark.parametrize(
    ("content", "titles"),
    [
        ("month,101,102\n2024-01,0,1\n2024-02,2,0\n", ["month", "101", "102"]),
        ("code,2024-01,2024-02\nA,0,1\nB,2,0\n", ["code", "2024-01", "2024-02"]),
        (",2024-01,2024-02\nA,0,1\nB,2,0\n", ["1", "2024-01", "2024-02"]),
        ("sku,7,8\nA,0,1\nB,2,0\n", ["sku", "7", "8"]),
        ("A,0,1\nB,2,0\n", ["1", "2", "3"]),
    ],
)
def test_headers_of_wide_tables(tmp_path, content, titles):
    (tmp_path / "wide.csv").write_text(content)
    table = read_table(tmp_path / "wide.csv")
    assert (list(table), table.iloc[:, 1:].to_numpy().tolist()) == (titles, [[0, 1], [2, 0]])


def test_our_own_results_read_back(tmp_path):
    frame = pd.DataFrame({"stream": ["=A1", "007", "NA", "#x"], "weight": [0.1, 2, 3, 4]})
    write_csv(frame, tmp_path / "out.csv")
    assert read_table(tmp_path / "out.csv").to_dict("list") == frame.to_dict("list")


def test_a_ragged_row_is_named(tmp_path):
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n3,4,5\n6,7\n")
    with pytest.raises(HawkesError, match="line 3: the row '3,4,5' has 3 fields"):
        read_table(tmp_path / "bad.csv")
