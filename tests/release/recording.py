"""How a release's numbers and signatures are stored."""

import importlib
import inspect
import json

import numpy as np
import pandas as pd

CONSTRUCTED = ("PUMA", "PaperData")  # users are handed the other classes' objects


def plain(value):
    """As JSON holds it. A table becomes nested dicts, so that a later release may add to it."""
    if isinstance(value, dict | pd.Series | pd.DataFrame):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if p.kind is not p.VAR_KEYWORD and not p.name.startswith("_")
    ]


def interface(path):
    """The parameters of a callable and its methods, and None for each other public member."""
    thing = find(path)
    if not inspect.isclass(thing):
        return {"": parameters(thing)}
    members = {n: getattr(thing, n) for n in dir(thing) if not n.startswith("_")}
    found = {n: parameters(m) if inspect.isfunction(m) else None for n, m in members.items()}
    return found | ({"": parameters(thing)} if thing.__name__ in CONSTRUCTED else {})


def record(parts, paths):
    stored = {part.__name__: plain(part()) for part in parts}
    stored["interface"] = {path: interface(path) for path in paths}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in stored.items())
    print("{\n" + ",\n".join(lines) + "\n}")
