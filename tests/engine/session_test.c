#include <criterion/criterion.h>

#include "engine/cprand.h"

Test(session, takes_structs_of_other_releases)
{
    struct {
        cpr_settings known;
        int64_t newer;
    } longer = {.known = {.size = sizeof longer}};
    /* An older caller's struct ends before `threads`, so what lies there is not an option. */
    cpr_settings shorter = {.size = offsetof(cpr_settings, threads), .threads = -1};
    const cpr_settings *sound[] = {&longer.known, &shorter};
    cpr_session *session = NULL;
    for (int i = 0; i < 2; i++) {
        cr_assert(cpr_session_open(sound[i], &session) == CPR_OK);
        cpr_session_close(session);
    }
    longer.newer = 1;
    cr_assert(cpr_session_open(&longer.known, &session) == CPR_EUSAGE);
}

Test(session, refuses_a_report_without_a_size_and_an_unknown_order)
{
    static const double values[] = {1, 2, 3, 4};
    cpr_input layout = {.size = sizeof layout, .order = 2, .shape = {2, 2}, .dtype = "f64"};
    cpr_session *session = NULL;
    cpr_tensor *tensor = NULL;
    cr_assert(cpr_session_open(NULL, &session) == CPR_OK);
    cr_assert(cpr_tensor_wrap(session, &layout, values, &tensor) == CPR_OK);
    cpr_fit_options fit = {.size = sizeof fit, .rank = 1};
    cr_assert(cpr_fit(tensor, &fit, NULL, &(cpr_fit_report){0}) == CPR_EUSAGE);
    cpr_export_options export = {.size = sizeof export, .order = (cpr_order)3};
    cr_assert(cpr_export(tensor, "/absent/x.npy", &export) == CPR_EUSAGE);
    cpr_tensor_close(tensor);
    cpr_session_close(session);
}
