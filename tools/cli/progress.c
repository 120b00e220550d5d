#include "progress.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <time.h>

#include "terminal.h"
#include "text.h"

static const double SHORT_PHASE_SECONDS = 0.5;
static const double REWRITE_SECONDS = 0.1;
static const double PLAIN_LINE_SECONDS = 3;
/* A long run made only of short phases must still show signs of life. */
static const double LONGEST_SILENCE_SECONDS = 5;

static double now_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* The most useful parts come first, since a narrow terminal cuts the line. */
static short_text describe(const cpr_progress *progress, double rate)
{
    short_text line = {""};
    bool counts_bytes = strcmp(progress->unit, "bytes") == 0;
    double done = (double)progress->done, total = (double)progress->total;
    text_append(&line, "%s: ", progress->phase);
    if (!counts_bytes)
        text_append(&line, "%" PRIu64 " %s", progress->done, progress->unit);
    else if (total > 0)
        text_append(&line, "%.0f%%", floor(100 * fmin(done / total, 1)));
    else
        text_append(&line, "%s", bytes_text(done).text);
    if (isfinite(progress->fit))
        text_append(&line, ", fit %.5f", progress->fit);
    if (rate <= 0)
        return line;
    if (counts_bytes)
        text_append(&line, ", %s/s", bytes_text(rate).text);
    else
        text_append(&line, ", %.*f/s", rate < 10 ? 2 : 0, rate);
    if (total > done)
        text_append(&line, ", %s%s left", counts_bytes ? "" : "at most ",
                    duration_text((total - done) / rate).text);
    return line;
}

progress_meter progress_start(void)
{
    return (progress_meter){.rewrites_line = status_line_works(), .last_line_time = now_seconds()};
}

void progress_update(progress_meter *meter, const cpr_progress *progress)
{
    double now = now_seconds();
    bool is_new_phase = strncmp(meter->phase, progress->phase, sizeof meter->phase - 1) != 0;
    if (is_new_phase) {
        (void)snprintf(meter->phase, sizeof meter->phase, "%s", progress->phase);
        meter->phase_start_time = now;
    }
    if (is_new_phase || progress->done < meter->last_done) {
        meter->origin_time = now;
        meter->origin_done = progress->done;
    }
    meter->last_done = progress->done;

    if (now < meter->next_line_time || (now - meter->phase_start_time < SHORT_PHASE_SECONDS &&
                                        now - meter->last_line_time < LONGEST_SILENCE_SECONDS))
        return;
    double seconds = now - meter->origin_time;
    double rate = seconds > 0 ? (double)(progress->done - meter->origin_done) / seconds : 0;
    short_text line = describe(progress, rate);
    if (meter->rewrites_line)
        status_line_show(line.text);
    else
        print_message("%s", line.text);
    meter->last_line_time = now;
    meter->next_line_time = now + (meter->rewrites_line ? REWRITE_SECONDS : PLAIN_LINE_SECONDS);
}
