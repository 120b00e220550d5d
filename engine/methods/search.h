/* The default method's first step: finding a good start in the summary, without any I/O. */
#pragma once

#include "engine/methods/refine.h"

typedef struct cpr_search {
    cpr_run *run;
    const cpr_summary *summary;
    cpr_sampled sampled;
    cpr_evidence sketch; /* alone; or the bank, if there is no sketch */
    cpr_evidence both;   /* with the bank */
    double *best;        /* room for a model */
    double best_fit, work_left;
    uint64_t iterations;
    void *memory;
} cpr_search;

size_t cpr_search_bytes(cpr_run *run, const cpr_summary_plan *plan);
bool cpr_search_open(cpr_search *search, cpr_run *run, const cpr_summary *summary);
void cpr_search_close(cpr_search *search);

/* Goes on from the trial's model if the user chose a start, and otherwise tries several. */
bool cpr_search_start(cpr_search *search, cpr_trial *trial);
