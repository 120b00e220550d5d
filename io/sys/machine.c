#include "io/sys/machine.h"

#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "kernels/sizes.h"

/* The numbers after `label` at the start of a line. Returns how many were there, up to two. */
static int read_numbers(const char *folder, const char *name, const char *label, size_t numbers[2])
{
    char line[PATH_MAX + 64];
    (void)snprintf(line, sizeof line, "%s/%s", folder, name);
    FILE *file = fopen(line, "re");
    if (!file)
        return 0;
    int count = 0;
    while (count == 0 && fgets(line, sizeof line, file)) {
        if (strncmp(line, label, strlen(label)) != 0)
            continue;
        char *at = line + strlen(label);
        for (char *end; count < 2; at = end) {
            long long value = strtoll(at, &end, 10);
            if (end == at || value < 0)
                break;
            numbers[count++] = (size_t)value;
        }
    }
    (void)fclose(file);
    return count;
}

static size_t memory_limit_in(const char *folder)
{
    size_t limit[2], used[2] = {0};
    if (read_numbers(folder, "memory.max", "", limit))
        read_numbers(folder, "memory.stat", "anon ", used);
    else if (read_numbers(folder, "memory.limit_in_bytes", "", limit))
        read_numbers(folder, "memory.stat", "total_rss ", used);
    else
        return CPR_HUGE;
    return cpr_less(limit[0], used[0]);
}

static size_t core_limit_in(const char *folder)
{
    size_t quota[2], period[2];
    if (read_numbers(folder, "cpu.max", "", quota) == 2)
        return cpr_ceil_div(quota[0], cpr_max(quota[1], 1));
    if (read_numbers(folder, "cpu.cfs_quota_us", "", quota) &&
        read_numbers(folder, "cpu.cfs_period_us", "", period))
        return cpr_ceil_div(quota[0], cpr_max(period[0], 1));
    return CPR_HUGE;
}

/* The tightest limit in our control groups and their ancestors, in either version's layout. */
static size_t cgroup_limit(size_t (*limit_in)(const char *folder))
{
    static const char root[] = "/sys/fs/cgroup";
    size_t limit = CPR_HUGE;
    FILE *groups = fopen("/proc/self/cgroup", "re");
    if (!groups)
        return limit;
    char line[PATH_MAX / 4], folder[PATH_MAX];
    while (fgets(line, sizeof line, groups)) {
        char *controllers = strchr(line, ':');
        char *path = controllers ? strchr(controllers + 1, ':') : NULL;
        if (!path)
            continue;
        *path++ = '\0';
        path[strcspn(path, "\n")] = '\0';
        (void)snprintf(folder, sizeof folder, "%s/%s%s", root, controllers + 1, path);
        for (; strlen(folder) >= strlen(root); *strrchr(folder, '/') = '\0')
            limit = cpr_min(limit, limit_in(folder));
    }
    (void)fclose(groups);
    return limit;
}

size_t cpr_available_memory(void)
{
    size_t kibibytes[2];
    size_t bytes = read_numbers("/proc", "meminfo", "MemAvailable:", kibibytes)
                       ? kibibytes[0] * CPR_KIB
                       : (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE) / 2;
    return cpr_min(bytes, cgroup_limit(memory_limit_in));
}

int cpr_available_cores(void)
{
    cpu_set_t allowed;
    long cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    return (int)cpr_max(1, cpr_min(cores > 0 ? (size_t)cores : 1, cgroup_limit(core_limit_in)));
}
