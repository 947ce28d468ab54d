/* Dense vector arithmetic, and exp and log in a form that compilers vectorise.
 *
 * A function marked VECTORISED is compiled for AVX-512, for AVX2 and for any x86-64, and
 * the loader picks one. Where that cannot be done, or under BLOCKOPT_NO_CLONES, it is
 * compiled once. Sums are taken in an order that depends on their length alone.
 */
#ifndef BLOCKOPT_SIMD_H
#define BLOCKOPT_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(BLOCKOPT_NO_CLONES)
#  if defined(__clang__)
#    if __clang_major__ >= 14
#      define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#    endif
#  elif __GNUC__ >= 12
#    define VECTORISED \
        __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#  elif __GNUC__ >= 8
#    define VECTORISED __attribute__((flatten, target_clones("avx512f", "avx2", "default")))
#  endif
#endif
#ifndef VECTORISED
#  define VECTORISED
#endif

#if defined(__GNUC__)
#  define INLINE static inline __attribute__((always_inline, unused))
#  define prefetch(address) __builtin_prefetch(address)
#elif defined(_MSC_VER) && (defined(_M_X64) || defined(_M_ARM64))
#  include <intrin.h>
#  define INLINE static __forceinline
#  if defined(_M_ARM64)
#    define prefetch(address) __prefetch(address)
#  else
#    define prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#  endif
#else
#  define INLINE static inline
#  define prefetch(address) ((void)(address))
#endif

/* Memory that is reached through no other pointer, which spares loops their checks. */
typedef double *__restrict Output;

/* The doubles in the widest register. A shorter vector is not worth a call. */
#define SIMD_WIDTH 8

/* Return the sum of TERM over i < n. Four registers of partial sums hide the latency of
 * an addition. clang makes those itself once it may, and gcc needs them written out. */
#if defined(__clang__) && __clang_major__ >= 13
#define RETURN_SUM(TERM)                                                               \
    _Pragma("clang fp reassociate(on)")                                                \
    double total = 0.0;                                                                \
    for (ptrdiff_t i = 0; i < n; i++) total += TERM;                                   \
    return total;
#else
#define ADD_BLOCK(TERM)                                                                \
    if (done + SIMD_WIDTH <= n) {                                                      \
        for (ptrdiff_t k = 0, i = done; k < SIMD_WIDTH; k++, i++) sums[k] += TERM;     \
        done += SIMD_WIDTH;                                                            \
    }
#define RETURN_SUM(TERM)                                                               \
    double wide[4 * SIMD_WIDTH] = {0}, sums[SIMD_WIDTH] = {0}, total;                  \
    ptrdiff_t done = 0;                                                                \
    if (n >= 4 * SIMD_WIDTH) {                                                         \
        for (; done + 4 * SIMD_WIDTH <= n; done += 4 * SIMD_WIDTH)                     \
            for (ptrdiff_t k = 0, i = done; k < 4 * SIMD_WIDTH; k++, i++)              \
                wide[k] += TERM;                                                       \
        for (int k = 0; k < SIMD_WIDTH; k++)                                           \
            sums[k] = (wide[k] + wide[k + 8]) + (wide[k + 16] + wide[k + 24]);         \
    }                                                                                  \
    ADD_BLOCK(TERM) ADD_BLOCK(TERM) ADD_BLOCK(TERM) /* a loop would not vectorise */   \
    total = ((sums[0] + sums[4]) + (sums[2] + sums[6]))                                \
          + ((sums[1] + sums[5]) + (sums[3] + sums[7]));                               \
    for (ptrdiff_t i = done; i < n; i++) total += TERM;                                \
    return total;
#endif

/* Define name(arguments, n) as that sum. */
#define DEFINE_SUM(name, PARAMETERS, ARGUMENTS, TERM)                                  \
    static VECTORISED double name##_long PARAMETERS { RETURN_SUM(TERM) }               \
    INLINE double name PARAMETERS {                                                    \
        double total = 0.0;                                                            \
        if (n >= SIMD_WIDTH) return name##_long ARGUMENTS;                             \
        for (ptrdiff_t i = 0; i < n; i++) total += TERM;                               \
        return total;                                                                  \
    }

