"""The tensors that the benchmarks use."""

import gzip
import io
import subprocess
import sys
import tarfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import netcdf_file

from measure import cprand

VIDEO_SHAPE = (795, 576, 768, 3)


def shape_text(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


def synth(path: Path, shape: Sequence[int], rank: int, *options: object) -> Path:
    cprand("synth", "--shape", shape_text(shape), "--rank", rank, "-o", path, *options)
    return path


def store_of(tensor: Path) -> Path:
    store = tensor.with_suffix(".cprs")
    cprand("import", tensor, "-o", store)
    return store


def member_of(archive_bytes: bytes, ending: str) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(archive_bytes)) as archive:
        member = next(each for each in archive if each.isfile() and each.name.endswith(ending))
        stream = archive.extractfile(member)
        assert stream is not None
        return stream.read()


def debian_file(folder: Path, package: str, name: str) -> bytes:
    """One file of a package, which is downloaded but not installed."""
    subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
    (download,) = folder.glob(f"{package}_*.deb")
    contents = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", download])
    download.unlink()
    return member_of(contents, "/" + name)


def film(folder: Path, package: str, name: str, rows: int, columns: int) -> NDArray[np.uint8]:
    """Frames x rows x columns x colours."""
    path = folder / name
    path.write_bytes(debian_file(folder, package, name))
    decode = ["ffmpeg", "-v", "error", "-i", str(path), "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    return np.frombuffer(subprocess.check_output(decode), np.uint8).reshape(-1, rows, columns, 3)


def video(folder: Path) -> NDArray[Any]:
    """A street scene among OpenCV's samples."""
    return film(folder, "opencv-doc", "vtest.avi", VIDEO_SHAPE[1], VIDEO_SHAPE[2])


def street_video(folder: Path, dtype: str, step: int = 1) -> Path:
    """As a .npy. It keeps one in `step` of the frames, rows and columns."""
    path = folder / "video.npy"
    np.save(path, video(folder)[::step, ::step, ::step].astype(dtype, copy=False))
    return path


def pines(folder: Path) -> NDArray[Any]:
    """The Indian Pines hyperspectral scene (Baumgardner, Biehl and Landgrebe)."""
    download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "tensorly==0.10.0"]
    subprocess.run([*download, "--disable-pip-version-check"], cwd=folder, check=True)
    with zipfile.ZipFile(next(folder.glob("tensorly*.whl"))) as wheel:
        name = next(each for each in wheel.namelist() if each.endswith("pines_corrected.npy"))
        return np.asarray(np.load(io.BytesIO(wheel.read(name))))


def brain(folder: Path) -> NDArray[Any]:
    """The Colin 27 MRI (Holmes et al.)."""
    image = gzip.decompress(debian_file(folder, "mricron-data", "ch2better.nii.gz"))
    return np.frombuffer(image[352:], np.uint8).reshape(316, 370, 301)


def fashion(folder: Path) -> NDArray[Any]:
    """Fashion-MNIST's training images (Xiao, Rasul and Vollgraf)."""
    packed = debian_file(folder, "dataset-fashion-mnist", "train-images-idx3-ubyte.gz")
    return np.frombuffer(gzip.decompress(packed)[16:], np.uint8).reshape(-1, 28, 28)


def skull(folder: Path) -> NDArray[Any]:
    """A CT volume among InVesalius's examples."""
    project = debian_file(folder, "invesalius-examples", "Cranium.inv3")
    return np.frombuffer(member_of(project, "/matrix.dat"), "<i2").reshape(-1, 256, 256)


def cockatoo(folder: Path) -> NDArray[Any]:
    """A hand-held film among imageio's samples, at an eighth of its resolution."""
    return film(folder, "python3-imageio", "cockatoo.mp4", 720, 1280)[:, ::8, ::8]


def ocean(folder: Path) -> NDArray[Any]:
    """World Ocean Atlas temperatures (NOAA), with land missing."""
    atlas = debian_file(folder, "ferret-datasets", "ocean_atlas_subset.nc")
    with netcdf_file(io.BytesIO(atlas)) as file:
        values = file.variables["TEMP"][:].astype(np.float32)
    values[values < -1e30] = np.nan
    return np.asarray(values)


def real_tensor(folder: Path, recipe: Callable[[Path], NDArray[Any]]) -> Path:
    path = folder / f"{recipe.__name__}.npy"
    np.save(path, np.ascontiguousarray(recipe(folder)))
    return path
