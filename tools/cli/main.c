#include <stdlib.h>

#include "program.h"

int main(int argc, char **argv)
{
    return program_prepare() ? program_run(argc, argv, NULL) : EXIT_FAILURE;
}
