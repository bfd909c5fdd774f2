"""A sampler and its prepared data in a file.

A checkpoint is tied to the bytes of the prepared data, which hold eigenvectors and so differ between
processors. With those bytes stored, the release's checkpoint resumes on any machine.
"""

import json

import numpy as np

from jaxtrack import factor, selection
from jaxtrack.factor._adaptive import _gibbs as adaptive
from jaxtrack.factor._adaptive._model import Days
from jaxtrack.inference._identity import fields_of
from jaxtrack.selection._paper._generalised_model import GeneralisedData, Response

# The recorded files hold these names, so a class that moves keeps its own.
CLASSES = {
    "FactorGibbs": factor.FactorGibbs,
    "Spec": factor.Spec,
    "FactorData": factor.Data,
    "AdaptiveGibbs": adaptive.AdaptiveGibbs,
    "AdaptiveData": adaptive.Data,
    "Days": Days,
    "SelectionGibbs": selection.SelectionGibbs,
    "SelectionData": selection.Data,
    "Priors": selection.Priors,
    "GeneralisedGibbs": selection.GeneralisedGibbs,
    "GeneralisedData": GeneralisedData,
    "Response": Response,
}


def save(path, kernel, data, options):
    arrays, names = [], {cls: name for name, cls in CLASSES.items()}

    def described(value):
        if (fields := fields_of(value)) is not None:
            parts = {name: described(part) for name, part in fields.items()}
            return {"class": names[type(value)], "fields": parts}
        if isinstance(value, tuple):
            return list(map(described, value))
        if hasattr(value, "dtype"):
            arrays.append(np.asarray(value))
            return {"array": f"arr_{len(arrays) - 1}"}
        return value

    settings = {"kernel": described(kernel), "data": described(data), "options": options}
    np.savez(path, *arrays, settings=json.dumps(settings))


def load(path):
    """The kernel, its data, and the options of `mcmc.sample`."""
    with np.load(path) as stored:
        arrays = dict(stored)
    settings = json.loads(arrays.pop("settings").item())
    if "kernel" not in settings:
        return *_of_first_release(settings, arrays), settings["options"]

    def built(value):
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        return CLASSES[value["class"]](**{k: built(v) for k, v in value["fields"].items()})

    return built(settings["kernel"]), built(settings["data"]), settings["options"]


def _of_first_release(settings, arrays):
    if "spec" in settings:
        spec = {k: tuple(v) if isinstance(v, list) else v for k, v in settings["spec"].items()}
        data = factor.Data(**{"scatter": None, "profile": None} | arrays)
        return factor.FactorGibbs(factor.Spec(**spec)), data
    priors = {
        name: tuple(np.float64(value)) if isinstance(value, list) else np.float64(value)
        for name, value in settings["priors"].items()
    }
    data = selection.Data(**arrays, priors=selection.Priors(**priors))
    return selection.SelectionGibbs(settings["censored"]), data
