import numpy as np
import pytest
from matplotlib.figure import Figure

from lzcore import InvalidInput, LineZonotope
from lzcore.plot import plot_bands, plot_set


def drawn_area(Z, *coordinates, **options):
    (patch,) = plot_set(Z, *coordinates, ax=Figure().add_subplot(), **options).patches
    x, y = (patch.get_xy() - patch.get_xy()[0]).T
    return abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def test_a_zonotope_has_its_exact_area():
    G = np.random.default_rng(0).normal(size=(3, 6)) * [[1e-4], [1], [1e4]]
    area = 2 * np.abs(np.outer(G[0], G[2]) - np.outer(G[2], G[0])).sum()
    assert drawn_area(LineZonotope.zonotope([5, 0, 1e6], G), (0, 2)) == pytest.approx(area, rel=1e-6)


def test_a_polytope_is_enclosed_closely():
    assert 3 <= drawn_area(LineZonotope.polytope([[-1, 0], [0, -1], [2, 3]], [0, 0, 6])) * (1 + 1e-9) < 3.05


def test_unbounded_sets_fill_their_part_of_the_window():
    window = [[-4, 4], [-9, 9]]
    assert drawn_area(LineZonotope.strip([0.3, 1], 1, 0.5), window=window) == pytest.approx(8)
    assert drawn_area(LineZonotope.space(2), window=window) == pytest.approx(8 * 18)
    assert drawn_area(LineZonotope.strip([0.3, 1], 100, 0.5)) > 0


def test_flat_and_empty_sets():
    assert drawn_area(LineZonotope.point([1, 2])) == pytest.approx(0)
    assert drawn_area(LineZonotope.hyperplane([1, 1], 2)) == pytest.approx(0, abs=1e-9)
    empty = LineZonotope.box([0, 0], [1, 1]).intersect(LineZonotope.point([5, 5]))
    assert not plot_set(empty, ax=Figure().add_subplot()).patches


def test_bands_mark_what_is_unbounded_and_the_alarms(tmp_path):
    lower = np.array([[-np.inf, -np.inf], [1, -np.inf], [2, -np.inf]])
    figure = plot_bands(lower, np.abs(lower) + 1, names=[r"$\oops$", "b"], alarms=[2], figure=Figure())
    figure.savefig(tmp_path / "bands.png")
    first, second = ([shape.get_label() for shape in ax.collections] for ax in figure.axes)
    assert (first, second) == (["guaranteed bounds", "unbounded", "alarm"], ["unbounded", "alarm"])
    band = figure.axes[0].collections[0].get_paths()[0].get_extents()
    assert (band.x0, band.x1, band.y0, band.y1) == (0.5, 2.5, 1, 3)


def test_one_sample_and_bad_shapes():
    assert plot_bands([[1]], [[1]], figure=Figure()).axes[0].get_xlim() == (-0.5, 0.5)
    with pytest.raises(InvalidInput, match="same shape"):
        plot_bands([[1, 2]], [[1]], figure=Figure())
