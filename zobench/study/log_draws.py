"""How a sample log holds the draws ξ: as arrays, as numbers, or else as pickles."""

import base64
import json
import pickle
from typing import Any

import numpy as np


class _Pickled(str):
    """A draw's pickle, in Base64. It is only unpickled when the same run asks for the same sample."""


def to_base64(raw: bytes) -> str:
    """Return bytes as text that JSON can hold."""
    return base64.b64encode(raw).decode()


def draws_text(draws: list[Any]) -> str:
    """Return the JSON member that holds these draws, with a comma before it; or "" if they cannot be written."""
    if all(draw is None for draw in draws):
        return ""
    if all(isinstance(draw, np.ndarray | np.generic) and draw.dtype.kind in "biuf" for draw in draws):
        entries = [[draw.dtype.str, draw.shape, to_base64(draw.tobytes())] for draw in draws]
        return f', "arrays": {json.dumps(entries)}'
    if all(draw is None or type(draw) in (int, float) for draw in draws):
        return f', "numbers": {json.dumps(draws)}'
    try:
        return f', "objects": {json.dumps([to_base64(pickle.dumps(draw)) for draw in draws])}'
    except Exception:  # whatever a user's object raises; the losses are still worth keeping
        return ""


def read_draws(entry: dict[str, Any], count: int) -> list[Any]:
    """Return the draws of a log's entry of `count` samples. Objects stay pickled, and a missing draw is None."""
    if "arrays" in entry:
        return [
            np.frombuffer(base64.b64decode(raw), kind).reshape(shape).copy()[()]
            for kind, shape, raw in entry["arrays"]
        ]
    if entry.get("numbers"):
        return entry["numbers"]
    if entry.get("objects"):
        return [_Pickled(text) for text in entry["objects"]]
    return [None] * count


def unpickle_draw(draw: Any) -> Any:
    """Return a draw that `read_draws` gave, unpickled if it is an object."""
    return pickle.loads(base64.b64decode(draw)) if isinstance(draw, _Pickled) else draw
