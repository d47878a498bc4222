"""Write released.json: the public names and signatures of whichever zfrail is imported.

Run it on a release, as ``python released.py > released.json``. Entries are never removed.
"""

import dataclasses
import inspect
import json
import warnings
from importlib import import_module

import zfrail as zf

MODULES = {
    "zfrail": zf.__all__,
    **{f"zfrail.{name}": getattr(zf, name).__all__ for name in ("plots", "r", "simulation")},
    "zfrail.datasets": ["leukemia"],
    "zfrail.sklearn": ["FrailtyCox"],
    "zfrail.errors": [name for name in zf.__all__ if name.endswith(("Error", "Warning"))],
    "zfrail.fit": ["CoxFit"],
    "zfrail.fitting": ["coxph", "coxph_arrays"],
    "zfrail.diagnosis": ["Diagnosis", "diagnose"],
    "zfrail.records": ["FORMAT", "fit_record", "strict_json", "table_records"],
}


def results():
    """Those whose classes have no public name."""
    fit = zf.coxph(zf.simulation.TRUE_MODEL, zf.simulation.simulate(rng=1))
    return {
        "summary()": fit.summary(),
        "frailty_test()": fit.frailty_test(),
        "theta_interval()": fit.theta_interval(),
        "form_test()": fit.form_test("x1"),
        "z_residuals().test()": fit.z_residuals(rng=1).test("sw"),
    }


def parameters(function):
    """As Python writes them, without annotations; None for what is not called."""
    if not inspect.isfunction(function):
        return None
    found = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in found.parameters.values()]
    return str(inspect.Signature(bare))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("zfrail")]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {name for base in ours for name in vars(base)} | {field.name for field in fields}
    wanted = {name for name in names if not name.startswith("_")}
    if ours and "__init__" in names and not fields:
        wanted.add("__init__")
    return {name: parameters(getattr(kind, name, None)) for name in sorted(wanted)}


def surface():
    found, kinds = {}, {name: type(result) for name, result in results().items()}
    for module, names in MODULES.items():
        for name in names:
            value = getattr(import_module(module), name)
            found[f"{module}.{name}"] = parameters(value)
            if inspect.isclass(value):
                kinds[name] = value
    for name, kind in kinds.items():
        found |= {f"{name}.{member}": text for member, text in members(kind).items()}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", zf.ZfrailWarning)
    print(json.dumps(surface(), indent=0))
