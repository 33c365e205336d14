"""Lets NumPy's numbers and arrays stand wherever Python's may."""

from typing import Any

import numpy as np


def native(value: Any) -> Any:
    """The value, with Python's own types in place of any of NumPy's within it."""
    if isinstance(value, np.ndarray):
        return [native(each) for each in value] if value.ndim else native(value[()])
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 0.1 means 0.1, not 0.10000000149
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.generic):
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(map(native, value))
    if type(value) is dict:
        return {key: native(each) for key, each in value.items()}
    return value
