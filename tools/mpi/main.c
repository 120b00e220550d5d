/* cprand-mpi: the same program, with MPI's collectives for the library's peers. MPI's own errors
 * end the job, as they do by default. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "tools/cli/program.h"

/* ---- The collectives ---- */

/* MPI passes its operations nothing of ours. */
static struct {
    cpr_merge *merge;
    void *state;
} merging;

/* Of the values that this process has taken part in reducing or broadcasting. */
static uint64_t bytes_exchanged;

/* NOLINTNEXTLINE(readability-non-const-parameter): MPI sets the type. */
static void apply_merge(void *earlier, void *later, int *count, MPI_Datatype *type)
{
    (void)type;
    merging.merge(earlier, later, (size_t)*count, merging.state);
}

static void reduce(void *values, size_t count, size_t element_bytes, cpr_merge *merge, void *state,
                   void *user)
{
    const cpr_peers *peers = user;
    MPI_Datatype element;
    MPI_Op operation;
    MPI_Type_contiguous((int)element_bytes, MPI_BYTE, &element);
    MPI_Type_commit(&element);
    /* One that does not commute is applied in the order of the processes. */
    MPI_Op_create(apply_merge, false, &operation);
    merging.merge = merge;
    merging.state = state;

    bool is_root = peers->index == 0;
    MPI_Reduce(is_root ? MPI_IN_PLACE : values, is_root ? values : NULL, (int)count, element,
               operation, 0, MPI_COMM_WORLD);
    MPI_Op_free(&operation);
    MPI_Type_free(&element);
    bytes_exchanged += count * element_bytes;
}

static void broadcast(void *values, size_t bytes, int from, void *user)
{
    (void)user;
    MPI_Bcast(values, (int)bytes, MPI_BYTE, from, MPI_COMM_WORLD);
    bytes_exchanged += bytes;
}

static uint64_t greatest(uint64_t own)
{
    MPI_Allreduce(MPI_IN_PLACE, &own, 1, MPI_INT64_T, MPI_MAX, MPI_COMM_WORLD);
    return own;
}

/* ---- The processes ---- */

static int count_on_this_machine(void)
{
    MPI_Comm machine;
    int count;
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &machine);
    MPI_Comm_size(machine, &count);
    MPI_Comm_free(&machine);
    return count;
}

static uint64_t resident_bytes(void)
{
    char line[128] = "", *resident;
    FILE *file = fopen("/proc/self/statm", "re");
    if (file) {
        (void)!fgets(line, sizeof line, file);
        (void)fclose(file);
    }
    (void)strtoull(line, &resident, 10);
    return strtoull(resident, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE);
}

/* What MPI holds now, and will for its messages. It is rounded up coarsely, so that the same
 * --memory gives the same plan every time. */
static uint64_t memory_for_mpi(uint64_t resident_before)
{
    const uint64_t for_messages = 4 << 20, held = greatest(resident_bytes() - resident_before);
    uint64_t bytes = 24 << 20;
    while (bytes < held + for_messages)
        bytes *= 2;
    return bytes;
}

/* Processes that parsed different words could not even agree on how to fail. */
static bool have_same_words(char **argv)
{
    uint64_t hash = 0;
    for (char **word = argv + 1; *word; word++)
        for (size_t i = 0, length = strlen(*word); i <= length; i++)
            hash = (hash * 131 + (unsigned char)(*word)[i] + 1) % (UINT64_C(1) << 55);
    return !greatest(greatest(hash) != hash);
}

static void add_up_cost(job *work)
{
    const cpr_peers *peers = &work->cluster->peers;
    int64_t own = (int64_t)work->cost.bytes_read;
    int64_t *bytes_read = calloc((size_t)peers->count, sizeof own);
    if (!bytes_read)
        MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
    MPI_Gather(&own, 1, MPI_INT64_T, bytes_read, 1, MPI_INT64_T, 0, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &work->cost.bytes_read, 1, MPI_UINT64_T, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &work->cost.passes, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);

    result_count(&work->result, "processes", (uint64_t)peers->count);
    result_sizes(&work->result, "bytes_read_by_process", peers->count, bytes_read);
    result_count(&work->result, "bytes_exchanged", bytes_exchanged);
    free(bytes_read);
}

static void abandon(void)
{
    MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}

int main(int argc, char **argv)
{
    if (!program_prepare())
        return EXIT_FAILURE;
    uint64_t resident_before = resident_bytes();
    int threading;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);

    cluster all = {.add_up_cost = add_up_cost, .abandon = abandon};
    all.peers = (cpr_peers){.size = sizeof all.peers,
                            .n_on_machine = count_on_this_machine(),
                            .reduce = reduce,
                            .broadcast = broadcast,
                            .user = &all.peers};
    all.peers.own_bytes = memory_for_mpi(resident_before);
    MPI_Comm_size(MPI_COMM_WORLD, &all.peers.count);
    MPI_Comm_rank(MPI_COMM_WORLD, &all.peers.index);
    if (all.peers.index > 0)
        terminal_mute();

    int status = EXIT_WRONG_CALL;
    if (have_same_words(argv))
        status = program_run(argc, argv, &all);
    else
        print_error("the processes were given different command lines: give them all the same");
    MPI_Bcast(&status, 1, MPI_INT, 0, MPI_COMM_WORLD);
    MPI_Finalize();
    return status;
}
