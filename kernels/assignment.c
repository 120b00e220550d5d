#include "kernels/assignment.h"

#include <math.h>
#include <stdbool.h>

#include "kernels/sizes.h"

/* Each member of the shorter side is a worker, and gets one of the longer side's jobs. Throughout,
 * wage + price >= gain for every pair, with equality for those matched. */
typedef struct {
    double price;
    size_t worker;
    /* For the search under way. */
    double slack;
    size_t previous;
    bool reached;
} job;

typedef struct {
    const double *gain;
    size_t worker_step, job_step, n_jobs;
    job *jobs; /* one more than n_jobs: the last is where a search starts */
    double *wages;
} market;

size_t cpr_assignment_work_bytes(size_t m, size_t n)
{
    return (cpr_max(m, n) + 1) * sizeof(job) + cpr_min(m, n) * sizeof(double);
}

/* Extends the search through the worker who holds job `from`, and returns the nearest new job. */
static size_t reach_from(const market *self, size_t from)
{
    job *jobs = self->jobs;
    size_t worker = jobs[from].worker, nearest = CPR_UNASSIGNED;
    const double *gains = self->gain + worker * self->worker_step;
    jobs[from].reached = true;
    for (size_t j = 0; j < self->n_jobs; j++) {
        if (jobs[j].reached)
            continue;
        double slack = self->wages[worker] + jobs[j].price - gains[j * self->job_step];
        if (slack < jobs[j].slack) {
            jobs[j].slack = slack;
            jobs[j].previous = from;
        }
        /* Among equals a free job ends the search at once. */
        if (nearest == CPR_UNASSIGNED || jobs[j].slack < jobs[nearest].slack ||
            (jobs[j].slack == jobs[nearest].slack && jobs[j].worker == CPR_UNASSIGNED))
            nearest = j;
    }
    double distance = jobs[nearest].slack;
    for (size_t j = 0; j <= self->n_jobs; j++) {
        if (jobs[j].reached) {
            self->wages[jobs[j].worker] -= distance;
            jobs[j].price += distance;
        } else {
            jobs[j].slack -= distance;
        }
    }
    return nearest;
}

static void employ(const market *self, size_t worker)
{
    job *jobs = self->jobs;
    size_t start = self->n_jobs, at = start;
    for (size_t j = 0; j <= start; j++)
        jobs[j] = (job){jobs[j].price, jobs[j].worker, INFINITY, start, false};
    jobs[start].worker = worker;
    self->wages[worker] = 0;
    while (jobs[at].worker != CPR_UNASSIGNED)
        at = reach_from(self, at);
    for (; at != start; at = jobs[at].previous)
        jobs[at].worker = jobs[jobs[at].previous].worker;
}

double cpr_assign(size_t m, size_t n, const double *gain, size_t *partner, void *work)
{
    bool rows_are_workers = m <= n;
    size_t n_jobs = cpr_max(m, n);
    market self = {.gain = gain,
                   .worker_step = rows_are_workers ? n : 1,
                   .job_step = rows_are_workers ? 1 : n,
                   .n_jobs = n_jobs,
                   .jobs = work,
                   .wages = cpr_at(work, n_jobs + 1, sizeof(job))};
    for (size_t j = 0; j <= n_jobs; j++)
        self.jobs[j] = (job){.worker = CPR_UNASSIGNED};
    for (size_t worker = 0; worker < cpr_min(m, n); worker++)
        employ(&self, worker);

    for (size_t i = 0; i < m; i++)
        partner[i] = CPR_UNASSIGNED;
    double total = 0;
    for (size_t j = 0; j < n_jobs; j++) {
        size_t worker = self.jobs[j].worker;
        if (worker == CPR_UNASSIGNED)
            continue;
        size_t row = rows_are_workers ? worker : j, column = rows_are_workers ? j : worker;
        partner[row] = column;
        total += gain[row * n + column];
    }
    return total;
}
