/* Arithmetic in float32, for VECTORISED callers.
 *
 * A table's rows are padded to a multiple of LANES floats. They are read four at a time,
 * so that four products share each load or store of the vector that they meet.
 */
#ifndef BLOCKOPT_SINGLES_H
#define BLOCKOPT_SINGLES_H

#include "simd.h"

#define LANES 8

#if defined(__GNUC__)
typedef float Lanes __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#  define LANES_AT(x) (*(Lanes *)(x))
#  define ADD_PRODUCTS(sums, x, v) LANES_AT(sums) += LANES_AT(x) * LANES_AT(v)
#  define ADD_MULTIPLE(out, a, x) LANES_AT(out) += (a) * LANES_AT(x)
#else
#  define ADD_MULTIPLE(out, a, x) for (int k = 0; k < LANES; k++) (out)[k] += (a) * (x)[k]
#  define ADD_PRODUCTS(sums, x, v) \
       for (int k = 0; k < LANES; k++) (sums)[k] += (x)[k] * (v)[k]
#endif

INLINE float sum_of_lanes(const float *x) {
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* Point a, b, c and d at the listed rows from p on. The last one fills any gap. */
#define FOUR_ROWS                                                                      \
    const float *a = table + width * rows[p];                                          \
    const float *b = table + width * rows[p + 1 < count ? p + 1 : p];                  \
    const float *c = table + width * rows[p + 2 < count ? p + 2 : p];                  \
    const float *d = table + width * rows[p + 3 < count ? p + 3 : p];
#define FACTOR(step) (p + step < count ? factors[p + step] : 0.0f)

/* Write the products of some rows with a vector. */
INLINE void dot_rows(const float *table, ptrdiff_t width, const uint32_t *rows,
                     ptrdiff_t count, const float *v, float *out) {
    for (ptrdiff_t p = 0; p < count; p += 4) {
        float with_a[LANES] = {0}, with_b[LANES] = {0};
        float with_c[LANES] = {0}, with_d[LANES] = {0};
        FOUR_ROWS
        for (ptrdiff_t j = 0; j < width; j += LANES) {
            ADD_PRODUCTS(with_a, a + j, v + j);
            ADD_PRODUCTS(with_b, b + j, v + j);
            ADD_PRODUCTS(with_c, c + j, v + j);
            ADD_PRODUCTS(with_d, d + j, v + j);
        }
        out[p] = sum_of_lanes(with_a);
        if (p + 1 < count) out[p + 1] = sum_of_lanes(with_b);
        if (p + 2 < count) out[p + 2] = sum_of_lanes(with_c);
        if (p + 3 < count) out[p + 3] = sum_of_lanes(with_d);
    }
}

/* Define name() to add to out a factor times TERM(x), for each value x of some rows. */
#define DEFINE_ROW_SUM(name, TERM)                                                     \
    INLINE void name(const float *table, ptrdiff_t width, const uint32_t *rows,        \
                     ptrdiff_t count, const float *factors, float *__restrict out) {   \
        for (ptrdiff_t p = 0; p < count; p += 4) {                                     \
            float of_a = FACTOR(0), of_b = FACTOR(1), of_c = FACTOR(2), of_d = FACTOR(3); \
            FOUR_ROWS                                                                  \
            for (ptrdiff_t j = 0; j < (width & -LANES); j++)                           \
                out[j] += (of_a * TERM(a[j]) + of_b * TERM(b[j]))                      \
                        + (of_c * TERM(c[j]) + of_d * TERM(d[j]));                     \
        }                                                                              \
    }
#define ITSELF(x) (x)
#define SQUARE(x) ((x) * (x))
DEFINE_ROW_SUM(add_rows, ITSELF)
DEFINE_ROW_SUM(add_squared_rows, SQUARE)

/* Add a factor times a vector to each of some rows. */
INLINE void add_to_rows(float *table, ptrdiff_t width, const uint32_t *rows,
                        ptrdiff_t count, const float *factors, const float *v) {
    for (ptrdiff_t p = 0; p < count; p++) {
        float *out = table + width * rows[p], factor = factors[p];
        for (ptrdiff_t j = 0; j < width; j += LANES) ADD_MULTIPLE(out + j, factor, v + j);
    }
}

/* The sum and the largest of a few values, whose count is a multiple of LANES. */
INLINE float sum_single(const float *x, ptrdiff_t count) {
    float sums[LANES] = {0};
    for (ptrdiff_t j = 0; j < count; j += LANES) ADD_MULTIPLE(sums, 1.0f, x + j);
    return sum_of_lanes(sums);
}
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
INLINE float largest_single(const float *x, ptrdiff_t count) {
    float tops[LANES];
    memcpy(tops, x, sizeof tops);
    for (ptrdiff_t j = LANES; j < count; j += LANES)
        for (int k = 0; k < LANES; k++) tops[k] = LARGER(tops[k], x[j + k]);
    for (int k = 0; k < 4; k++) tops[k] = LARGER(tops[k], tops[k + 4]);
    return LARGER(LARGER(tops[0], tops[2]), LARGER(tops[1], tops[3]));
}

DEFINE_SUM(absolute_sum_single, (const float *x, ptrdiff_t n), (x, n), fabsf(x[i]))

/* e^x, for x up to zero. It stops at e^-40, so that no product is a slow denormal. */
INLINE float exp_single(float x) {
    const float rounder = 12582912.0f; /* 1.5 * 2^23, which leaves no fraction */
    float shifted, power, r, series, unit;
    uint32_t bits;
    x = x > -40.0f ? x : -40.0f;
    shifted = x * (float)(1 / LN_2) + rounder;
    power = shifted - rounder;
    r = (x - power * 0.693359375f) + power * 2.12194440e-4f; /* log 2, in two parts */
    series = 1 / 24.0f + r * (1 / 120.0f + r * (1 / 720.0f + r * (1 / 5040.0f)));
    series = 1.0f + r * (1.0f + r * (0.5f + r * (1 / 6.0f + r * series)));
    memcpy(&bits, &shifted, 4);
    bits = (bits + 127) << 23;
    memcpy(&unit, &bits, 4);
    return series * unit;
}

#endif
