/* Short loops that the compiler turns into vector instructions, chosen when the module loads.
   Sums run in a fixed order, so every instruction set gives the same bits. */
#ifndef ZFRAIL_VECTOR_H
#define ZFRAIL_VECTOR_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define ZF_VECTOR static __attribute__((target_clones("avx2", "default"), unused))
#else
#define ZF_VECTOR static inline
#endif

#ifdef __GNUC__
#define ZF_PREFETCH(address) __builtin_prefetch(address)
#else
#define ZF_PREFETCH(address) ((void) (address))
#endif

#ifdef _OPENMP
#define ZF_OPENMP 1
#else
#define ZF_OPENMP 0
#endif

/* log 2 in two parts; the first has enough trailing zeros to multiply by an exponent exactly. */
#define ZF_LN2_HEAD 0x1.62e42fee00000p-1
#define ZF_LN2_TAIL 0x1.a39ef35793c76p-33

static inline uint64_t zf_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
static inline double zf_double(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* out = exp(x) for x <= 709; zero below -708. */
ZF_VECTOR void zf_exp(const double *x, double *out, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) {
        /* Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits. */
        double rounded = x[i] * 1.4426950408889634 + 0x1.8p52;
        double k = rounded - 0x1.8p52;
        double r = (x[i] - k * ZF_LN2_HEAD) - k * ZF_LN2_TAIL;
        double r2 = r * r, r4 = r2 * r2;
        double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
        double mid = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
        double high = (1.0 / 3628800 + r * (1.0 / 39916800))
                      + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
        double value = (1.0 + (r + r2 * (low + r4 * (mid + r4 * high))))
                       * zf_double((zf_bits(rounded) + 1023) << 52);
        out[i] = x[i] < -708.0 ? 0.0 : value;
    }
}

/* out = log(x) for positive, normal x. */
ZF_VECTOR void zf_log(const double *x, double *out, ptrdiff_t n) {
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    for (ptrdiff_t i = 0; i < n; i++) {
        /* x = 2^k * m with m in [sqrt(1/2), sqrt(2)); log m = 2 atanh((m - 1) / (m + 1)). */
        uint64_t moved = zf_bits(x[i]) + (one - root_half);
        double k = zf_double((moved >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023);
        double m = zf_double((moved & 0x000fffffffffffffULL) + root_half);
        double s = (m - 1.0) / (m + 1.0);
        double z = s * s, z2 = z * z, z4 = z2 * z2;
        double low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
        double mid = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
        double series = low + z4 * (mid + z4 * (2.0 / 19 + z * (2.0 / 21)));
        out[i] = k * ZF_LN2_HEAD + (2.0 * s + (s * z * series + k * ZF_LN2_TAIL));
    }
}

static inline double zf_fold(const double *part) {
    return ((part[0] + part[4]) + (part[1] + part[5]))
           + ((part[2] + part[6]) + (part[3] + part[7]));
}

ZF_VECTOR double zf_sum(const double *x, ptrdiff_t n) {
    double part[8] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) part[k] += x[i + k];
    for (; i < n; i++) rest += x[i];
    return zf_fold(part) + rest;
}

ZF_VECTOR double zf_dot(const double *x, const double *y, ptrdiff_t n) {
    double part[8] = {0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= n; i += 8)
        for (int k = 0; k < 8; k++) part[k] += x[i + k] * y[i + k];
    for (; i < n; i++) rest += x[i] * y[i];
    return zf_fold(part) + rest;
}

/* The mean, the least and the greatest. Each term is scaled first, so the sum cannot overflow. */
ZF_VECTOR void zf_describe(const double *x, ptrdiff_t n, double *out) {
    double part[8] = {0}, low[8], high[8], share = 1.0 / n;
    ptrdiff_t i = 0;
    for (int k = 0; k < 8; k++) low[k] = high[k] = x[0];
    for (; i < n; i += 8)
        for (int k = 0; k < (i + 8 <= n ? 8 : n - i); k++) {
            part[k] += x[i + k] * share;
            low[k] = x[i + k] < low[k] ? x[i + k] : low[k];
            high[k] = x[i + k] > high[k] ? x[i + k] : high[k];
        }
    out[0] = zf_fold(part), out[1] = low[0], out[2] = high[0];
    for (int k = 1; k < 8; k++) {
        out[1] = low[k] < out[1] ? low[k] : out[1];
        out[2] = high[k] > out[2] ? high[k] : out[2];
    }
}

/* y += a * x */
ZF_VECTOR void zf_axpy(double a, const double *x, double *y, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}

#endif
