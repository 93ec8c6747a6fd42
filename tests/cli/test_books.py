import argparse
import datetime
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import fasthedge as fh
from fasthedge.cli import deals, held, main
from market_data import heston_chain

FLAT, END = fh.BlackScholes(0.2), 91 / 365
TODAY, LATER = heston_chain(model=FLAT), heston_chain(7, 4100.0, FLAT)
QUICK = "--model black-scholes --paths 2000 --steps 4 --max-legs 2"
DEALS = """name,quantity,call,put,expiry,up-and-out,down-and-in,rebate,notes
Acme,2000,4000,,2025-06-13,4400,,2.5,renewed
007,-3000,,3900,0.25,,3700,,
"""
SOLD = {
    "Acme": 2000 * fh.Barrier(fh.Call(4000.0, END), 4400.0, "up-and-out", 2.5),
    "007": -3000 * fh.Barrier(fh.Put(3900.0, 0.25), 3700.0, "down-and-in"),
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("deals.csv").write_text(DEALS)
    for name, chain in (("today", TODAY), ("later", LATER)):
        quotes = chain.quotes[["expiry_date", "strike", "kind", "bid", "ask"]]
        quotes = quotes.assign(quote_date=chain.as_of, underlying_price=chain.market.spot)
        quotes.to_csv(f"{name}.csv", index=False)


def flags(**given):
    return argparse.Namespace(**{"dayfirst": None, "deals_decimal": None, "held": None} | given)


def read(text=None, path="deals.csv", **given):
    if text is not None:
        Path(path).write_text(text, "utf-8")
    return deals.read(flags(deals=path, **given), TODAY)[0]


def facts(command):
    assert main([*command.split(), "--json", "all.json"]) == 0
    return json.loads(Path("all.json").read_text())


def errors(text, capsys):
    Path("deals.csv").write_text(text)
    assert main(["hedge", "today.csv", "--deals", "deals.csv"]) == 2
    return capsys.readouterr().err.replace("fasthedge: error: ", "").splitlines()


@pytest.mark.parametrize(
    "text",
    [
        DEALS,
        DEALS.replace("-3000", '"(3,000)"').replace("notes", "Remarks"),
        DEALS.replace(",", ";").replace(".", ",").replace("2025-06-13", "13.06.2025"),
        DEALS.replace(",", "\t").replace("2025-06-13", "13/06/2025").replace("2000", "2,000"),
        "\ufeffMy book\n\n" + DEALS.replace("up-and-out", "Up and Out") + ",,,\nTotal,-1000\n",
    ],
)
def test_a_file_of_deals_is_read_however_it_was_saved(text):
    assert read(text) == SOLD


def test_a_workbook_keeps_its_dates_percentages_and_row_numbers():
    book = pytest.importorskip("openpyxl").Workbook()
    sheet = book.active
    sheet.append(["Name", "Quantity", "Variance swap", "Expiry"])
    sheet.append([])
    sheet.append([17, 10, 0.2, datetime.datetime(2025, 6, 13)])
    sheet["C3"].number_format = "0%"
    book.save("deals.xlsx")
    swap = fh.VarianceSwap.from_vega(END, vol_strike=0.2, vega_notional=1.0)
    assert read(path="deals.xlsx") == {"17": 10 * swap}
    sheet.append(["sum of two", "=B3*2", 0.2, 0.5])
    book.save("deals.xlsx")
    with pytest.raises(fh.InputError, match=r"row 4 .*'Quantity' .* never calculated"):
        read(path="deals.xlsx")


def test_cells_hold_pairs_switches_and_saved_contracts():
    fin = fh.Contract(END, {"on": fh.Call(4000.0, END)}, [fh.Trigger("up", 4400.0, {"on": None})])
    Path("desk").mkdir()
    fh.save(fin, "desk/fin.json")
    text = """name,quantity,put,digital,double_no_touch,window,expiry,target
    a,1,3900,Yes,,,0.5,
    b,2,,no,3700 4300,0 to 11 Apr 2025,0.5,
    c,3,,,,,,fin.json"""
    assert read(text, "desk/deals.csv") == {
        "a": 1 * fh.CashDigital(3900.0, 0.5, "put"),
        "b": 2 * fh.DoubleNoTouch(3700.0, 4300.0, 0.5, window=(0.0, 28 / 365)),
        "c": 3 * fin,
    }


def test_a_deal_may_be_called_total():
    assert list(read(DEALS.replace("Acme", "Total") + "Total,-1000\n")) == ["Total", "007"]


def test_a_sheet_of_older_deals_does_not_change_its_meaning_silently():
    text = "name,quantity,expiry,one-touch,side,window\nT,1,2025-06-13,4100,{},{}\n"
    with pytest.warns(UserWarning, match="reads 'T' as if sold today"):
        read(text.format("", ""), held=["trades.csv"])
    with pytest.raises(fh.InputError, match=r"row 2 .* below the spot"):
        read(text.format("down", ""))
    found = read(text.format("up", "2025-01-02 to 2025-04-11"), held=["trades.csv"])
    assert found == {"T": 1 * fh.OneTouch(4100.0, END, "up", window=(0.0, 28 / 365))}


def test_deals_that_were_saved_on_another_day_warn():
    fh.save({"target": SOLD["Acme"], "market": LATER.market}, "old.json")
    with pytest.warns(UserWarning, match="saved at a spot of 4100"):
        assert read(path="old.json") == {"target": SOLD["Acme"]}


def test_no_output_replaces_a_target_that_a_row_names():
    fh.save(SOLD["Acme"], "acme.json")
    with pytest.raises(fh.InputError, match="--csv must not be the same file as an input"):
        read("name,quantity,target\nA,1,acme.json", csv="acme.json")


@pytest.mark.parametrize("side", ["Short", "sold", "S", "written"])
def test_a_holding_on_the_wrong_side_is_refused(side):
    Path("held.csv").write_text(
        f"kind,strike,expiry_date,quantity,side\nput,4000,2025-06-13,100,{side}"
    )
    with pytest.raises(fh.InputError, match=r"row 2: column '(side|quantity)' must be"):
        held.read(flags(held=["held.csv"]), TODAY, [])


def test_every_bad_row_is_named_with_its_column(capsys):
    rows = {
        "a,1,39oo,,0.5,,,,": "column 'call' must be a number, got '39oo'",
        "Acme,1,4000,,0.5,,,,": "column 'name' must be unique, but row 2",
        ",1,4000,,0.5,,,,": "column 'name' must be filled in",
        "b,,4000,,0.5,,,,": "column 'quantity' must be filled in",
        "c,1,4000,4000,0.5,,,,": "column 'put' must not be filled in beside column 'call'",
        "d,1,4000,,soon,,,,": "column 'expiry' must be a date",
        "e,1,4000,,2025-01-02,,,,": "column 'expiry' must be after the quote date",
        "f,1,4000,,05/06/2025,,,,": "column 'expiry', .* pass --dayfirst or --monthfirst",
        "g,1,4000,,0.5,3900,,,": "column 'up-and-out' must have its barrier above the spot",
        "h,1,4000,,0.5,#N/A,,,": "column 'up-and-out' must be a number, got '#N/A'",
        "i,1,4000,,0.5,,,2,": "column 'rebate' needs a barrier",
        "j,1,,,0.5,,,,": "one of the columns call, put, ",
        "l,1,4000,,0.5,NaN,,,": "column 'up-and-out' must be finite",
        "m,1,,4000,0.5,,85%,,": "column 'down-and-in' must be within a factor of 10 of the spot",
        "k,1,4000,,98 days,,,,": "column 'expiry' must be a date",
    }
    first, *lines = errors(DEALS + "\n" + "\n".join(rows), capsys)
    assert first == f"--deals 'deals.csv' has {len(rows)} bad rows"
    for number, (line, problem) in enumerate(zip(lines, rows.values(), strict=True), start=5):
        assert re.match(rf"row {number}\b.*{problem}", line)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (DEALS.replace("rebate", "rebat"), r"unknown column 'rebat' \(is it 'rebate'\?\)"),
        (DEALS.replace("quantity", "notes"), "no column 'quantity'"),
        (DEALS.replace("put", "Call"), "each column once, got 'call' twice"),
        (DEALS.replace("rebate", ""), "row 2 .* no header must be empty"),
        (DEALS.splitlines()[0], "only a header"),
        ("a,b\n1,2\n", "--deals must have a header row.* like 'name,quantity"),
        ('name,quantity,call,expiry\na,"2,000",4000,1', "pass --deals-decimal"),
    ],
)
def test_a_bad_file_gets_one_line(text, problem, capsys):
    (line,) = errors(text, capsys)
    assert re.search(problem, line)


