"""Reading a saved result. Nothing that the file names is imported, unpickled or evaluated."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcausal.data.types import File
from jaxcausal.errors import DataError
from jaxcausal.models.catalogue import model_class, model_names
from jaxcausal.models.common.base import Model
from jaxcausal.priors import Prior
from jaxcausal.results import codec, schema
from jaxcausal.results.result import Result
from jaxcausal.results.storage import FORMAT, MANIFEST
from jaxcausal.version import __version__

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError, AttributeError, RuntimeError)


def load(path: File) -> Any:
    """Read the `Posterior` or `Estimate` that `save` wrote to the file at `path`.

    The result has its model's own class, such as `RoyEstimate`, which only the file can tell. Annotate the variable
    to let an editor see its methods. Import a model of your own before you load its results.

    Loading, summarising and plotting it evaluate no formula. `predict(new_data)`, `effects(data=)` and
    `effects(late=)` do, so use those only on a file that you trust.

    Examples
    --------
    >>> import jaxcausal as jc
    >>> card = jc.datasets.load("card")
    >>> model = jc.Roy("lwage ~ age + black + south + smsa", "college ~ age + black + south + smsa + nearc4")
    >>> model.fit(card).save("card.jcz")
    >>> jc.load("card.jcz").n_obs
    3010
    """
    file = Path(path).expanduser()
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read(MANIFEST))
            name = manifest["model"]
            if manifest["format"] > FORMAT or (":" not in name and name not in model_names()):
                raise DataError(
                    f"{file} holds a {name} fit in format {manifest['format']}, saved by jaxcausal "
                    f"{manifest.get('jaxcausal')}. Version {__version__} cannot read it: upgrade jaxcausal."
                )
            kind = _imported_class(name, file) if ":" in name else model_class(name)
            # Reading a member whole checks its CRC.
            members = (io.BytesIO(archive.read(f"{number}.npy")) for number in range(manifest["arrays"]))
            arrays = [np.lib.format.read_array(member, allow_pickle=False) for member in members]
        return rebuilt(kind, codec.decode(manifest, arrays))
    except DataError:
        raise
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, FileNotFoundError | IsADirectoryError | PermissionError):
            raise DataError(f"{file} cannot be read: {error.strerror}. Give the path that save() was given.") from None
        raise DataError(
            f"{file} is damaged, or is not a saved jaxcausal result ({type(error).__name__}: {error}). "
            "Copy it again, or fit and save again. For a table of data, use jc.read_table."
        ) from None


def rebuilt(kind: type[Model], saved: Mapping[str, Any]) -> Result:
    """The result of a model of this class, from the decoded contents of a file."""
    prior = {"prior": Prior.from_json(saved["prior"])} if kind.samplers else {}
    model = kind(**saved["options"] | prior)
    return schema.restored(saved, model, model.posterior_class, model.estimate_class)


def _subclasses(kind: type[Model]) -> list[type[Model]]:
    return [found for child in kind.__subclasses__() for found in (child, *_subclasses(child))]


def _imported_class(name: str, file: Path) -> type[Model]:
    """A user's class among those that exist already. Of several definitions in one module, the last counts."""
    module, _, short = name.partition(":")
    known = {kind.saved_name(): kind for kind in _subclasses(Model)}  # type: ignore[type-abstract]
    # A script's classes are in `__main__` while it runs, and under its own name when it is imported.
    moved = [
        kind for key, kind in known.items() if key.endswith(f":{short}") and "__main__" in (module, kind.__module__)
    ]
    if name in known or len(moved) == 1:
        return known.get(name) or moved[0]
    where = "the script that defined it" if module == "__main__" else f"the module {module!r}"
    raise DataError(
        f"{file} holds a fit of {short!r}, which is not a model of jaxcausal. "
        f"If you trust the file, import that class from {where}, and load it again."
    )
