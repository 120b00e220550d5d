#include "io/container/block.h"

#include <string.h>
#include <xxhash.h>
#include <zstd.h>

/* Some builds of xxHash can choose wider instructions at run time, and this header turns that on.
 */
#ifdef CPRAND_XXHASH_DISPATCH
#include <xxh_x86dispatch.h>
#endif

#include "kernels/kernels.h"

/* zstd unpacks at about a gigabyte a second for each core, which a fast disk outruns. So `auto`
 * packs only what shrinks severalfold at a level without entropy coding, which unpacks fastest. */
enum { AUTO_LEVEL = -1, AUTO_LEAST_RATIO = 3, FULL_LEVEL = 1 };
enum { PROBE_PIECES = 4, PROBE_PIECE_BYTES = 8192 };

uint64_t cpr_block_seed(const char *section, size_t index)
{
    return XXH3_64bits(section, strlen(section)) + index;
}

/* The packed length, or 0 if it would be over `most`. */
static size_t pack(int level, size_t element_bytes, const void *raw, size_t bytes, void *packed,
                   size_t most, void *scratch)
{
    if (element_bytes > 1) {
        cpr_kernels_get()->shuffle(element_bytes, raw, scratch, bytes / element_bytes);
        raw = scratch;
    }
    size_t length = ZSTD_compress(packed, most, raw, bytes, level);
    return ZSTD_isError(length) ? 0 : length;
}

static bool looks_packable(size_t element_bytes, const void *raw, size_t bytes, void *packed,
                           void *scratch)
{
    size_t probe_bytes = (size_t)PROBE_PIECES * PROBE_PIECE_BYTES;
    if (bytes < 4 * probe_bytes)
        return true;
    char *probe = (char *)scratch + probe_bytes;
    for (size_t piece = 0; piece < PROBE_PIECES; piece++)
        memcpy(probe + piece * PROBE_PIECE_BYTES,
               cpr_at(raw, piece * (bytes / element_bytes / PROBE_PIECES), element_bytes),
               PROBE_PIECE_BYTES);
    size_t length = pack(AUTO_LEVEL, element_bytes, probe, probe_bytes, packed, bytes, scratch);
    return length > 0 && length <= probe_bytes / AUTO_LEAST_RATIO;
}

const void *cpr_block_encode(cpr_block *block, uint64_t seed, cpr_packing packing,
                             size_t element_bytes, const void *raw, size_t bytes, void *packed,
                             void *scratch)
{
    size_t length = 0;
    if (packing == CPR_PACK_ZSTD)
        length = pack(FULL_LEVEL, element_bytes, raw, bytes, packed, cpr_less(bytes, 1), scratch);
    else if (packing == CPR_PACK_AUTO && looks_packable(element_bytes, raw, bytes, packed, scratch))
        length = pack(AUTO_LEVEL, element_bytes, raw, bytes, packed, bytes / 2, scratch);
    const void *stored = length ? packed : raw;
    block->raw_bytes = (uint32_t)bytes;
    block->stored_bytes = (uint32_t)(length ? length : bytes);
    block->checksum = XXH3_64bits_withSeed(stored, block->stored_bytes, seed);
    return stored;
}

const void *cpr_block_decode(const cpr_block *block, uint64_t seed, size_t element_bytes,
                             const void *stored, void *raw, void *scratch)
{
    if (XXH3_64bits_withSeed(stored, block->stored_bytes, seed) != block->checksum)
        return NULL;
    if (block->stored_bytes == block->raw_bytes)
        return stored;
    void *shuffled = element_bytes > 1 ? scratch : raw;
    if (ZSTD_decompress(shuffled, block->raw_bytes, stored, block->stored_bytes) !=
        block->raw_bytes)
        return NULL;
    if (element_bytes > 1)
        cpr_kernels_get()->unshuffle(element_bytes, shuffled, raw,
                                     block->raw_bytes / element_bytes);
    return raw;
}
