/* Turns the library's progress reports into a line with the rate and the time left. */
#pragma once

#include "cprand.h"

typedef struct progress_meter {
    bool rewrites_line;
    double next_line_time, last_line_time;
    char phase[96];
    double phase_start_time;
    /* The rate is measured from here, because a phase may count from zero several times. */
    double origin_time;
    uint64_t origin_done, last_done;
} progress_meter;

progress_meter progress_start(void);
void progress_update(progress_meter *meter, const cpr_progress *progress);
