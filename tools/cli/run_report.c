/* The command that draws models as a page. */
#include <stdlib.h>
#include <string.h>

#include "commands.h"

/* Splits `list` in place. Returns the number of names, even if they do not all fit. */
static int split_names(char *list, const char *names[CPR_MAX_ORDER])
{
    int count = 0;
    for (; list; count++) {
        const char *name = strsep(&list, ",");
        if (count < CPR_MAX_ORDER)
            names[count] = name + strspn(name, " ");
    }
    return count;
}

bool run_report(job *self)
{
    const arguments *args = self->args;
    char *list = args->mode_names ? strdup(args->mode_names) : NULL;
    if (args->mode_names && !list) {
        print_error("no memory for the names of the modes");
        self->exit_status = EXIT_FAILURE;
        return false;
    }
    const char *names[CPR_MAX_ORDER];
    cpr_report_options page = args->report;
    page.size = sizeof page;
    page.mode_names = names;
    page.n_mode_names = split_names(list, names);
    cpr_status status =
        cpr_report(self->session, args->repeated, args->n_repeated, args->output, &page);
    free(list);
    if (!job_check(self, status))
        return false;
    job_record_cost(self);
    job_summarize(self, "Saved the report as %s. Open it in a browser.", args->output);
    return true;
}
