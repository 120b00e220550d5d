/* The library's part in sharing a job, with threads for the processes. */
#include <criterion/criterion.h>
#include <pthread.h>
#include <string.h>

#include "io/sweep/legs.h"
#include "kernels/random.h"
#include "tests/engine/random_tensor.h"
#include "tests/support.h"

enum { N_PEERS = 3 };

typedef struct peer {
    cpr_peers link;
    cpr_session *session;
    cpr_status (*work)(struct peer *self);
    const void *task;
    cpr_status status;
    char error[CPR_MESSAGE_BYTES];
    double fit;
} peer;

static pthread_barrier_t barrier;
static void *offered[N_PEERS];

static void reduce(void *values, size_t count, size_t element_bytes, cpr_merge *merge, void *state,
                   void *user)
{
    int index = ((const peer *)user)->link.index;
    offered[index] = values;
    pthread_barrier_wait(&barrier);
    for (int later = 1; index == 0 && later < N_PEERS; later++)
        merge(offered[later - 1], offered[later], count, state);
    if (index == 0)
        memcpy(values, offered[N_PEERS - 1], count * element_bytes);
    pthread_barrier_wait(&barrier);
}

static void broadcast(void *values, size_t bytes, int from, void *user)
{
    int index = ((const peer *)user)->link.index;
    offered[index] = values;
    pthread_barrier_wait(&barrier);
    if (index != from)
        memcpy(values, offered[from], bytes);
    pthread_barrier_wait(&barrier);
}

static void *take_part(void *user)
{
    peer *self = user;
    cpr_settings settings = {.size = sizeof settings, .force = true, .peers = &self->link};
    cr_assert(cpr_session_open(&settings, &self->session) == CPR_OK);
    self->status = self->work(self);
    memcpy(self->error, cpr_session_error(self->session), sizeof self->error);
    cpr_session_close(self->session);
    return NULL;
}

static void run_all(peer *peers, cpr_status (*work)(peer *self), const void *task)
{
    pthread_t threads[N_PEERS];
    pthread_barrier_init(&barrier, NULL, N_PEERS);
    for (int i = 0; i < N_PEERS; i++) {
        peers[i] = (peer){.work = work, .task = task};
        peers[i].link =
            (cpr_peers){sizeof(cpr_peers), N_PEERS, i, N_PEERS, 0, reduce, broadcast, &peers[i]};
        cr_assert(pthread_create(&threads[i], NULL, take_part, &peers[i]) == 0);
    }
    for (int i = 0; i < N_PEERS; i++)
        pthread_join(threads[i], NULL);
    pthread_barrier_destroy(&barrier);
}

typedef struct {
    cpr_input input;
    cpr_fit_options options;
} fit_task;

static cpr_status fit(peer *self)
{
    const fit_task *task = self->task;
    cpr_tensor *tensor = NULL;
    cpr_fit_report report = CPR_INIT(cpr_fit_report);
    cpr_status status = cpr_tensor_open(self->session, &task->input, &tensor);
    if (status == CPR_OK)
        status = cpr_fit(tensor, &task->options, NULL, &report);
    self->fit = report.fit;
    cpr_tensor_close(tensor);
    return status;
}

Test(peers, random_stores_get_the_fit_of_one_process, .timeout = 300)
{
    for (uint64_t seed = 0; seed < 24; seed++) {
        test_tensor tensor = test_tensor_make(seed);
        peer alone = {.session = test_forcing_session(1, CPR_IO_AUTO)}, peers[N_PEERS];
        cpr_tensor *store = test_tensor_open(alone.session, &tensor, true);
        fit_task task = {{.size = sizeof task.input, .path = store->source->name},
                         {.size = sizeof task.options,
                          .rank = 1,
                          .method = (cpr_method[]){CPR_METHOD_ALS, CPR_METHOD_RAND}[seed % 2],
                          .starts = 1 + (int)(seed % 4),
                          .max_iterations = 3,
                          .output = test_path("shared.npz")}};
        alone.task = &task;
        cr_assert(fit(&alone) == CPR_OK, "%s", cpr_session_error(alone.session));

        run_all(peers, fit, &task);
        for (int i = 0; i < N_PEERS; i++) {
            cr_assert(peers[i].status == CPR_OK, "%s", peers[i].error);
            cr_assert(fabs(peers[i].fit - alone.fit) < 1e-6 && peers[i].fit == peers[0].fit);
        }
        cpr_tensor_close(store);
        cpr_session_close(alone.session);
        test_tensor_free(&tensor);
    }
}

static cpr_status fit_unless_second(peer *self)
{
    return self->link.index == 1 ? CPR_OK : fit(self);
}

static cpr_status write_files(peer *self)
{
    const fit_task *task = self->task;
    cpr_tensor *tensor = NULL;
    cr_assert(cpr_tensor_open(self->session, &task->input, &tensor) == CPR_OK);
    cr_assert(cpr_import(tensor, task->options.output, NULL) == CPR_EUSAGE);
    cpr_status status = cpr_export(tensor, task->options.output, NULL);
    cpr_tensor_close(tensor);
    return status;
}

