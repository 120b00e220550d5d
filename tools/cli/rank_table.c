#include "rank_table.h"

#include <math.h>

#include "text.h"

static short_text cell(int decimals, double value)
{
    short_text out = {""};
    if (isnan(value))
        text_append(&out, "-");
    else if (value < -100)
        text_append(&out, "< -100");
    else
        text_append(&out, "%.*f", decimals, value);
    return out;
}

void rank_table_print(const job *self, const cpr_fit_report *rows, int count, int suggested)
{
    job_summarize(self, "Rank       Fit  Held-out error  Agreement  Core consistency");
    for (const cpr_fit_report *row = rows; row < rows + count; row++)
        job_summarize(self, "%4d  %8.6f  %14s  %9s  %16s%s%s", row->rank, row->fit,
                      cell(6, row->held_out_error).text, cell(3, row->agreement).text,
                      cell(1, row->core_consistency).text, row->is_degenerate ? "  degenerate" : "",
                      row - rows == suggested ? "  suggested" : "");
}

void rank_table_record_row(result *out, const cpr_fit_report *row)
{
    result_real(out, "held_out_error", row->held_out_error);
    result_real(out, "agreement", row->agreement);
    result_real(out, "core_consistency", row->core_consistency);
    result_real(out, "cancellation", row->cancellation);
    result_real(out, "ridge", row->ridge);
    result_flag(out, "degenerate", row->is_degenerate);
}

void rank_table_report(job *self, cpr_fit_report *suggested)
{
    cpr_fit_report rows[CPR_MAX_MODELS];
    const char *reason;
    int count = cpr_ranks_count(self->ranks), index = cpr_ranks_suggestion(self->ranks, &reason);
    json_t *list = json_array();
    for (int i = 0; i < count; i++) {
        rows[i] = (cpr_fit_report)CPR_INIT(cpr_fit_report);
        cpr_ranks_model(self->ranks, i, &rows[i]);
        result row = {0};
        result_count(&row, "rank", (uint64_t)rows[i].rank);
        result_real(&row, "fit", rows[i].fit);
        result_flag(&row, "converged", rows[i].converged);
        rank_table_record_row(&row, &rows[i]);
        self->result.incomplete |= json_array_append_new(list, row.object) != 0 || row.incomplete;
    }
    cpr_ranks_model(self->ranks, index, suggested);
    result_set(&self->result, "ranks", list);
    result_count(&self->result, "suggested_rank", (uint64_t)suggested->rank);
    result_text(&self->result, "suggested_because", reason);
    rank_table_print(self, rows, count, index);
    job_summarize(self, "Suggested rank %d: %s.", suggested->rank, reason);
}
