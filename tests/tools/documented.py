"""Reads stores and checkpoints by docs/file-formats.md alone."""

import itertools
import struct
from pathlib import Path

import numpy as np
import zstandard
from xxhash import xxh3_64_intdigest as checksum

TYPES = ["u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f2", "<f4", "<f8", "<c8"]
MAGICS = [bytes.fromhex(f"89435052{kind}0d0a1a") for kind in ("53", "43")]
WORD = 1 << 64


def fields(data):
    return struct.unpack(f"<{len(data) // 8}Q", data)


def read_container(path, wanted_version=1):
    """Maps the name of each section to its raw blocks."""
    data = Path(path).read_bytes()
    _, version, length, n_sections, n_blocks, of_directory, reserved, of_header = fields(data[:64])
    assert data[:8] in MAGICS
    assert version == wanted_version
    assert (length, reserved, of_header) == (len(data), 0, checksum(data[:56]))
    directory = data[length - 64 * n_sections - 24 * n_blocks :]
    assert checksum(directory) == of_directory
    blocks = list(struct.iter_unpack("<QQII", directory[64 * n_sections :]))
    assert 64 + sum(block[2] for block in blocks) + len(directory) == length
    sections = {}
    for padded, width, first, count in struct.iter_unpack("<40s3Q", directory[: 64 * n_sections]):
        name = padded.rstrip(b"\0")
        contents = sections[name.decode()] = []
        for index, (offset, expected, stored, raw) in enumerate(blocks[first : first + count]):
            block = data[offset : offset + stored]
            assert checksum(block, (checksum(name) + index) % WORD) == expected
            if stored < raw:
                shuffled = zstandard.decompress(block, raw)
                block = np.frombuffer(shuffled, "u1").reshape(width, -1).T.tobytes()
            contents.append(block)
    return sections


def set_header_field(path, offset, value):
    """Leaves the header's checksum right."""
    data = bytearray(Path(path).read_bytes())
    struct.pack_into("<Q", data, offset, value)
    struct.pack_into("<Q", data, 56, checksum(bytes(data[:56])))
    Path(path).write_bytes(data)


def overwrite_section(path, name, content):
    """Of one block that is not packed. Leaves all the checksums right."""
    data = bytearray(Path(path).read_bytes())
    n_sections, n_blocks = fields(data[24:40])
    blocks_at = len(data) - 24 * n_blocks
    directory_at = blocks_at - 64 * n_sections
    sections = struct.iter_unpack("<40s3Q", data[directory_at:blocks_at])
    (first,) = [first for padded, _, first, _ in sections if padded.rstrip(b"\0") == name.encode()]
    offset, _, stored, raw = struct.unpack_from("<QQII", data, blocks_at + 24 * first)
    assert stored == raw == len(content)
    data[offset : offset + raw] = content
    struct.pack_into(
        "<Q", data, blocks_at + 24 * first + 8, checksum(content, checksum(name.encode()))
    )
    Path(path).write_bytes(data)
    set_header_field(path, 40, checksum(bytes(data[directory_at:])))


def random(key, counter):
    z = (key + (counter + 1) * 0x9E3779B97F4A7C15) % WORD
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
    return z ^ z >> 31


def below(key, counter, n):
    return random(key, counter) * n >> 64


def key_of(seed, purpose, round_, mode):
    return random(random(random(random(seed, 0), purpose), round_), mode)


def drawn(key, count, shape):
    """The indices of each sample, by mode."""
    return [
        np.array([below(key, 16 * j + mode, size) for j in range(count)])
        for mode, size in enumerate(shape)
    ]


def fold_matrix(key, size, k):
    if k == size:
        return np.eye(size)
    matrix = np.zeros((k, size))
    for i in range(size):
        negated = random(key, 2 * (i // 64) + 1) >> i % 64 & 1
        matrix[(i + below(key, 2 * (i // k), k)) % k, i] = 1 - 2 * negated
    return matrix


def mixing_matrix(transform, key, length):
    signs = np.array([1 - 2 * (random(key, i) >> 63) for i in range(2 * length)])
    j, k = np.indices((length, length))
    if transform == 2:
        cosines = np.cos(np.pi * j * (k + 0.5) / length)
        return cosines * np.sqrt(np.where(j == 0, 1, 2) / length) * signs[:length]
    if transform == 3:
        return np.exp(-2j * np.pi * j * k / length) / np.sqrt(length) * signs[:length]
    p = 1 << length.bit_length() - 1
    hadamard = (-1.0) ** np.bitwise_count(j & k)[:p, :p] / np.sqrt(p)
    matrix = np.eye(length)
    matrix[:p] = hadamard * signs[:p] @ matrix[:p]
    if p < length:
        matrix[-p:] = hadamard * signs[p : 2 * p] @ matrix[-p:]
    return matrix


def multiply(tensor, matrix, mode):
    return np.moveaxis(np.tensordot(matrix, tensor, (1, mode)), 0, mode)


def stored_tensor(sections):
    order, element_type, *arrays = fields(sections["tensor"][0])
    sizes, modes, chunk = (arrays[start : start + order] for start in (0, 16, 32))
    tensor = np.empty(sizes, TYPES[element_type])
    cuts = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(sizes, chunk, strict=True)
    ]
    for box, block in zip(itertools.product(*cuts), sections["chunks"], strict=True):
        tensor[box] = np.frombuffer(block, tensor.dtype).reshape(tensor[box].shape)
    return tensor.transpose(np.argsort(modes))


def original_tensor(sections):
    tensor = stored_tensor(sections)
    if "mixing" not in sections:
        return tensor
    transform, seed, exponent = struct.unpack_from("<QQq", sections["mixing"][0])
    for mode, size in enumerate(tensor.shape):
        matrix = mixing_matrix(transform, key_of(seed, 10, 0, mode), size)
        tensor = multiply(tensor, matrix.conj().T, mode)
    return tensor.real / 2.0**exponent
