/* What journal.c, which keeps and saves, shares with journal_open.c, which finds and removes. */
#pragma once

#include <limits.h>

#include "io/checkpoint/journal.h"

typedef struct cpr_kept {
    char name[CPR_SECTION_NAME_BYTES];
    void *state;
    size_t bytes;
    bool is_bulk;
} cpr_kept;

/* The work files, and last the output itself. */
enum { CPR_JOURNAL_FILES = CPR_WORK_FILE_LIMIT + 1 };

struct cpr_journal {
    cpr_context *context;
    cpr_job_spec spec;
    bool owns_leftovers, has_warned;
    cpr_output *files[CPR_JOURNAL_FILES];
    uint64_t saved_bytes[CPR_JOURNAL_FILES]; /* the lengths that the last checkpoint counts on */
    bool is_spent[CPR_WORK_FILE_LIMIT];
    bool has_checkpoint;
    bool has_worked; /* it got past its checks of the options */

    cpr_kept *kept;
    size_t n_kept, capacity;
    cpr_container restoring; /* its file is NULL once restoring has ended */
    double last_time, last_cost;
    bool is_urgent;
};

typedef struct cpr_path {
    char text[PATH_MAX + 32];
} cpr_path;

/* The output's path with a suffix. */
cpr_path cpr_journal_path(const cpr_journal *journal, const char *suffix);
cpr_path cpr_work_file_path(const cpr_journal *journal, int number);
#define CPR_CHECKPOINT ".checkpoint"
#define CPR_OLD_CHECKPOINT ".checkpoint.old"

/* Takes a checkpoint if one is due. The context's on_safe_point. */
bool cpr_journal_visit(cpr_context *context, bool is_stopping);
