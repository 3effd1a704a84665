"""Merging equal rows, so that a sum over rows costs one term for each distinct one."""

from collections.abc import Mapping

import numpy as np


def merge_rows(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """One row for each set that agrees in every array, with the set's total `weight`, in order of first appearance."""
    keys = {id(array): array for name, array in arrays.items() if name != "weight"}
    table = np.ascontiguousarray(np.column_stack(list(keys.values())))
    _, first, group = np.unique(table.view(f"V{table[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    order = np.argsort(first)
    merged = {name: array[first[order]] for name, array in arrays.items()}
    return merged | {"weight": np.bincount(group, arrays["weight"])[order]}
