"""List the public members of the package that is imported, with their signatures.

    python tests/signatures.py > tests/data/signatures_RELEASE.json

A member that another library defines is listed by its class there, since its signature is that of
whichever version of the library is installed. One that cannot be called has no signature.
"""

import importlib
import inspect
import json
import pkgutil

import mlgssm_stats

BUILT_BY_USERS = ["LGSSM", "MLGSSM", "MLGSSMClusterer"]
RETURNED = [
    "Bootstrap", "ClusterTest", "Diagnosis", "LGSSMResults", "Matrices", "MLGSSMResults",
    "OrderSelection", "PredictionResults",
]  # fmt: skip
FUNCTIONS = ["cluster_similarity", "load_fertility", "make_rotations"]


def definitions():
    """The public classes and functions by name, wherever this version defines them."""
    found = {}
    for module in pkgutil.walk_packages(mlgssm_stats.__path__, "mlgssm_stats."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if name in BUILT_BY_USERS + RETURNED + FUNCTIONS and value.__module__ == module.name:
                found[name] = value
    return found


def written(function):
    """The parameters as in a definition, without their annotations."""
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    return str(inspect.Signature(plain))


def members(cls):
    names = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    names = [name for name in names if not name.startswith("_") and not hasattr(tuple, name)]
    return sorted(names + ["__init__"] * (cls.__name__ in BUILT_BY_USERS))


def entry(cls, name):
    owner = next((parent for parent in cls.__mro__ if name in vars(parent)), cls)
    if not owner.__module__.startswith("mlgssm_stats"):
        return f"{owner.__module__}:{owner.__name__}"
    member = getattr(cls, name, None)
    return written(member) if inspect.isfunction(member) or inspect.ismethod(member) else None


def listed():
    found = {}
    for name, value in sorted(definitions().items()):
        if name in FUNCTIONS:
            found[name] = written(value)
        else:
            found |= {f"{name}.{member}": entry(value, member) for member in members(value)}
    return found


if __name__ == "__main__":
    print(json.dumps(listed(), indent=0))
