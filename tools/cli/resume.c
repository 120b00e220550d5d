#include "resume.h"

#include <stdio.h>
#include <string.h>

#include "terminal.h"

/* zsh expands a word that starts with "=". */
static bool is_plain(const char *word)
{
    static const char safe[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=:,./@%";
    return word[0] && word[0] != '=' && word[strspn(word, safe)] == '\0';
}

/* Anything but printable ASCII is spelled in octal, so that it cannot act on the terminal. */
static void print_word(const char *word)
{
    if (is_plain(word)) {
        (void)fputs(word, stderr);
        return;
    }
    bool is_printable = true;
    for (const char *at = word; *at; at++)
        is_printable &= *at >= ' ' && *at <= '~';
    (void)fputs(is_printable ? "'" : "$'", stderr);
    for (const unsigned char *at = (const unsigned char *)word; *at; at++)
        if (is_printable && *at == '\'')
            (void)fputs("'\\''", stderr);
        else if (!is_printable && (*at < ' ' || *at > '~' || strchr("'\\!", *at)))
            (void)fprintf(stderr, "\\%03o", *at);
        else
            (void)fputc(*at, stderr);
    (void)fputc('\'', stderr);
}

void print_resume_command(char **words, bool has_resume, bool needs_launcher)
{
    print_message("a checkpoint is saved; to go on from it, %s:",
                  needs_launcher ? "launch this on any number of processes" : "run");
    (void)fputc(' ', stderr);
    for (char **word = words; *word; word++) {
        if (!has_resume && strcmp(*word, "--") == 0) {
            (void)fputs(" --resume", stderr);
            has_resume = true;
        }
        (void)fputc(' ', stderr);
        print_word(*word);
    }
    (void)fputs(has_resume ? "\n" : " --resume\n", stderr);
}
