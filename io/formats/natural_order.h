#pragma once

/* As strcmp(), but runs of digits compare as numbers: "t2" comes before "t10". strverscmp() will
 * not do, since it takes a leading zero for a fraction and puts "t010" before "t09". */
int cpr_natural_compare(const char *a, const char *b);
