#include "io/formats/zarr/crc32c.h"

#include <pthread.h>
#include <string.h>

static const uint32_t POLYNOMIAL = 0x82F63B78;
/* [n][b] is the remainder of the byte b followed by n zeros. */
static uint32_t remainders[8][256];

static void fill_remainders(void)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int n = 0; n < 8; n++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
            remainders[n][byte] = crc;
        }
    }
}

uint32_t cpr_crc32c(uint32_t crc, const void *data, size_t bytes)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_remainders);
    const unsigned char *next = data;
    crc = ~crc;
    for (; bytes >= 8; bytes -= 8, next += 8) {
        uint64_t word;
        memcpy(&word, next, sizeof word);
        word ^= crc;
        crc = 0;
        for (int i = 0; i < 8; i++)
            crc ^= remainders[7 - i][word >> 8 * i & 0xFF];
    }
    for (; bytes > 0; bytes--, next++)
        crc = crc >> 8 ^ remainders[0][(crc ^ *next) & 0xFF];
    return ~crc;
}
