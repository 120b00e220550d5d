#include "io/formats/natural_order.h"

#include <string.h>

int cpr_natural_compare(const char *a, const char *b)
{
    static const char digits[] = "0123456789";
    const char *x = a, *y = b;
    while (*x && *y) {
        if (!strchr(digits, *x) || !strchr(digits, *y)) {
            if (*x != *y)
                break;
            x++, y++;
            continue;
        }
        x += strspn(x, "0");
        y += strspn(y, "0");
        size_t length = strspn(x, digits), other_length = strspn(y, digits);
        int order =
            length != other_length ? (length < other_length ? -1 : 1) : strncmp(x, y, length);
        if (order != 0)
            return order;
        x += length, y += length;
    }
    return *x != *y ? (unsigned char)*x - (unsigned char)*y : strcmp(a, b);
}
