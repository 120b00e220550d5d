#include "io/sys/team.h"

#include <sched.h>

#include "io/sys/memory.h"
#include "io/sys/thread.h"

/* Bursts come microseconds apart, and waking a sleeper takes longer than that. */
static const double SPIN_SECONDS = 2e-4;

typedef struct {
    cpr_team *team;
    pthread_t thread;
    int number;
} member;

struct cpr_team {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    cpr_task *task;
    void *user;
    size_t count;
    atomic_size_t unclaimed, unfinished;
    atomic_bool closing;
    int n_helpers;
    member helpers[];
};

static void work(cpr_team *team, int number)
{
    size_t left = team->unclaimed;
    while (left > 0) {
        if (!atomic_compare_exchange_weak(&team->unclaimed, &left, left - 1))
            continue;
        team->task(team->user, team->count - left, number);
        if (--team->unfinished == 0) {
            pthread_mutex_lock(&team->lock);
            pthread_cond_broadcast(&team->changed);
            pthread_mutex_unlock(&team->lock);
        }
        left = team->unclaimed;
    }
}

static bool has_news(const cpr_team *team)
{
    return team->unclaimed > 0 || team->closing;
}

static bool is_finished(const cpr_team *team)
{
    return team->unfinished == 0;
}

static void await(cpr_team *team, bool (*condition)(const cpr_team *))
{
    for (double deadline = cpr_now() + SPIN_SECONDS; cpr_now() < deadline; sched_yield())
        if (condition(team))
            return;
    pthread_mutex_lock(&team->lock);
    while (!condition(team))
        pthread_cond_wait(&team->changed, &team->lock);
    pthread_mutex_unlock(&team->lock);
}

static void *help(void *argument)
{
    member *self = argument;
    while (!self->team->closing) {
        await(self->team, has_news);
        work(self->team, self->number);
    }
    return NULL;
}

cpr_team *cpr_team_open(cpr_context *context, int members)
{
    cpr_team *team = cpr_alloc(context, 1, sizeof *team + (size_t)members * sizeof(member));
    if (!team)
        return NULL;
    pthread_mutex_init(&team->lock, NULL);
    pthread_cond_init(&team->changed, NULL);
    for (; team->n_helpers + 1 < members; team->n_helpers++) {
        member *helper = &team->helpers[team->n_helpers];
        *helper = (member){.team = team, .number = team->n_helpers + 1};
        if (!cpr_thread_start(&helper->thread, helper->number, help, helper))
            break;
    }
    return team;
}

void cpr_team_close(cpr_team *team)
{
    if (!team)
        return;
    pthread_mutex_lock(&team->lock);
    team->closing = true;
    pthread_cond_broadcast(&team->changed);
    pthread_mutex_unlock(&team->lock);
    for (int i = 0; i < team->n_helpers; i++)
        pthread_join(team->helpers[i].thread, NULL);
    pthread_cond_destroy(&team->changed);
    pthread_mutex_destroy(&team->lock);
    cpr_free(team);
}

void cpr_team_run(cpr_team *team, size_t count, cpr_task *task, void *user)
{
    if (count <= 1 || !team || team->n_helpers == 0) {
        for (size_t i = 0; i < count; i++)
            task(user, i, 0);
        return;
    }
    pthread_mutex_lock(&team->lock);
    team->task = task;
    team->user = user;
    team->count = count;
    team->unfinished = count;
    team->unclaimed = count;
    pthread_cond_broadcast(&team->changed);
    pthread_mutex_unlock(&team->lock);
    work(team, 0);
    await(team, is_finished);
}
