import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from jaxcausal.data.merging import merged

VALUES = st.sampled_from([0.0, 1.0, -1.0, 2.5])


@given(st.lists(st.tuples(VALUES, VALUES, VALUES, st.integers(1, 3)), min_size=1, max_size=40), st.integers(2, 30))
def test_merging_equals_a_group_by(rows, most):
    table = np.array(rows)
    result = merged({"x": table[:, :2], "y": table[:, 2], "weight": table[:, 3]}, most)
    found = np.column_stack(list(result.values()))
    expected = pd.DataFrame(table).groupby([0, 1, 2]).sum().reset_index().to_numpy()
    if len(expected) > most:
        np.testing.assert_array_equal(found, table)
    else:
        assert sorted(found.tolist()) == expected.tolist()
