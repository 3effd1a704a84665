"""Saved results: a zip archive of `result.json` and NumPy arrays. Nothing in it is unpickled or evaluated."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import jaxcausal
from jaxcausal.data.files.write import replacing
from jaxcausal.errors import DataError
from jaxcausal.models.catalogue import model_names
from jaxcausal.results import codec, schema
from jaxcausal.results.result import Result

FORMAT = 1
"""Raise it when older versions would misread a file. A new key with a default needs no new format."""
MANIFEST = "result.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError, AttributeError, RuntimeError)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "jaxcausal": jaxcausal.__version__} | codec.encode(schema.contents(result), arrays)
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(MANIFEST, "w") as member:
            member.write(json.dumps(manifest | {"arrays": len(arrays)}, allow_nan=False).encode())
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """The `Posterior` or `Estimate` that `save` wrote.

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
            if manifest["format"] > FORMAT or manifest["model"] not in model_names():
                raise DataError(
                    f"{file} holds a {manifest.get('model')} fit in format {manifest['format']}, saved by jaxcausal "
                    f"{manifest.get('jaxcausal')}. Version {jaxcausal.__version__} cannot read it: upgrade jaxcausal."
                )
            # Reading a member whole checks its CRC.
            members = (io.BytesIO(archive.read(f"{number}.npy")) for number in range(manifest["arrays"]))
            arrays = [np.lib.format.read_array(member, allow_pickle=False) for member in members]
        return schema.restored(codec.decode(manifest, arrays))
    except DataError:
        raise
    except (OSError, *_DAMAGE) as error:
        if isinstance(error, FileNotFoundError | IsADirectoryError | PermissionError):
            raise DataError(f"{file} cannot be read: {error.strerror}. Give the path that save() was given.") from None
        raise DataError(
            f"{file} is damaged, or is not a saved jaxcausal result ({type(error).__name__}: {error}). "
            "Copy it again, or fit and save again. For a table of data, use jc.read_table."
        ) from None
