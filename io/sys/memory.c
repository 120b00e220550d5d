#include "io/sys/memory.h"

#include <malloc.h>
#include <sanitizer/asan_interface.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "io/sys/peers.h"

enum { ALIGNMENT = 64 };

/* Held back for code, stacks and what other libraries allocate. It is a constant, rather than a
 * measurement, so that the same budget always gives the same plan. */
static const size_t RESERVED_BYTES = 14 * CPR_MIB;
static const size_t RESERVED_BYTES_A_THREAD = 3 * CPR_MIB / 2, BUFFER_BYTES_A_THREAD = CPR_MIB;
/* Kept out of every plan, for names, handles, rounding to pages, and writing a checkpoint. */
static const size_t SMALL_THINGS_BYTES = 3 * CPR_MIB, FREE_SMALL_BYTES = CPR_MIB / 2;
/* A budget that is too small must still open its inputs, to learn the least that works. */
static const size_t OPENING_BYTES = 32 * CPR_MIB;

typedef struct {
    cpr_context *context;
    size_t bytes, prefix_bytes;
} block_header;

/* Sanitizers track the heap but not mappings. */
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
static const bool MAP_LARGE_BLOCKS = false;
#else
static const bool MAP_LARGE_BLOCKS = true;
#endif

static size_t reserved_bytes(const cpr_context *context)
{
    return RESERVED_BYTES + (size_t)context->threads * RESERVED_BYTES_A_THREAD +
           context->peers.own_bytes;
}

/* The first small blocks do not count, so that a plan does not turn on the length of a name. */
static size_t unavailable_bytes(const cpr_context *context)
{
    return reserved_bytes(context) + SMALL_THINGS_BYTES + context->promised_bytes +
           context->peers.levelling_bytes + context->used_bytes -
           cpr_min(context->small_bytes, FREE_SMALL_BYTES);
}

static bool is_mapped(size_t prefix_bytes)
{
    return MAP_LARGE_BLOCKS && prefix_bytes == CPR_PAGE;
}

static char *obtain(size_t bytes, size_t prefix_bytes)
{
    if (!is_mapped(prefix_bytes)) {
        char *base = aligned_alloc(prefix_bytes, bytes);
        return base ? memset(base, 0, bytes) : NULL;
    }
    char *base = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (base == MAP_FAILED)
        return NULL;
    (void)madvise(base, bytes, MADV_HUGEPAGE);
    return base;
}

static bool fail_budget(cpr_context *context, size_t more_bytes, const char *work)
{
    size_t least = unavailable_bytes(context) + more_bytes;
    return cpr_fail(context, CPR_NO_MEMORY,
                    "a memory budget of %.4gM is too small for %s: give at least --memory %zuM",
                    (double)context->budget_bytes / (double)CPR_MIB, work,
                    cpr_ceil_div(least, CPR_MIB));
}

void *cpr_alloc(cpr_context *context, size_t count, size_t element_bytes)
{
    size_t wanted = cpr_times(count, element_bytes);
    size_t prefix_bytes = wanted >= CPR_MAPPED_BYTES ? CPR_PAGE : ALIGNMENT;
    size_t bytes = prefix_bytes + cpr_round_up(wanted, prefix_bytes);
    size_t limit = cpr_max(cpr_less(context->budget_bytes, reserved_bytes(context)), OPENING_BYTES);
    if (atomic_fetch_add(&context->used_bytes, bytes) + bytes > limit) {
        context->used_bytes -= bytes;
        fail_budget(context, bytes, "this work");
        return NULL;
    }
    char *base = obtain(bytes, prefix_bytes);
    if (!base) {
        context->used_bytes -= bytes;
        cpr_record_failure(context, CPR_NO_MEMORY,
                           "the system refused %s of memory: try a lower --memory",
                           cpr_bytes_text(bytes).text);
        return NULL;
    }
    context->small_bytes += prefix_bytes == ALIGNMENT ? bytes : 0;
    char *block = base + prefix_bytes;
    ((block_header *)block)[-1] = (block_header){context, bytes, prefix_bytes};
    ASAN_POISON_MEMORY_REGION(block + wanted, bytes - prefix_bytes - wanted);
    return block;
}

