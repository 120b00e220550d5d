#include "tests/fuzz/mutate.h"

#include <string.h>
#include <xxhash.h>

#include "io/container/container.h"
#include "kernels/random.h"

/* Records are shorter than this, and longer blocks hold mere values. */
enum { RECORD_BYTES = 512 };

/* Replaced by libFuzzer's own, where that is linked. */
__attribute__((weak)) size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size)
{
    (void)data, (void)max_size;
    return size;
}

typedef struct {
    cpr_container_header header;
    uint8_t *sections, *blocks;
} directory;

static bool find_directory(uint8_t *data, size_t size, directory *found)
{
    if (size < sizeof found->header)
        return false;
    memcpy(&found->header, data, sizeof found->header);
    size_t section_bytes = cpr_times(found->header.n_sections, sizeof(cpr_section));
    size_t block_bytes = cpr_times(found->header.n_blocks, sizeof(cpr_block));
    if (section_bytes + block_bytes > size - sizeof found->header)
        return false;
    found->blocks = data + size - block_bytes;
    found->sections = found->blocks - section_bytes;
    return found->header.n_sections > 0;
}

static cpr_section section_at(const directory *found, size_t index)
{
    cpr_section section;
    memcpy(&section, found->sections + index * sizeof section, sizeof section);
    section.name[sizeof section.name - 1] = '\0';
    return section;
}

static bool find_block(const directory *found, size_t index, size_t size, cpr_block *block)
{
    if (index >= found->header.n_blocks)
        return false;
    memcpy(block, found->blocks + index * sizeof *block, sizeof *block);
    return block->offset < size && block->stored_bytes > 0 &&
           block->stored_bytes <= size - block->offset;
}

static void repair(uint8_t *data, size_t size)
{
    directory found;
    if (!find_directory(data, size, &found))
        return;
    cpr_container_header *header = &found.header;
    for (size_t s = 0; s < header->n_sections; s++) {
        cpr_section section = section_at(&found, s);
        cpr_block block;
        for (size_t i = 0;
             i < section.n_blocks && find_block(&found, section.first_block + i, size, &block);
             i++) {
            block.checksum = XXH3_64bits_withSeed(data + block.offset, block.stored_bytes,
                                                  cpr_block_seed(section.name, i));
            memcpy(found.blocks + (section.first_block + i) * sizeof block, &block, sizeof block);
        }
    }
    header->file_bytes = size;
    header->directory_checksum =
        XXH3_64bits(found.sections, (size_t)(data + size - found.sections));
    header->checksum = XXH3_64bits(header, offsetof(cpr_container_header, checksum));
    memcpy(data, header, sizeof *header);
}

/* Records are made of 8-byte fields, and these are the values that checks forget. */
static uint64_t awkward_value(uint64_t before, uint64_t key)
{
    const uint64_t infinity = 0x7ffULL << 52;
    const uint64_t values[] = {0,
                               before + 1,
                               before - 1,
                               cpr_random_below(key, 10, 20),
                               (1ULL << cpr_random_below(key, 11, 64)) -
                                   cpr_random_below(key, 12, 2),
                               before ^ 1ULL << 63,
                               UINT64_MAX,
                               infinity,
                               infinity - 1};
    return values[cpr_random_below(key, 13, sizeof values / sizeof *values)];
}

static void mutate_part(uint8_t *part, size_t bytes, uint64_t key)
{
    uint64_t field;
    if (bytes < sizeof field || cpr_random_below(key, 4, 3) == 0) {
        LLVMFuzzerMutate(part, bytes, bytes);
        return;
    }
    part += cpr_random_below(key, 5, bytes / sizeof field) * sizeof field;
    memcpy(&field, part, sizeof field);
    field = awkward_value(field, key);
    memcpy(part, &field, sizeof field);
}

/* Picks by section rather than by byte, or nearly every change would fall among the values. */
static bool pick_block(const directory *found, size_t size, uint64_t key, cpr_block *block)
{
    cpr_section section = section_at(found, cpr_random_below(key, 1, found->header.n_sections));
    return find_block(found, section.first_block + cpr_random_below(key, 2, section.n_blocks), size,
                      block);
}

size_t fuzz_mutate_container(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    uint64_t key = seed, choice = cpr_random_below(key, 0, 16);
    directory found;
    cpr_block block;
    if (choice == 0 || !find_directory(data, size, &found) ||
        !pick_block(&found, size, key, &block))
        size = LLVMFuzzerMutate(data, size, max_size);
    else if (choice == 1)
        mutate_part(data, sizeof found.header, key);
    else if (choice <= 3)
        mutate_part(found.sections, (size_t)(data + size - found.sections), key);
    else if (block.stored_bytes <= RECORD_BYTES || pick_block(&found, size, ~key, &block))
        mutate_part(data + block.offset, block.stored_bytes, key);
    repair(data, size);
    return size;
}
