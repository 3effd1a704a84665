"""The state of formulaic's transforms (means, scales, knots, recurrences) as JSON, without loss."""

from typing import Any

import numpy as np


def state_to_json(value: Any) -> Any:
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: state_to_json(item) for key, item in value.items()}
        # JSON would turn the integer keys of poly() into strings.
        return {"__pairs__": [[state_to_json(key), state_to_json(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [state_to_json(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        return {"__array__": np.asarray(value).tolist()}
    return value


def state_from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [state_from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "__array__" in value:
        return np.array(value["__array__"])
    return {key: state_from_json(item) for key, item in value.get("__pairs__", value.items())}
