"""Saved results: a zip archive of `result.json` and NumPy arrays. Nothing in it is unpickled or evaluated."""

import json
import zipfile

import numpy as np

from jaxcausal.data.files.write import replacing
from jaxcausal.data.types import File
from jaxcausal.results import codec, schema
from jaxcausal.results.result import Result
from jaxcausal.version import __version__

FORMAT = 1
"""Raise it when older versions would misread a file. A new key with a default needs no new format."""
MANIFEST = "result.json"


def save(result: Result, path: File) -> None:
    arrays: list[np.ndarray] = []
    manifest = {"format": FORMAT, "jaxcausal": __version__} | codec.encode(schema.contents(result), arrays)
    with replacing(path) as stream, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(MANIFEST, "w") as member:
            member.write(json.dumps(manifest | {"arrays": len(arrays)}, allow_nan=False).encode())
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
