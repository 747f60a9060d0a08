"""The file that holds a model's weights: plain arrays with a format version, which cannot run code."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchqa.errors import FileError
from benchqa.files.atomic import replace_file
from benchqa.surrogates.network import Network

SHIPPED_WEIGHTS = Path(__file__).parent / "weights"

_MOST_BYTES = 200_000_000


class Weights(dict[str, NDArray[Any]]):
    """The arrays of one weights file. Asking for one that it lacks is a `FileError`."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path

    def __missing__(self, name: str) -> NDArray[Any]:
        raise self.unusable(f"it holds no '{name}'")

    def unusable(self, cause: str) -> FileError:
        return FileError(
            f"The weights in {self.path} cannot be used: {cause}. "
            "Delete the file, or make it again with 'benchqa train'."
        )

    @contextmanager
    def fitting(self) -> Iterator[None]:
        """Build a model in this block, so that a wrong shape shows now and not in a measurement."""
        try:
            yield
        except FileError:
            raise
        except (ValueError, TypeError, IndexError) as error:
            raise self.unusable("their arrays do not fit this release's features") from error

    def numbers(self, name: str, *shape: int) -> NDArray[Any]:
        if self[name].shape != shape or self[name].dtype.kind != "f":
            raise ValueError(name)
        return self[name]

    def positive(self, name: str) -> float:
        """Return a bound. One of 0 or less would pass an estimate off as exact."""
        if not (value := float(self.numbers(name))) > 0:
            raise self.unusable(f"'{name}' is not above 0")
        return value

    def network(self, inputs: int, outputs: int, prefix: str = "") -> Network:
        network = Network.from_arrays(self, prefix)
        if network(np.zeros((2, inputs))).shape != (2, outputs):
            raise ValueError(prefix)
        return network


def weights_path(model: str, weights: Path | str | None = None) -> Path:
    """Return the ``.npz`` file given, else the folder's file for ``model``, else the one that ships."""
    if weights is not None:
        if Path(weights).suffix == ".npz" or Path(weights).is_file():
            return Path(weights)
        if (own := Path(weights) / f"{model}.npz").exists():
            return own
    return SHIPPED_WEIGHTS / f"{model}.npz"


def changed_at(path: Path) -> tuple[int, int]:
    """Return a key for a cache, so that a running station takes up newly trained weights."""
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_mtime_ns, status.st_ino


def write_weights(path: Path, model: str, version: int, arrays: Mapping[str, ArrayLike]) -> None:
    """Store numbers and text as plain arrays. An older file is replaced only once the new one is whole."""
    with replace_file(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in {"model": model, "version": version, **arrays}.items():
            # A bare ZipInfo has a fixed date, so the same weights give the same bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def read_weights(path: Path, model: str, version: int) -> Weights:
    """Read what `write_weights` stored for this ``model`` and ``version`` of its layout."""
    weights = Weights(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("too large")
            for name in archive.namelist():
                with archive.open(name) as member:
                    weights[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
    except OSError as error:
        raise weights.unusable(error.strerror or str(error)) from error
    except (ValueError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise weights.unusable("it is damaged, or not a file of plain arrays") from error
    if str(weights["model"]) != model:
        raise weights.unusable(f"they belong to the model '{weights['model']}', not '{model}'")
    if str(weights["version"]) != str(version):
        raise weights.unusable(
            f"their format is version {weights['version']}, and this release reads {version}"
        )
    for name, values in weights.items():
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise weights.unusable(f"'{name}' is not finite")
    return weights