Test(peers, nobody_waits_for_one_that_has_left_and_other_outputs_are_refused, .timeout = 60)
{
    test_tensor tensor = test_tensor_make(1);
    fit_task task = {tensor.input, {.size = sizeof task.options, .rank = 1}};
    peer peers[N_PEERS];
    run_all(peers, fit_unless_second, &task);
    for (int i = 0; i < N_PEERS; i += 2)
        cr_assert_str_eq(peers[i].error, "process 1 ended before the others");

    task.options.output = test_path("refused.npy");
    run_all(peers, write_files, &task);
    for (int i = 0; i < N_PEERS; i++)
        cr_assert(peers[i].status == CPR_EUSAGE && strstr(peers[i].error, "cannot share"));
    test_tensor_free(&tensor);
}

/* ---- Legs ---- */

static void list_nothing(cpr_consumer *consumer, cpr_sum_list *list)
{
    (void)consumer, (void)list;
}

static size_t entries_between(const cpr_grid *grid, const cpr_box *cover, size_t first, size_t end)
{
    size_t entries = 0;
    for (size_t position = first; position < end; position++) {
        size_t id = cpr_grid_covered_id(grid, cover, position);
        entries += id == CPR_NO_BOX ? 0 : cpr_grid_box(grid, id).entries;
    }
    return entries;
}

/* The shares of one leg, which must be adjacent, in any order. Returns the leg. */
static cpr_leg add_shares(const cpr_source *source, const cpr_box *cover, const cpr_pass *pass,
                          size_t *entries)
{
    cpr_peer_link *peers = &source->context->peers;
    cpr_leg leg = {0};
    size_t positions = 0, sum = 0;
    for (peers->index = 0; peers->index < peers->count; peers->index++) {
        leg = cpr_plan_leg(source, cover, pass);
        cr_assert(leg.first <= leg.own_first && leg.own_first <= leg.own_end &&
                  leg.own_end <= leg.end);
        entries[peers->index] += entries_between(&source->grid, cover, leg.own_first, leg.own_end);
        for (size_t position = leg.own_first; position < leg.own_end; position++, positions++)
            sum += cpr_random(0, position);
    }
    for (size_t position = leg.first; position < leg.end; position++)
        sum -= cpr_random(0, position);
    cr_assert(leg.first == pass->position && positions == leg.end - leg.first && positions > 0 &&
              sum == 0);
    return leg;
}

Test(peers, legs_cover_each_box_once_in_even_shares)
{
    enum { MOST_PEERS = 64, ORDER = 3 };
    for (uint64_t seed = 0; seed < 300; seed++) {
        cpr_context context = {
            .peers.count = 2 + (int)cpr_random_below(seed, 0, seed % 4 ? 4 : MOST_PEERS - 1)};
        cpr_source source = {.context = &context, .layout = {.order = ORDER, .dtype = CPR_F32}};
        size_t chunk[ORDER];
        for (int axis = 0; axis < ORDER; axis++) {
            source.layout.size[axis] = 1 + cpr_random_below(seed, 1 + axis, 150);
            chunk[axis] = 1 + cpr_random_below(seed, 4 + axis, 12);
        }
        cpr_grid *grid = &source.grid;
        cpr_grid_init(grid, &source.layout, chunk);
        grid->group[1 + seed % 2] = 1 + seed % 3;

        cpr_consumer consumer = {.list_sums = list_nothing,
                                 .n_bands = seed % 5 < 3 ? grid->count[0] : 0};
        cpr_pass pass = {.consumers = {&consumer}};
        cpr_box cover = cpr_pass_cover(&source, &pass);
        size_t band = cover.entries / cpr_max(consumer.n_bands, 1), entries[MOST_PEERS] = {0};
        bool is_resumed = seed % 7 == 0;
        pass.position = is_resumed * cpr_random_below(seed, 8, cover.entries);

        while (pass.position < cover.entries) {
            cpr_leg leg = add_shares(&source, &cover, &pass, entries);
            cr_assert(leg.has_whole_bands ? leg.own_first % band == 0 && leg.own_end % band == 0
                                          : leg.first / band == (leg.end - 1) / band);
            pass.position = leg.end;
        }

        /* Within a tenth, wherever a group of boxes is a small part of a share. */
        double share = (double)cpr_layout_entries(&source.layout) / context.peers.count;
        bool is_fine = 40 * (double)(grid->box_entries * cpr_grid_group_boxes(grid)) < share;
        for (int i = 0; is_fine && !is_resumed && i < context.peers.count; i++)
            cr_assert(fabs((double)entries[i] / share - 1) < 0.1, "seed %zu: %g", (size_t)seed,
                      (double)entries[i] / share);
    }
}