void cpr_free(void *block)
{
    if (!block)
        return;
    block_header header = ((block_header *)block)[-1];
    char *base = (char *)block - header.prefix_bytes;
    header.context->small_bytes -= header.prefix_bytes == ALIGNMENT ? header.bytes : 0;
    header.context->used_bytes -= header.bytes;
    if (is_mapped(header.prefix_bytes))
        munmap(base, header.bytes);
    else
        free(base);
}

void *cpr_grow(cpr_context *context, void *array, size_t *capacity, size_t element_bytes)
{
    size_t larger = cpr_max(2 * *capacity, 16);
    void *grown = cpr_alloc(context, larger, element_bytes);
    if (!grown)
        return NULL;
    if (array)
        memcpy(grown, array, *capacity * element_bytes);
    cpr_free(array);
    *capacity = larger;
    return grown;
}

char *cpr_format(cpr_context *context, const char *text, ...)
{
    va_list arguments;
    va_start(arguments, text);
    size_t bytes = (size_t)vsnprintf(NULL, 0, text, arguments) + 1;
    va_end(arguments);
    char *out = cpr_alloc(context, bytes, 1);
    va_start(arguments, text);
    if (out)
        (void)vsnprintf(out, bytes, text, arguments);
    va_end(arguments);
    return out;
}

void cpr_stop_hoarding(const cpr_context *context)
{
#ifdef M_MMAP_THRESHOLD
    if (context->owns_process)
        mallopt(M_MMAP_THRESHOLD, 128 * CPR_KIB);
#else
    (void)context;
#endif
}

size_t cpr_memory_left(const cpr_context *context)
{
    return cpr_less(context->budget_bytes, unavailable_bytes(context));
}

void cpr_level_memory(cpr_context *context)
{
    context->peers.levelling_bytes = 0;
    uint64_t own = cpr_memory_left(context), least = own;
    cpr_combine_least(context, &least, 1);
    context->peers.levelling_bytes = own - least;
}

static size_t unused_thread_bytes(const cpr_context *context)
{
    return (size_t)(context->most_threads - context->threads) * RESERVED_BYTES_A_THREAD;
}

/* The link to other processes takes what plans leave to threads, as far as that goes, so that the
 * plans stay those of a process that is alone. */
static size_t further_buffer_bytes(const cpr_context *context)
{
    return cpr_less((size_t)(context->most_threads - CPR_PLANNED_THREADS) * BUFFER_BYTES_A_THREAD,
                    cpr_less(context->peers.own_bytes, unused_thread_bytes(context)));
}

size_t cpr_memory_for_plans(const cpr_context *context)
{
    size_t unused = cpr_less(unused_thread_bytes(context), context->peers.own_bytes);
    return cpr_less(cpr_memory_left(context), unused + further_buffer_bytes(context));
}

size_t cpr_threads_with(const cpr_context *context, size_t buffer_bytes)
{
    return context ? cpr_min((size_t)context->threads,
                             CPR_PLANNED_THREADS + further_buffer_bytes(context) / buffer_bytes)
                   : CPR_PLANNED_THREADS;
}

bool cpr_memory_require(cpr_context *context, size_t bytes, const char *work)
{
    return cpr_max(bytes, 1) <= cpr_memory_left(context) || fail_budget(context, bytes, work);
}

void *cpr_carve(cpr_arena *arena, size_t count, size_t element_bytes)
{
    size_t wanted = cpr_times(count, element_bytes);
    size_t start = arena->bytes;
    /* The gap lets a sanitizer see overruns, and keeps threads off each other's cache lines. */
    size_t taken = cpr_round_up(wanted, ALIGNMENT) + ALIGNMENT;
    arena->bytes = cpr_min(start + taken, CPR_HUGE);
    if (!arena->base)
        return NULL;
    ASAN_POISON_MEMORY_REGION(arena->base + start + wanted, taken - wanted);
    return arena->base + start;
}

bool cpr_arena_open(cpr_context *context, cpr_arena *arena)
{
    arena->base = cpr_alloc(context, arena->bytes, 1);
    arena->bytes = 0;
    return arena->base != NULL;
}

void cpr_arena_close(cpr_arena *arena)
{
    cpr_free(arena->base);
    *arena = (cpr_arena){0};
}

cpr_arena cpr_arena_reuse(void *base, size_t bytes)
{
    if (base)
        ASAN_UNPOISON_MEMORY_REGION(base, bytes);
    (void)bytes;
    return (cpr_arena){.base = base};
}