/* Define name(arguments, n) to run STATEMENT for each i < n. */
#define DEFINE_MAP(name, PARAMETERS, ARGUMENTS, STATEMENT)                             \
    static VECTORISED void name##_long PARAMETERS {                                    \
        for (ptrdiff_t i = 0; i < n; i++) STATEMENT;                                   \
    }                                                                                  \
    INLINE void name PARAMETERS {                                                      \
        if (n >= SIMD_WIDTH) name##_long ARGUMENTS;                                    \
        else for (ptrdiff_t i = 0; i < n; i++) STATEMENT;                              \
    }

/* What a dense row or column x, of doubles or floats, can do. */
#define DEFINE_LINE(suffix, REAL)                                                      \
    DEFINE_SUM(dot##suffix, (const REAL *x, const double *v, ptrdiff_t n), (x, v, n),  \
               x[i] * v[i])                                                            \
    DEFINE_SUM(weighted_dot##suffix,                                                   \
               (const REAL *x, const double *w, const double *v, ptrdiff_t n),         \
               (x, w, v, n), x[i] * w[i] * v[i])                                       \
    DEFINE_SUM(weighted_square##suffix, (const REAL *x, const double *w, ptrdiff_t n), \
               (x, w, n), w[i] * x[i] * x[i])                                          \
    DEFINE_MAP(add_multiple##suffix,                                                   \
               (double *out, double a, const REAL *x, ptrdiff_t n), (out, a, x, n),    \
               out[i] += a * x[i])                                                     \
    DEFINE_MAP(add_product##suffix,                                                    \
               (double *out, double a, const REAL *x, const double *w, ptrdiff_t n),   \
               (out, a, x, w, n), out[i] += a * x[i] * w[i])

DEFINE_LINE(, double)
DEFINE_LINE(_single, float)
DEFINE_SUM(sum_of, (const double *x, ptrdiff_t n), (x, n), x[i])
DEFINE_SUM(absolute_sum, (const double *x, ptrdiff_t n), (x, n), fabs(x[i]))
DEFINE_SUM(absolute_dot, (const double *x, const double *v, ptrdiff_t n), (x, v, n),
           fabs(x[i] * v[i]))
DEFINE_SUM(squared_distance, (const double *x, const double *v, ptrdiff_t n), (x, v, n),
           (x[i] - v[i]) * (x[i] - v[i]))
DEFINE_SUM(dot_difference, (const double *w, const double *x, const double *v, ptrdiff_t n),
           (w, x, v, n), w[i] * (x[i] - v[i]))
DEFINE_SUM(squares_over, (const double *x, const double *w, ptrdiff_t n), (x, w, n),
           x[i] * x[i] / (w[i] + 1e-300))
DEFINE_SUM(elastic_net_sum,
           (const double *x, const double *scale, const double *w, double l1, double l2,
            ptrdiff_t n),
           (x, scale, w, l1, l2, n),
           w[i] * (fabs(x[i]) * scale[i]) * (l1 + 0.5 * l2 * (fabs(x[i]) * scale[i])))
DEFINE_MAP(combine,
           (double *out, const double *base, double a, const double *x, ptrdiff_t n),
           (out, base, a, x, n), out[i] = base[i] + a * x[i])
DEFINE_MAP(multiply, (double *out, const double *x, const double *w, ptrdiff_t n),
           (out, x, w, n), out[i] = x[i] * w[i])
DEFINE_MAP(scale, (double *out, double a, const double *x, ptrdiff_t n), (out, a, x, n),
           out[i] = a * x[i])
DEFINE_MAP(copy_into, (double *out, const double *x, ptrdiff_t n), (out, x, n),
           out[i] = x[i])
DEFINE_MAP(fill, (double *out, double a, ptrdiff_t n), (out, a, n), out[i] = a)

/* A block is SIMD_WIDTH doubles, which a VECTORISED caller keeps in registers. It goes
 * in halves: gcc would move a whole one through the stack, on all but AVX-512. */
