/* Prints the man page. */
#include <stdio.h>

#include "tools/cli/commands.h"

/* Text that roff takes literally, wherever on a line it begins. */
static void print_text(const char *text)
{
    for (; text && *text; text++) {
        if (*text == '-' || *text == '\\')
            printf("\\%c", *text == '-' ? '-' : 'e');
        else
            printf(*text == '\n' ? "%c\\&" : "%c", *text);
    }
}

static void print_options(unsigned groups)
{
    for (const option *row = options; row->name; row++) {
        if (!(row->groups & groups))
            continue;
        printf(".TP\n\\fB");
        print_text(row->short_name);
        print_text(row->short_name ? ", " : NULL);
        print_text(row->name);
        printf("\\fR \\fI");
        print_text(row->value);
        printf("\\fR\n\\&");
        print_text(row->help);
        puts(row->required ? " (required)" : "");
    }
}

static void print_command(const command *row)
{
    printf(".SS \"cprand %s", row->name);
    for (int i = 0; i < OPERAND_LIMIT && row->operands[i]; i++)
        printf(" %s", row->operands[i]);
    print_text(row->synopsis ? " " : NULL);
    print_text(row->synopsis);
    printf("\"\n%s.\n", row->summary);
    print_text(row->description);
    putchar('\n');
    print_options(row->groups & ~(unsigned)GROUP_INPUT);
    puts(".PP\n.nf");
    for (int i = 0; i < EXAMPLE_LIMIT && row->examples[i]; i++) {
        printf("cprand ");
        print_text(row->examples[i]);
        putchar('\n');
    }
    puts(".fi");
}

int main(void)
{
    printf(".TH CPRAND 1 \"\" \"cprand %s\"\n.ad l\n.nh\n"
           ".SH NAME\ncprand \\- CP decomposition of dense tensors larger than memory\n"
           ".SH SYNOPSIS\n.B cprand\n.I COMMAND\n[\\fIARGUMENTS\\fR] [\\fIOPTIONS\\fR]\n"
           ".SH DESCRIPTION\n"
           "Import a tensor once, then fit it in about two reads, within a cap on memory.\n"
           "Results go to standard output, and progress and messages to standard error.\n"
           ".SH COMMANDS\n",
           cpr_version());
    for (const command *row = commands; row->name; row++)
        print_command(row);
    puts(".SH OPTIONS FOR AN INPUT");
    print_options(GROUP_INPUT);
    puts(".SH OPTIONS OF EVERY COMMAND");
    print_options(GROUP_COMMON);
    puts(".SH EXIT STATUS\n"
         "0 for success, 2 for a wrong call, 1 for any other failure, and 128 plus the signal\n"
         "after an interruption.\n"
         ".SH SEE ALSO\nThe manual, in share/doc/cprand under the installation's prefix.");
    return fflush(stdout) != 0;
}