def test_a_book_is_planned_marked_and_hedged_again(capsys):
    hedge = f"hedge today.csv --deals deals.csv {QUICK}"
    found = facts(f"{hedge} --csv trades.csv --html page.html --save-plan plan.json")
    kept, out = fh.load("plan.json"), capsys.readouterr().out
    assert kept.targets == SOLD
    assert re.search(r"^Acme .* 2,000 x 4000 call", out, re.MULTILINE)
    assert sum(d["charge"] for d in found["deals"]) == pytest.approx(found["charge"]["total"])
    legs = pd.DataFrame(leg for deal in found["deals"] for leg in deal["hedge"])
    net, orders = (
        rows.groupby(["expiry_date", "strike", "kind"])["quantity"].sum()
        for rows in (legs, pd.read_csv("trades.csv"))
    )
    assert net[net != 0].to_dict() == orders.to_dict() != {}
    assert Path("page.html").read_text("utf-8").count("<img") == 3  # deals, errors and smiles
    assert facts(f"{hedge} --held trades.csv")["trades"] == []

    assert main(["mark", "plan.json", "later.csv"]) == 2
    assert "(in the deals 'Acme', '007')" in capsys.readouterr().err
    assert main(["mark", "plan.json", "later.csv", "--crossed", "Akme=no"]) == 2
    assert "name of a deal, one of 'Acme', '007'" in capsys.readouterr().err
    marked = facts(
        "mark plan.json later.csv --crossed no --crossed Acme=2025-03-18 --save left.json"
    )
    same = kept.mark(fh.read_chain("later.csv"), crossed={"Acme": "2025-03-18", "007": False})
    assert [deal["profit"] for deal in marked["deals"]] == list(same.deals["profit"])
    assert "close their legs: 'Acme'." in capsys.readouterr().out
    again = facts(f"hedge later.csv --deals left.json --held left.json {QUICK} --html page.html")
    assert [deal["name"] for deal in again["deals"]] == ["007"]
    assert again["price"] == pytest.approx(marked["value"], rel=1e-4)


