"""The tensors that the benchmarks use."""

import io
import subprocess
import tarfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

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


def fetch_film(folder: Path) -> Path:
    """vtest.avi, a street scene among OpenCV's samples, from the package opencv-doc."""
    subprocess.run(["apt-get", "download", "-qq", "opencv-doc"], cwd=folder, check=True)
    (package,) = folder.glob("opencv-doc*.deb")
    contents = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
    film = folder / "vtest.avi"
    with tarfile.open(fileobj=io.BytesIO(contents)) as archive:
        (member,) = (each for each in archive if each.name.endswith("/" + film.name))
        stream = archive.extractfile(member)
        assert stream is not None
        film.write_bytes(stream.read())
    return film


def street_video(folder: Path, dtype: str, step: int = 1) -> Path:
    """Frames x rows x columns x colours, as a .npy. It keeps one in `step` of the first three."""
    decode = ["ffmpeg", "-v", "error", "-i", str(fetch_film(folder))]
    pixels = subprocess.check_output([*decode, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"])
    path = folder / "video.npy"
    frames = np.frombuffer(pixels, np.uint8).reshape(VIDEO_SHAPE)
    np.save(path, frames[::step, ::step, ::step].astype(dtype, copy=False))
    return path
