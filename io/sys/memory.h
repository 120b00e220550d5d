/* All memory comes from here and counts against the budget. Large blocks are mapped directly, so
 * freeing one lowers the resident size at once. Safe from any thread. */
#pragma once

#include "io/sys/context.h"

/* Zeroed and aligned to 64 bytes; to a page if at least CPR_MAPPED_BYTES. */
enum { CPR_PAGE = 4096, CPR_MAPPED_BYTES = 64 * 1024 };
void *cpr_alloc(cpr_context *context, size_t count, size_t element_bytes);
void cpr_free(void *block);
/* Moves a full array into one of twice the capacity. On failure the old one stays. */
void *cpr_grow(cpr_context *context, void *array, size_t *capacity, size_t element_bytes);
CPR_PRINTF(2) char *cpr_format(cpr_context *context, const char *text, ...);

/* For a library that takes large blocks from malloc(): glibc would keep some for every thread that
 * has ever freed one. It changes the whole process, so it does nothing unless we own that. */
void cpr_stop_hoarding(const cpr_context *context);

/* What is left of the budget. */
size_t cpr_memory_left(const cpr_context *context);
/* The same, were all the threads in use that the budget could feed, with their buffers. Whatever
 * shapes a result is sized by this, so that results do not depend on the number of threads. */
size_t cpr_memory_for_plans(const cpr_context *context);
/* After a meeting, with no pass running. Processes that have read different boxes may have
 * different files open. This leaves each the least that any has, so that their plans agree. */
void cpr_level_memory(cpr_context *context);
/* How many threads can have a buffer of that size: those that plans count on, which is the answer
 * for a NULL context, and as many more as plans have left room for. */
size_t cpr_threads_with(const cpr_context *context, size_t buffer_bytes);
/* The part of `spare_bytes` that samples may fill. The rest lets a pass use more threads. */
static inline size_t cpr_room_for_samples(size_t spare_bytes)
{
    return spare_bytes - spare_bytes / 8;
}

/* Call before long work with all that it will allocate. Fails with the least budget that works. */
bool cpr_memory_require(cpr_context *context, size_t bytes, const char *work);

/* Lays several arrays out in one block. A function that carves them runs twice, first on an empty
 * arena, which only measures, so that a plan's size and its allocation cannot disagree:
 *
 *     cpr_arena arena = {0};
 *     if (!CPR_ALLOCATE(context, &arena, carve(self, &arena))) ...
 *     ...
 *     cpr_free(arena.base);
 */
typedef struct cpr_arena {
    char *base;
    size_t bytes;
} cpr_arena;

void *cpr_carve(cpr_arena *arena, size_t count, size_t element_bytes);
bool cpr_arena_open(cpr_context *context, cpr_arena *arena);
#define CPR_ALLOCATE(context, arena, carving)                                                      \
    ((carving), cpr_arena_open(context, arena) && ((carving), true))
/* What a carving takes. It names its arena, a pointer, by the first argument. */
#define CPR_BYTES_OF(arena, carving)                                                               \
    __extension__({                                                                                \
        cpr_arena *(arena) = &(cpr_arena){0};                                                      \
        (void)(carving);                                                                           \
        (arena)->bytes;                                                                            \
    })
/* Frees it and leaves it empty, so that it may be closed or opened again. */
void cpr_arena_close(cpr_arena *arena);
/* An arena over memory that the caller holds. A NULL `base` measures. */
cpr_arena cpr_arena_reuse(void *base, size_t bytes);
