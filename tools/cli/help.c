#include "help.h"

#include <stdio.h>

enum { HELP_COLUMN = 28 };

/* Those in `groups` that apply to a command which takes `all_groups`. */
static void print_options(const char *title, unsigned groups, unsigned all_groups)
{
    if (!groups)
        return;
    printf("\n%s:\n", title);
    for (const option *row = options; row->name; row++) {
        if (!(row->groups & groups) || !option_applies(row, all_groups))
            continue;
        int width = printf("  %s%s%s %s", row->short_name ? row->short_name : "",
                           row->short_name ? ", " : "", row->name, row->value ? row->value : "");
        printf("%*s %s%s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", row->help,
               row->required ? " (required)" : "");
    }
}

static void print_overview(void)
{
    puts("cprand: CP decomposition of dense tensors larger than memory\n\n"
         "Usage: cprand COMMAND [ARGUMENTS] [OPTIONS]\n\nCommands:");
    for (const command *row = commands; row->name; row++)
        printf("  %-8s %s\n", row->name, row->summary);
    print_options("Options of every command", GROUP_COMMON, GROUP_COMMON);
    puts("\nExamples:\n"
         "  cprand synth --shape 200x200x200 --rank 5 --noise 0.01 -o x.npy\n"
         "  cprand import x.npy -o x.cprs\n"
         "  cprand fit x.cprs --rank 5 -o model.npz\n\n"
         "'cprand COMMAND --help' gives a command's options and examples.");
}

static void print_mpi_overview(void)
{
    puts("cprand-mpi: cprand, with its passes and starts shared among MPI processes\n\n"
         "Usage: mpirun -n P cprand-mpi COMMAND [ARGUMENTS] [OPTIONS]\n\nCommands:");
    for (const command *row = commands; row->name; row++)
        if (row->is_shared)
            printf("  %-8s %s\n", row->name, row->summary);
    puts("\nThe options are cprand's, which 'cprand-mpi COMMAND --help' gives. --memory and "
         "--threads\n"
         "are for each process, and every process must be able to read the input.");
}

void print_help(const command *chosen, bool is_mpi)
{
    if (!chosen) {
        (is_mpi ? print_mpi_overview : print_overview)();
        return;
    }
    printf("Usage: %s %s", is_mpi && chosen->is_shared ? "mpirun -n P cprand-mpi" : "cprand",
           chosen->name);
    for (int i = 0; i < OPERAND_LIMIT && chosen->operands[i]; i++)
        printf(" %s", chosen->operands[i]);
    if (chosen->synopsis)
        printf(" %s", chosen->synopsis);
    printf(" [OPTIONS]\n\n%s.\n%s\n", chosen->summary, chosen->description);
    print_options("Options", chosen->groups & ~(unsigned)GROUP_INPUT, chosen->groups);
    print_options("To describe the input", chosen->groups & (GROUP_VARIABLE | GROUP_READING),
                  chosen->groups);
    print_options("To shape it, in this order (MODE is a number from 0, or a name)",
                  chosen->groups & GROUP_SHAPING, chosen->groups);
    print_options("Options of every command", GROUP_COMMON, GROUP_COMMON);
    puts("\nExamples:");
    for (int i = 0; i < EXAMPLE_LIMIT && chosen->examples[i]; i++)
        printf("  cprand %s\n", chosen->examples[i]);
}

static void print_formats(bool as_json, bool are_built_in)
{
    const char *name, *package;
    int count = 0;
    for (int i = 0; (name = cpr_input_format(i, &package)); i++) {
        if (!package != are_built_in)
            continue;
        if (as_json)
            printf(package ? "%s\"%s\": \"%s\"" : "%s\"%s\"%s", count++ ? ", " : "", name,
                   package ? package : "");
        else if (package)
            printf("Left out: %s, which needs %s\n", name, package);
        else
            printf(" %s", name);
    }
}

void print_version(bool as_json)
{
    printf(as_json ? "{\"version\": \"%s\", \"instruction_set\": \"%s\", \"formats\": ["
                   : "cprand %s (%s kernels)\nFormats:",
           cpr_version(), cpr_instruction_set());
    print_formats(as_json, true);
    printf(as_json ? "], \"formats_left_out\": {" : "\n");
    print_formats(as_json, false);
    if (as_json)
        printf("}}\n");
}
