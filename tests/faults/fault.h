/* Decides which of the library's calls fail. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum fault_kind {
    FAULT_EIO,
    FAULT_ENOSPC,
    FAULT_EINTR,
    FAULT_SHORT,
    FAULT_MEMORY,
    FAULT_KINDS
} fault_kind;

/* Sets of kinds, for saying what may befall a call. */
enum {
    MAY_BREAK = 1 << FAULT_EIO,
    MAY_FILL_DISK = 1 << FAULT_ENOSPC,
    MAY_BE_INTERRUPTED = 1 << FAULT_EINTR,
    MAY_FALL_SHORT = 1 << FAULT_SHORT,
    MAY_LACK_MEMORY = 1 << FAULT_MEMORY
};

typedef struct fault {
    fault_kind kind;
    size_t nth; /* from 1, among the calls that this kind may befall; 0 only counts them */
    bool persists;
} fault;

typedef struct fault_log {
    size_t n_calls;
    const char *first_victim; /* NULL if the run ended before the nth call */
    bool refused_unlink;
} fault_log;

const char *fault_name(fault_kind kind);
void fault_arm(fault plan);
fault_log fault_disarm(void);

/* Whether this call fails, in which case errno is set. Safe from any thread. */
bool fault_strikes(const char *call, int kinds);
/* How much of a transfer goes through. */
size_t fault_shorten(const char *call, size_t bytes);
