import json

import pandas as pd
import pytest

import hawkes
from tests.cascade_samples import planted


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(planted(30, 0)[:, :2], columns=["cascade", "time"]).astype({"cascade": int})
    table.to_csv("all.csv", index=False)
    table.loc[table["cascade"] == table["cascade"].mode()[0], ["time"]].to_csv("one.csv", index=False)
    fitted = cli("fit", "all.csv", "--sequence", "cascade", "--baseline", "zero", "--out", "m.h5")
    assert "Cascade types: 1" in fitted.out


@pytest.mark.filterwarnings("ignore:.*ran away")  # thirty cascades leave room for an unstable one
def test_the_final_size_of_one_cascade(cli):
    arguments = "forecast", "m.h5", "one.csv", "--until", 5, "--horizon", "2,end"
    size = json.loads(cli(*arguments, "--json").out)["final_size"]
    times = pd.read_csv("one.csv")["time"].loc[lambda times: times < 5]
    history = hawkes.Events(times, hawkes.load("m.h5").names * len(times), windows=[(0, 5)])
    expected = (
        len(times) + hawkes.load("m.h5").forecast(history, [2, "end"]).quantile([0.05, 0.5, 0.95])[:, 1, 0]
    )
    assert [size["lower"], size["median"], size["upper"]] == expected.tolist()
    assert f"The final size is about {size['median']} events" in cli(*arguments).out


def test_each_sequence_is_forecast(cli):
    arguments = "forecast", "m.h5", "all.csv", "--sequence", "cascade", "--until", 5, "--horizon", "end"
    assert "Until the end" in cli(*arguments, "--n-paths", 100, "--out", "each.csv").out
    seen = pd.read_csv("all.csv").query("time < 5").groupby("cascade").size()
    assert pd.read_csv("each.csv").set_index("sequence")["seen"].to_dict() == seen.to_dict()


def test_many_cascades_are_simulated(cli):
    result = cli("simulate", "m.h5", "--duration", 50, "--n-sequences", 20, "--out", "new.h5", "--json")
    assert json.loads(result.out)["n_sequences"] == 20
    assert (
        hawkes.read("new.h5").to_frame().equals(hawkes.load("m.h5").simulate(50, n_sequences=20).to_frame())
    )
