/* A block is the unit of checksums and compression. */
#pragma once

#include "kernels/sizes.h"

/* As it lies in a directory. */
typedef struct cpr_block {
    uint64_t offset;
    uint64_t checksum; /* of the stored bytes, seeded with the block's identity */
    uint32_t stored_bytes;
    uint32_t raw_bytes; /* a block is compressed exactly when this is the larger */
} cpr_block;

#define CPR_BLOCK_LIMIT (256 * CPR_MIB)

/* Numbered as the public cpr_compress is. */
typedef enum cpr_packing { CPR_PACK_AUTO, CPR_PACK_NONE, CPR_PACK_ZSTD } cpr_packing;

/* What zstd allocates for itself during one call. */
#define CPR_PACKING_BYTES (2 * CPR_MIB)

uint64_t cpr_block_seed(const char *section, size_t index);

/* Fills in `block` but for its offset, and returns the bytes to store: `raw` itself, or `packed`.
 * `packed` and `scratch` hold `bytes` each, unless the packing is none. */
const void *cpr_block_encode(cpr_block *block, uint64_t seed, cpr_packing packing,
                             size_t element_bytes, const void *raw, size_t bytes, void *packed,
                             void *scratch);

/* Returns the raw bytes: `stored` itself, or `raw`. NULL if the block is damaged. `raw` and
 * `scratch` hold raw_bytes each, if the block is compressed. */
const void *cpr_block_decode(const cpr_block *block, uint64_t seed, size_t element_bytes,
                             const void *stored, void *raw, void *scratch);
