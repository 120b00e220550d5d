#include "program.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "help.h"
#include "parse.h"
#include "signals.h"

/* If a standard stream were closed, an output file could take its descriptor and receive our
 * messages. The stand-in is opened the wrong way round, so that using it still fails. */
static bool occupy_standard_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 &&
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY) != fd)
            return false;
    return true;
}

static int run(int argc, char **argv, const cluster *peers, arguments *args)
{
    const command *chosen;
    if (!parse_command_line(argc, argv, &chosen, args))
        return EXIT_WRONG_CALL;
    if (args->help) {
        print_help(chosen, peers != NULL);
        return EXIT_SUCCESS;
    }
    if (args->version) {
        print_version(args->json);
        return EXIT_SUCCESS;
    }
    if (peers && !chosen->is_shared) {
        print_error("cprand-mpi only runs fit, eval and project: use `cprand %s`, without MPI",
                    chosen->name);
        return EXIT_WRONG_CALL;
    }

    args->words = argv;
    job work;
    if (job_start(&work, args, peers))
        chosen->run(&work);
    return job_finish(&work);
}

bool program_prepare(void)
{
    /* A message then leaves in one write, and cannot mingle with another process's. */
    (void)setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    return occupy_standard_descriptors();
}

int program_run(int argc, char **argv, const cluster *peers)
{
    signals_install();
    arguments args;
    int status = run(argc, argv, peers, &args);
    free(args.repeated);
    int cause = fflush(stdout) != 0 ? errno : 0;
    if (ferror(stdout) && status == EXIT_SUCCESS) {
        print_error("cannot write to standard output%s%s", cause ? ": " : "",
                    cause ? strerror(cause) : "");
        return EXIT_FAILURE;
    }
    return status;
}
