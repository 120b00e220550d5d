/* What every operation carries: its limits, its first failure, its counters and its callbacks.
 *
 * Throughout the library a function that can fail returns false or NULL after recording the cause
 * here. The first failure stands, so clean-up cannot hide it. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

#include "kernels/sizes.h"

/* Numbered as the public cpr_status is. */
typedef enum cpr_failure {
    CPR_NO_FAILURE,
    CPR_BAD_CALL,
    CPR_BAD_INPUT,
    CPR_DAMAGED,
    CPR_SYSTEM_ERROR,
    CPR_NO_MEMORY,
    CPR_IN_THE_WAY,
    CPR_CANCELLED
} cpr_failure;

/* Numbered as the public cpr_io is, as far as that goes. */
typedef enum cpr_backend {
    CPR_BACKEND_AUTO,
    CPR_BACKEND_URING,
    CPR_BACKEND_MMAP,
    CPR_BACKEND_PREAD,
    CPR_BACKEND_STREAM,
    CPR_BACKEND_MEMORY
} cpr_backend;

typedef struct cpr_step {
    const char *phase, *unit;
    uint64_t done, total;
    double fit;
} cpr_step;

typedef struct cpr_file_id {
    dev_t device;
    ino_t inode;
} cpr_file_id;

/* Merges `count` elements of earlier processes into those of later ones. */
typedef void cpr_merger(const void *earlier, void *later, size_t count, void *state);

/* As the public cpr_peers has them, and then how they stand. See peers.h. */
typedef struct cpr_peer_link {
    int count, index, n_on_machine;
    size_t own_bytes;
    void (*reduce)(void *values, size_t count, size_t element_bytes, cpr_merger *merge, void *state,
                   void *user);
    void (*broadcast)(void *values, size_t bytes, int from, void *user);
    void *user;

    size_t levelling_bytes; /* see cpr_level_memory() */
    double asking_time;     /* when this one, which does not lead, was asked to stop, or 0 */
    bool have_parted;
} cpr_peer_link;

enum { CPR_MESSAGE_BYTES = 2048 };
/* Plans count on buffers for this many. More take what memory is left. */
enum { CPR_PLANNED_THREADS = 2 };

typedef struct cpr_context {
    size_t budget_bytes;
    atomic_size_t used_bytes, small_bytes; /* all blocks, and the small ones among them */
    atomic_size_t promised_bytes; /* to other libraries, or for later; plans leave it free */
    int threads, most_threads;    /* in use, and that the budget could feed */
    cpr_backend backend;
    bool force, resume, takes_checkpoints, owns_process;
    double checkpoint_seconds; /* 0 for the default, negative for every chance */
    cpr_peer_link peers;

    pthread_mutex_t failure_lock;
    _Atomic cpr_failure failure;
    char message[CPR_MESSAGE_BYTES];

    _Atomic uint64_t bytes_read, bytes_written;
    _Atomic uint64_t bytes_decoded; /* what the bytes read stand for, before compression */
    cpr_backend backend_used;

    /* Every file opened for reading, so that no output replaces one. */
    cpr_file_id *inputs;
    size_t n_inputs, input_capacity;
    atomic_int knows_inputs; /* above 0 while files that are listed already are opened again */

    bool (*on_step)(struct cpr_context *context, const cpr_step *step);
    void (*on_message)(struct cpr_context *context, bool warning, const char *text);
    pthread_t caller;
    cpr_step last_step;
    char last_phase[64];
    double last_step_time;
    double stop_time;          /* when the caller asked to stop, or 0 */
    atomic_bool is_abandoning; /* long arithmetic should give up, and its result is void */

    struct cpr_journal *journal;
    struct cpr_sweep *running_sweep;
    bool (*pause_sweep)(struct cpr_sweep *sweep), (*resume_sweep)(struct cpr_sweep *sweep);
    bool (*on_safe_point)(struct cpr_context *context, bool is_stopping);
    bool met_missing; /* the failure was a NaN, where none was expected */
    bool can_resume;  /* the last call left a checkpoint */
} cpr_context;

/* 0 for either limit takes the machine's default. */
void cpr_context_init(cpr_context *context, size_t budget_bytes, int threads);
void cpr_context_destroy(cpr_context *context);

#define CPR_PRINTF(n) __attribute__((format(printf, (n), (n) + 1)))
#define CPR_PRINTF_LIST(n) __attribute__((format(printf, (n), 0)))

/* Safe from any thread. */
CPR_PRINTF(3)
void cpr_record_failure(cpr_context *context, cpr_failure kind, const char *text, ...);
/* Appends the system's words for `error`. */
CPR_PRINTF(3) void cpr_record_errno(cpr_context *context, int error, const char *text, ...);
/* Macros, so that compilers and analyzers see that the value is false. */
#define cpr_fail(...) (cpr_record_failure(__VA_ARGS__), false)
#define cpr_fail_errno(...) (cpr_record_errno(__VA_ARGS__), false)
void cpr_forget_failure(cpr_context *context);
/* After trying a file that may hold anything: forgets a failure that its contents caused. False if
 * the system's failure stands. */
bool cpr_forgive_contents(cpr_context *context);

/* Messages and steps are for the caller's thread alone. */
CPR_PRINTF(3) void cpr_say(cpr_context *context, bool warning, const char *text, ...);
#define cpr_note(context, ...) cpr_say(context, false, __VA_ARGS__)
#define cpr_warn(context, ...) cpr_say(context, true, __VA_ARGS__)

/* Until it is taken off, this thread's messages must pass it, and the filters set before it. */
typedef struct cpr_message_filter {
    bool (*lets_pass)(struct cpr_message_filter *self, const char *text); /* NULL lets none */
    struct cpr_message_filter *outer;
} cpr_message_filter;

void cpr_filter_messages(cpr_message_filter *filter);
void cpr_unfilter_messages(cpr_message_filter *filter);

/* Cheap to call often. This is where checkpoints are taken, and it fails if the caller cancels. */
bool cpr_report_step(cpr_context *context, cpr_step step);
/* Where no checkpoint can be taken, but one soon can: a request to stop waits for that. */
void cpr_show_step(cpr_context *context, cpr_step step);
/* Within long arithmetic, where no checkpoint can be taken: repeats the last step. If a request to
 * stop has waited too long for the next report, it sets `is_abandoning`. */
void cpr_report_busy(cpr_context *context);
/* For any thread that waits on the outside world. False once the call has failed or been
 * cancelled. */
bool cpr_report_waiting(cpr_context *context);

/* Seconds on a steady clock. */
double cpr_now(void);

/* Short texts for messages, returned by value: cpr_bytes_text(n).text */
typedef struct cpr_text {
    char text[400];
} cpr_text;

cpr_text cpr_bytes_text(uint64_t bytes); /* "4.2 GiB" */
cpr_text cpr_list_text(const size_t *values, int count, const char *separator);
CPR_PRINTF(2) void cpr_text_append(cpr_text *to, const char *text, ...);
