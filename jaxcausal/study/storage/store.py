"""A run folder: `study.json`, and finished replicates in `chunks/*.npz`.

Every file is written whole or not at all, and a chunk names its own replicates. So any number of
processes can share a folder without a lock, and the work left is whatever no sound chunk holds.
"""

import contextlib
import dataclasses
import io
import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxcausal.data.files.write import replacing
from jaxcausal.errors import DataError, SpecError
from jaxcausal.study.config.sections import kind_of
from jaxcausal.study.config.values import completed, differences
from jaxcausal.study.storage.records import Chunk, Fits, Ranks

FORMAT = 1
"""Raise it when older versions would misread a folder, and keep reading every earlier format."""
MANIFEST = "study.json"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, LookupError, TypeError, RuntimeError)

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Manifest:
    """What a study or a calibration is, as JSON."""

    config: dict[str, Any]  # all that decides a replicate's numbers, the design's defaults included
    fingerprint: str  # which every chunk repeats
    cells: dict[str, dict[str, Any]]  # by identifier, the values of the keys that the user gave
    replicates: int
    versions: dict[str, str]

    @property
    def keys(self) -> list[str]:
        """Those of the design's keys that the user gave."""
        return list(next(iter(self.cells.values())))

    @property
    def design(self) -> dict[str, Any]:
        """A study's design as the user gave it: its name, and a list of values for each of `keys`."""
        return {key: self.config["design"][key] for key in ("name", *self.keys)}

    @property
    def kind(self) -> str:
        """Either "study" or "calibration"."""
        return kind_of(self.config)


class Store:
    """One run folder. `damaged` lists the chunks that the last reading had to leave out."""

    def __init__(self, folder: Folder) -> None:
        self.folder = Path(folder).expanduser()
        self.damaged: list[Path] = []

    @property
    def begun(self) -> bool:
        """Whether the folder records a run."""
        return (self.folder / MANIFEST).exists()

    def manifest(self, kind: str | None = None) -> Manifest:
        """What the folder records, which must be of that `kind` if one is given."""
        path = self.folder / MANIFEST
        if not path.is_file():
            raise DataError(f"{self.folder} is not a run folder: it has no {MANIFEST}. Give the --out of a study.")
        try:
            saved = json.loads(path.read_bytes())
            self._check_format(saved, path)
            found = Manifest(**{field.name: saved[field.name] for field in dataclasses.fields(Manifest)})
        except DataError:
            raise
        except (ValueError, LookupError, TypeError) as error:
            raise DataError(
                f"{path} is damaged ({type(error).__name__}: {error}). Delete that one file and run the study "
                "again: the finished replicates are kept."
            ) from None
        if kind not in (None, found.kind):
            raise DataError(
                f"{self.folder} holds a {found.kind}, not a {kind}. Read it with jc.{found.kind.title()}Result.load, "
                "or use another folder."
            )
        return found

    @staticmethod
    def _check_format(saved: Mapping[str, Any], path: Path) -> None:
        if saved["format"] > FORMAT:
            raise DataError(f"{path} is in format {saved['format']}, from a later jaxcausal. Upgrade to read it.")

    def agree(self, wanted: Manifest, defaults: Mapping[str, Mapping[str, Any]]) -> Manifest:
        """The manifest under which `wanted` runs here. It is refused if the folder holds another study.

        `defaults`, by section, stand in for keys that the config has gained since.
        """
        if self.folder.exists() and not self.folder.is_dir():
            raise SpecError(f"{self.folder} is a file. Give a folder for the study's results.")
        if not self.begun:
            return wanted
        stored = self.manifest(wanted.kind)
        if changes := list(differences(completed(stored.config, defaults), wanted.config)):
            raise SpecError(
                f"{self.folder} holds a different {stored.kind}: {'; '.join(changes)}. Restore the config, or use "
                "another folder. Only the number of replicates may change."
            )
        if changes := list(differences(stored.versions, wanted.versions)):
            warnings.warn(f"{self.folder} was begun with other code: {'; '.join(changes)}.", stacklevel=5)
        return dataclasses.replace(stored, replicates=max(stored.replicates, wanted.replicates))

    def begin(self, manifest: Manifest) -> None:
        """Create the folder, or record that it is being extended."""
        if self.begun and self.manifest().replicates >= manifest.replicates:
            return
        with self._writing(self.folder / MANIFEST) as stream:
            stream.write(json.dumps({"format": FORMAT, **dataclasses.asdict(manifest)}, indent=2).encode())

    def write(self, chunk: Chunk, fingerprint: str, versions: Mapping[str, str]) -> None:
        """Save finished replicates in a file of their own."""
        header = {"format": FORMAT, "fingerprint": fingerprint, "versions": versions, "cell": chunk.cell}
        header |= {"estimands": chunk.estimands, "estimators": list(chunk.fits)}
        arrays: dict[str, Any] = {"header": json.dumps(header), "numbers": chunk.numbers, "truth": chunk.truth}
        for position, fits in enumerate(chunk.fits.values()):
            for field, array in fits._asdict().items():
                arrays[f"{position}.{field}"] = array.astype(str) if array.dtype == object else array
        span = f"{chunk.numbers[0]:07d}-{chunk.numbers[-1]:07d}-{zlib.crc32(chunk.numbers.tobytes()):08x}"
        with self._writing(self.folder / "chunks" / f"{chunk.cell}-{span}.npz") as stream:
            np.savez_compressed(stream, **arrays)

    @contextlib.contextmanager
    def _writing(self, path: Path) -> Iterator[BinaryIO]:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                yield stream
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder}: {error.strerror or error}. The replicates saved so far are "
                "intact. Free some space or correct the path, then run the study again to resume.",
            ) from None

    def chunks(self, manifest: Manifest) -> Iterator[Chunk]:
        """The sound chunks."""
        self.damaged = []
        for path in sorted((self.folder / "chunks").glob("[!.]*.npz")):
            try:
                content = path.read_bytes()
            except FileNotFoundError:
                continue  # another shard has just set it aside
            try:
                yield self._parse(content, path, manifest)
            except DataError:
                raise
            except _DAMAGE:
                self.damaged.append(path)

    def _parse(self, content: bytes, path: Path, manifest: Manifest) -> Chunk:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:

            def read(name: str) -> np.ndarray:
                # Reading a member whole checks its CRC.
                array = np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
                return array.astype(object) if array.dtype.kind == "U" else array

            header = json.loads(read("header").item())
            self._check_format(header, path)
            if header["fingerprint"] != manifest.fingerprint:
                raise DataError(f"{path} belongs to another study. Move it away, or use another folder.")
            record = Ranks if manifest.kind == "calibration" else Fits
            fits = {
                label: record(*(read(f"{position}.{field}") for field in record._fields))
                for position, label in enumerate(header["estimators"])
            }
            return Chunk(header["cell"], tuple(header["estimands"]), read("numbers"), read("truth"), fits)

    def finished(self, manifest: Manifest) -> dict[str, list[int]]:
        """Each cell's finished replicates. Damaged chunks are set aside, so that theirs are run again."""
        done: dict[str, list[int]] = {cell: [] for cell in manifest.cells}
        for chunk in self.chunks(manifest):
            done[chunk.cell] += chunk.numbers.tolist()
        for path in self.damaged:
            warnings.warn(f"{path} is damaged. It is set aside, and its replicates will be run again.", stacklevel=5)
            with contextlib.suppress(FileNotFoundError):
                path.replace(path.with_suffix(".damaged"))
        return done