def test_a_saved_portfolio_of_several_deals_is_reported_as_a_book():
    fh.save(sum(SOLD.values()), "both.json")
    found = facts(f"hedge today.csv --target both.json {QUICK} --save-plan plan.json")
    assert [deal["name"] for deal in found["deals"]] == ["deal 1", "deal 2"]
    assert facts("mark plan.json later.csv --crossed no --crossed yes")["state"] == "alive; crossed"


def test_an_earlier_days_trades_are_aged():
    def hedge(left):
        return 300 * fh.Call(4000.0, left) - 2 * fh.Forward(4020.0, left) + 5 * fh.Bond(left)

    gone = 100 * fh.Put(3900.0, 28 / 365)
    fh.trade_list(hedge(END) + gone, TODAY, unlisted=True).to_csv("trades.csv", index=False)
    with pytest.warns(UserWarning, match="leaves out 1 option"):
        found = held.read(flags(held=["trades.csv"]), heston_chain(35, model=FLAT), [])
    assert found == hedge(56 / 365)
    Path("own.csv").write_text("kind,strike,expiry_date,quantity\ncall,4010,2025-06-13,100\n")
    with pytest.raises(fh.InputError, match="row 2: the chain must list the 4010 call of 2025-06"):
        held.read(flags(held=["own.csv"]), TODAY, [])
