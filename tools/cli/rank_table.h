/* The table that compares ranks, for people and as JSON. */
#pragma once

#include "job.h"

/* `suggested` is an index, or -1. */
void rank_table_print(const job *self, const cpr_fit_report *rows, int count, int suggested);
/* The keys that a row has beside its rank and its fit. */
void rank_table_record_row(result *out, const cpr_fit_report *row);
/* Prints and records the job's ranks, and gives the suggested one's report. */
void rank_table_report(job *self, cpr_fit_report *suggested);
