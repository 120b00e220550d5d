#include "io/sys/context.h"

#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "io/sys/machine.h"
#include "io/sys/memory.h"

static const double STEP_INTERVAL_SECONDS = 0.05, GRACE_SECONDS = 0.8;
/* Each thread needs buffers of its own, so a small budget feeds only so many. */
static const size_t BUDGET_FOR_A_THREAD = 32 * CPR_MIB;

void cpr_context_init(cpr_context *context, size_t budget_bytes, int threads)
{
    memset(context, 0, sizeof *context);
    context->budget_bytes = budget_bytes ? budget_bytes : cpr_available_memory() / 2;
    size_t fed = cpr_clamp(context->budget_bytes / BUDGET_FOR_A_THREAD, CPR_PLANNED_THREADS, 1024);
    context->most_threads = (int)fed;
    context->threads = (int)cpr_min((size_t)(threads ? threads : cpr_available_cores()), fed);
    context->peers.count = 1;
    context->caller = pthread_self();
    pthread_mutex_init(&context->failure_lock, NULL);
}

void cpr_context_destroy(cpr_context *context)
{
    cpr_free(context->inputs);
    pthread_mutex_destroy(&context->failure_lock);
}

CPR_PRINTF_LIST(4)
static void record(cpr_context *context, cpr_failure kind, int error, const char *text,
                   va_list arguments)
{
    pthread_mutex_lock(&context->failure_lock);
    if (context->failure == CPR_NO_FAILURE) {
        (void)vsnprintf(context->message, sizeof context->message, text, arguments);
        size_t length = strlen(context->message);
        char words[128];
        if (error)
            (void)snprintf(context->message + length, sizeof context->message - length, ": %s",
                           strerror_r(error, words, sizeof words));
        context->failure = kind;
    }
    pthread_mutex_unlock(&context->failure_lock);
}

void cpr_record_failure(cpr_context *context, cpr_failure kind, const char *text, ...)
{
    va_list arguments;
    va_start(arguments, text);
    record(context, kind, 0, text, arguments);
    va_end(arguments);
}

void cpr_record_errno(cpr_context *context, int error, const char *text, ...)
{
    va_list arguments;
    va_start(arguments, text);
    record(context, error == ENOMEM ? CPR_NO_MEMORY : CPR_SYSTEM_ERROR, error, text, arguments);
    va_end(arguments);
}

void cpr_forget_failure(cpr_context *context)
{
    context->failure = CPR_NO_FAILURE;
    context->message[0] = '\0';
    context->met_missing = false;
}

bool cpr_forgive_contents(cpr_context *context)
{
    if (context->failure == CPR_SYSTEM_ERROR || context->failure == CPR_NO_MEMORY)
        return false;
    if (context->failure != CPR_CANCELLED)
        cpr_forget_failure(context);
    return true;
}

static _Thread_local cpr_message_filter *innermost_filter;

void cpr_filter_messages(cpr_message_filter *filter)
{
    filter->outer = innermost_filter;
    innermost_filter = filter;
}

void cpr_unfilter_messages(cpr_message_filter *filter)
{
    innermost_filter = filter->outer;
}

void cpr_say(cpr_context *context, bool warning, const char *text, ...)
{
    char message[CPR_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, text);
    (void)vsnprintf(message, sizeof message, text, arguments);
    va_end(arguments);

    for (cpr_message_filter *filter = innermost_filter; filter; filter = filter->outer)
        if (!filter->lets_pass || !filter->lets_pass(filter, message))
            return;
    if (context->on_message)
        context->on_message(context, warning, message);
}

static bool is_stopping(cpr_context *context)
{
    double now = cpr_now();
    if (context->stop_time == 0 && context->on_step &&
        now - context->last_step_time >= STEP_INTERVAL_SECONDS) {
        context->last_step_time = now;
        bool stops = !context->on_step(context, &context->last_step);
        /* The leader must take its checkpoint first, so for a while the others only ask it to. */
        double *asked = &context->peers.asking_time;
        if (stops && *asked == 0 && context->peers.index > 0)
            *asked = now;
        if (*asked != 0 ? now - *asked > GRACE_SECONDS : stops)
            context->stop_time = now;
    }
    return context->stop_time != 0;
}

static void note_step(cpr_context *context, cpr_step step)
{
    (void)snprintf(context->last_phase, sizeof context->last_phase, "%s", step.phase);
    context->last_step = step;
    context->last_step.phase = context->last_phase;
}

static bool fail_stopped(cpr_context *context)
{
    return cpr_fail(context, CPR_CANCELLED, "stopped while %s", context->last_phase);
}

bool cpr_report_step(cpr_context *context, cpr_step step)
{
    note_step(context, step);
    bool stops = is_stopping(context);
    if (context->journal && context->on_safe_point && !context->is_abandoning &&
        !context->on_safe_point(context, stops))
        return false;
    return !stops || fail_stopped(context);
}

void cpr_show_step(cpr_context *context, cpr_step step)
{
    note_step(context, step);
    is_stopping(context);
}

void cpr_report_busy(cpr_context *context)
{
    if (is_stopping(context) && cpr_now() - context->stop_time > GRACE_SECONDS)
        context->is_abandoning = true;
}

bool cpr_report_waiting(cpr_context *context)
{
    if (!pthread_equal(pthread_self(), context->caller))
        return context->failure == CPR_NO_FAILURE;
    note_step(context, (cpr_step){"reading the input", "bytes", 0, 0, NAN});
    return !is_stopping(context) || fail_stopped(context);
}

double cpr_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

cpr_text cpr_bytes_text(uint64_t bytes)
{
    static const char *const units[] = {"bytes", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double value = (double)bytes;
    int unit = 0;
    for (; value >= 1024; unit++)
        value /= 1024;
    cpr_text out;
    (void)snprintf(out.text, sizeof out.text, "%.*f %s", unit > 0, value, units[unit]);
    return out;
}

cpr_text cpr_list_text(const size_t *values, int count, const char *separator)
{
    cpr_text out = {""};
    for (int i = 0; i < count; i++)
        cpr_text_append(&out, "%s%zu", i ? separator : "", values[i]);
    return out;
}

void cpr_text_append(cpr_text *to, const char *text, ...)
{
    size_t length = strlen(to->text);
    va_list arguments;
    va_start(arguments, text);
    (void)vsnprintf(to->text + length, sizeof to->text - length, text, arguments);
    va_end(arguments);
}
