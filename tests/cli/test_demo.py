import re

from fasthedge.cli import main


def test_the_demo_prints_the_fit_the_trades_and_the_comparison(capsys):
    assert main(["demo", "--paths", "20000"]) == 0
    out = capsys.readouterr().out
    assert "RMSE 0.000407" in out or "RMSE 0.000408" in out
    assert len(re.findall(r"^ +(Put|Call) ", out, re.MULTILINE)) == 8
    rows = dict(
        re.findall(r"^(static|daily delta|daily minimum variance) +(.*)", out, re.MULTILINE)
    )
    static, delta, best = (float(row.split()[3]) for row in rows.values())
    assert static < best < delta


def test_bad_input_is_one_line(capsys):
    assert main(["demo", "--paths", "0"]) == 2
    assert re.fullmatch(r"fasthedge: error: --paths .* got 0\n", capsys.readouterr().err)
