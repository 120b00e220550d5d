"""import, export, info and verify."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from harness import BACK_ENDS, refusal, run, run_json, shape_text, shared_file, skip_if_refused

DTYPES = {
    f"{kind}{bits}": np.dtype(f"{kind}{bits // 8}")
    for kind, bits in product("uif", [8, 16, 32, 64])
    if (kind, bits) != ("f", 8)
}


def random_tensor(shape, dtype, seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.standard_normal(shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def assert_store_holds(tensor):
    run("export x.cprs -o back.npy --force")
    np.testing.assert_array_equal(np.load("back.npy"), tensor, strict=True)
    info = run_json("info x.cprs")
    assert info["shape"] == list(tensor.shape)
    assert DTYPES[info["dtype"]] == tensor.dtype
    assert info["norm"] == pytest.approx(np.linalg.norm(tensor.astype(float)), rel=1e-6)
    assert info["missing"] == 0


@pytest.mark.parametrize("endian", ["little", "big"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", DTYPES)
def test_dump_round_trip(name, order, endian):
    tensor = random_tensor((7, 9, 11), DTYPES[name])
    stored = tensor.astype(tensor.dtype.newbyteorder(endian))
    Path("x.raw").write_bytes(b"header!" + stored.tobytes(order))
    layout = f"--shape 7x9x11 --dtype {name} --order {order} --endian {endian} --offset 7"
    run("import x.raw -o x.cprs --chunk 3x4x5", layout)
    assert_store_holds(tensor)


@pytest.mark.parametrize("name", DTYPES)
def test_npy_in_and_dumps_out(name):
    tensor = random_tensor((5, 6, 7), DTYPES[name])
    np.save("x.npy", np.asfortranarray(tensor.astype(tensor.dtype.newbyteorder("big"))))
    run("import x.npy -o x.cprs")
    run("export x.cprs -o c.raw")
    run("export x.cprs -o f.bin --order F")
    assert Path("c.raw").read_bytes() == tensor.tobytes("C")
    assert Path("f.bin").read_bytes() == tensor.tobytes("F")
    assert run_json("info c.raw --shape -1x6x7 --dtype", tensor.dtype.name)["dtype"] == name


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_and_chunks(seed):
    rng = np.random.default_rng(seed)
    order = [2, 3, 4, 5, 8, 16][seed % 6]
    shape = rng.integers(1, round(30000 ** (1 / order)), order, endpoint=True)
    chunk = rng.integers((shape + 3) // 4, shape, endpoint=True)
    tensor = random_tensor(shape, DTYPES[rng.choice(list(DTYPES))], seed)
    np.save("x.npy", np.asarray(tensor, order=rng.choice(["C", "F"])))
    compress = rng.choice(["auto", "none", "zstd"])
    run(f"import x.npy -o x.cprs --chunk {shape_text(chunk)} --compress {compress}")
    assert_store_holds(tensor)
    run("export x.cprs -o f.npy --order F")
    assert np.load("f.npy").flags.f_contiguous
    np.testing.assert_array_equal(np.load("f.npy"), tensor)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("source", "first"), [("x.raw", -1), ("-", 70), ("-", -1)])
def test_pipes_and_an_unknown_first_size(source, first, order):
    tensor = random_tensor((70, 50, 30), "i2")
    dump = b"abc" + tensor.tobytes(order)
    Path("x.raw").write_bytes(dump)
    call = f"import {source} --shape {first}x50x30 --dtype i16 --order {order} --offset 3 -o x.cprs"
    assert run_json(call, feed=dump)["shape"] == [70, 50, 30]
    assert_store_holds(tensor)


def test_npy_on_standard_input(small):
    run("import - -o x.cprs", feed=Path("x.npy").read_bytes())
    assert_store_holds(small)
    with open("x.npy", "rb") as redirected:
        run("import - -o x.cprs --force", stdin=redirected)
    assert_store_holds(small)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_versions_are_told_by_content(small, version):
    with open("x.data", "wb") as file:
        np.lib.format.write_array(file, small, version)
    run("import x.data -o x.cprs")
    assert_store_holds(small)


@pytest.mark.parametrize(
    "name",
    [
        "example_f64_big_endian_fortran.npy",
        "example_f64_big_endian_standard.npy",
        "example_f64_little_endian_fortran.npy",
        "data_float64_2x3x4_corder.npy",
    ],
)
def test_npy_from_other_writers(name):
    path = shared_file(f"data/formats/npy/{name}")
    run("import", path, "-o x.cprs")
    assert_store_holds(np.load(path).astype(float))


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_compression_on_each_back_end(back_end):
    tensor = (np.indices((100, 100, 100)).sum(axis=0) // 20).astype("f4")
    np.save("x.npy", tensor)
    run("import x.npy -o plain.cprs --compress none")
    skip_if_refused(back_end, "plain.cprs")
    report = run_json("import x.npy -o x.cprs --compress zstd --io", back_end)
    assert report["passes"] == pytest.approx(1, abs=0.01)
    assert run_json("info plain.cprs")["compressed_chunks"] == 0
    assert Path("x.cprs").stat().st_size < Path("plain.cprs").stat().st_size - tensor.nbytes / 2
    assert run_json("export x.cprs -o y.npy --io", back_end)["io"] == back_end
    np.testing.assert_array_equal(np.load("y.npy"), tensor)


def test_info_of_sizes_beyond_32_bits():
    with open("x.raw", "wb") as sparse:
        sparse.truncate(3 * 2**32)
    info = run_json("info x.raw --shape -1x3x4 --dtype u8")
    assert info["shape"] == [2**30, 3, 4]
    assert info["data_bytes"] == 3 * 2**32


def test_verify(small_store):
    report = run_json("verify x.cprs")
    assert (report["ok"], report["damaged"], report["chunks"]) == (True, 0, 3 * 2 * 2)


def flip_byte(offset):
    content = bytearray(Path("x.cprs").read_bytes())
    content[offset] ^= 0x10
    Path("bad.cprs").write_bytes(content)


def test_verify_finds_damage_anywhere(small_store):
    size = Path("x.cprs").stat().st_size
    for offset in [0, 9, 40, *range(size // 13, size, size // 13), size - 1]:
        flip_byte(offset)
        done = run("verify bad.cprs", status=None)
        assert done.returncode in (1, 2), offset
        assert "bad.cprs" in done.stderr


def test_a_damaged_chunk_is_never_used(small_store):
    # The summary holds some values too, so damage every copy of one.
    value = small_store[9, 9, 9].tobytes()
    content = Path("x.cprs").read_bytes()
    assert value in content
    Path("bad.cprs").write_bytes(content.replace(value, bytes(8)))
    report = run_json("verify bad.cprs", status=1)
    assert not report["ok"]
    assert report["damaged"] >= 1
    for call in ["export -o y.npy", "fit --rank 2 -o m.npz", "import -o y.cprs"]:
        message = refusal(call, "bad.cprs")
        assert "bad.cprs" in message
        assert "damaged" in message


@pytest.mark.parametrize("share", [0.001, 0.5, 0.999])
def test_a_truncated_store(small_store, share):
    content = Path("x.cprs").read_bytes()
    Path("bad.cprs").write_bytes(content[: int(share * len(content))])
    for call in ["verify", "export -o y.npy", "fit --rank 2 -o m.npz"]:
        assert "bad.cprs" in refusal(call, "bad.cprs")