#if defined(__GNUC__)
typedef double Half __attribute__((vector_size(4 * SIMD_WIDTH), aligned(8), may_alias));
#  define IN_HALVES(out, TERM) \
       { Half first = TERM(0), second = TERM(1); \
         ((Half *)(out))[0] = first; ((Half *)(out))[1] = second; }
#  define PART(x, k) ((const Half *)(x))[k]
#  define NOTHING(k) {0}
#else
#  define IN_HALVES(out, TERM) for (int k = 0; k < SIMD_WIDTH; k++) (out)[k] = TERM(k);
#  define PART(x, k) (x)[k]
#  define NOTHING(k) 0.0
#endif
#define COPIED(k) PART(x, k)
#define ADDED(k) PART(out, k) + a * PART(x, k)
INLINE void clear_block(double *out) { IN_HALVES(out, NOTHING) }
INLINE void copy_block(double *out, const double *x) { IN_HALVES(out, COPIED) }
INLINE void add_to_block(double *out, double a, const double *x) { IN_HALVES(out, ADDED) }

/* The C library's exp and log take one value at a time. These have no branch, and are
 * accurate to a few units in the last place. */
#define LN_2 0.6931471805599453
#define SQRT_2 1.4142135623730951

INLINE uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
INLINE double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }

/* e^x, with x clipped to [-700, 700]: a power of two times a Taylor series. */
INLINE double simd_exp(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52, which leaves no fraction */
    double shifted, power, r, series;
    x = x < -700.0 ? -700.0 : x;
    x = x > 700.0 ? 700.0 : x;
    shifted = x * (1 / LN_2) + rounder;
    power = shifted - rounder;
    /* log 2 in two parts. The first has 32 bits, so its multiples are exact. */
    r = (x - power * 0.6931471803691238) - power * 1.9082149292705877e-10;
    series = 1 / 479001600.0 + r * (1 / 6227020800.0);
    series = 1 / 362880.0 + r * (1 / 3628800.0 + r * (1 / 39916800.0 + r * series));
    series = 1 / 720.0 + r * (1 / 5040.0 + r * (1 / 40320.0 + r * series));
    series = 1 / 6.0 + r * (1 / 24.0 + r * (1 / 120.0 + r * series));
    series = 1.0 + r * (1.0 + r * (0.5 + r * series));
    return series * from_bits((bits_of(shifted) + 1023) << 52);
}

/* log((1 + r) / (1 - r)), for |r| up to 0.172. */
INLINE double twice_atanh(double r) {
    double bounded = fabs(r) > 1e-20 ? r : 0.0; /* a denormal square would be slow */
    double s = bounded * bounded, series = 2 / 19.0 + s * (2 / 21.0);
    series = 2 / 13.0 + s * (2 / 15.0 + s * (2 / 17.0 + s * series));
    series = 2 / 7.0 + s * (2 / 9.0 + s * (2 / 11.0 + s * series));
    return r * (2.0 + s * (2 / 3.0 + s * (2 / 5.0 + s * series)));
}

/* log(1 + x), for x in [0, 1]. */
INLINE double simd_log1p(double x) {
    double shift = x > SQRT_2 - 1.0 ? 1.0 : 0.0;
    return twice_atanh((x - shift) / (x + 2.0 + shift)) + shift * LN_2;
}

/* log x, for x from 1e-300 on; something finite at zero. */
INLINE double simd_log(double x) {
    const double two_to_52 = 4503599627370496.0;
    uint64_t exponent = bits_of(x * SQRT_2) >> 52;
    double power = from_bits(bits_of(two_to_52) | exponent) - (two_to_52 + 1023.0);
    double rest = x * from_bits((2046 - exponent) << 52);
    return power * LN_2 + twice_atanh((rest - 1.0) / (rest + 1.0));
}

/* |x| log |x|, which is zero at zero. */
INLINE double x_log_x(double x) {
    x = fabs(x) > 1e-300 ? fabs(x) : 0.0;
    return x * simd_log(x);
}

/* A linear congruential generator on 32 bits, for draws that are the same in every fit. */
INLINE uint32_t next_draw(uint32_t state) { return state * 1664525u + 1013904223u; }

#endif
