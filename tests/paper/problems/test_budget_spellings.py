"""A column of budgets is one for each node, and says so, since hop_limits reads the same as a sweep."""

import numpy as np
import pytest

import afrelay as af

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NET = af.Network([np.eye(2), np.eye(2)], [[1, 1], [1, 1], [1, 1]], [(0, 0), (1, 1)])
COLUMN = np.array([[2.0], [50.0]])


def budgets(limits):
    return [limit.budget.tolist() for limit in limits]


@pytest.mark.parametrize("limits", [af.node_limits, af.antenna_limits])
@pytest.mark.parametrize("column", [COLUMN, COLUMN.tolist(), COLUMN[..., None]])
def test_a_column_is_one_budget_for_each_node_and_warns_with_both_spellings(limits, column):
    with pytest.warns(UserWarning, match=r"budgets\[1\].*np.ravel\(P\).*\[P\] \* 2") as caught:
        found = limits(NET, [1, column])
    assert [limit.budget.item() for limit in found] == [1, 1, 2, 50]
    assert [warning.filename for warning in caught] == [__file__]


def test_both_spellings_are_quiet():
    assert budgets(af.node_limits(NET, [1, np.ravel(COLUMN)])) == [1, 1, 2, 50]
    assert budgets(af.node_limits(NET, [1, [COLUMN] * 2])) == [1, 1, [[2], [50]], [[2], [50]]]
    assert budgets(af.antenna_limits(NET, [1, [[2], [50]]], each=True)) == [1, 1, 2, 50]


def test_the_error_for_another_length_spells_a_sweep():
    sweep = np.array([[1], [10], [100]])
    with pytest.raises(ValueError, match=r"found 3.*budgets\[0\] = \[P\] \* 2"):
        af.node_limits(NET, [sweep.tolist(), 1])
    with pytest.raises(ValueError, match=r"found 3.*budgets = \[\[P\] \* 2, \[P\] \* 2\]"):
        af.node_limits(NET, sweep)


def test_an_array_that_fits_no_layer_sweeps_its_whole_layer():
    sweep = np.array([1.0, 10, 100])
    assert budgets(af.node_limits(NET, [sweep, sweep])) == [[1, 10, 100]] * 4
    assert budgets(af.antenna_limits(NET, [sweep[:, None], 5])) == [[[1], [10], [100]]] * 2 + [5, 5]


def test_one_array_is_not_a_sweep_in_one_layer_and_a_list_of_nodes_in_another():
    net, sweep = af.broadcast([[2], [1, 1], [1]]), np.array([1.0, 10])
    with pytest.raises(ValueError, match=r"budgets\[0\] must have 1 entries.*\[P\] \* 1"):
        af.node_limits(net, [sweep, sweep])
