import sys

import pytest

import fasthedge as fh
from fasthedge.reports import longer

figures = pytest.importorskip("matplotlib.figure")


@pytest.fixture(scope="module")
def density():
    return fh.strike_density(fh.Call(90.0, 0.5), fh.BlackScholes(0.2), fh.Market(100.0))


def test_the_density_is_drawn_between_the_bounds(density):
    ax = figures.Figure().subplots()
    assert longer.strike_density(density, bounds=(50, 150), ax=ax) is ax
    strikes, calls = ax.lines[0].get_data()
    assert (strikes[0], strikes[-1]) == (50, 150)
    assert calls == pytest.approx(density(strikes))


def test_the_corner_is_marked(density):
    ax = longer.l_curve(density.l_curve, ax=figures.Figure().subplots())
    corner = density.l_curve.to_frame().loc[density.penalty]
    assert ax.lines[1].get_xydata().tolist() == [corner.tolist()]
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_a_missing_matplotlib_names_the_extra(density, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        longer.strike_density(density)
