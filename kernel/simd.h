/* Rows of WIDTH doubles as the widest vectors of the target that this file is compiled for. */
#ifndef FLOQSPARSE_SIMD_H
#define FLOQSPARSE_SIMD_H

#include <string.h>

#include "kernel.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

#define PARTS (WIDTH / LANES)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH_PART(p) UNROLLED for (int p = 0; p < PARTS; p++)

typedef double Vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef int64_t Lanes __attribute__((vector_size(8 * LANES)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Lanes){__VA_ARGS__})
#endif

/* Part p of the row at `row`. */
#define AT(row, p) (*(Vec *)((row) + (p) * LANES))

INLINE void put(double *row, int64_t part, Vec value, int add)
{
    if (add)
        value += AT(row, part);
    AT(row, part) = value;
}

INLINE void transpose_square(Vec v[LANES])
{
#if LANES == 2
    Vec low = SHUFFLE(v[0], v[1], 0, 2), high = SHUFFLE(v[0], v[1], 1, 3);
    v[0] = low;
    v[1] = high;
#elif LANES == 4
    Vec t[4];
    UNROLLED for (int i = 0; i < 4; i += 2) {
        t[i] = SHUFFLE(v[i], v[i + 1], 0, 4, 2, 6);
        t[i + 1] = SHUFFLE(v[i], v[i + 1], 1, 5, 3, 7);
    }
    UNROLLED for (int i = 0; i < 2; i++) {
        v[i] = SHUFFLE(t[i], t[i + 2], 0, 1, 4, 5);
        v[i + 2] = SHUFFLE(t[i], t[i + 2], 2, 3, 6, 7);
    }
#else
    Vec t[8], u[8];
    UNROLLED for (int i = 0; i < 8; i += 2) {
        t[i] = SHUFFLE(v[i], v[i + 1], 0, 8, 2, 10, 4, 12, 6, 14);
        t[i + 1] = SHUFFLE(v[i], v[i + 1], 1, 9, 3, 11, 5, 13, 7, 15);
    }
    UNROLLED for (int k = 0; k < 4; k++) {
        int i = k % 2 + k / 2 * 4;
        u[i] = SHUFFLE(t[i], t[i + 2], 0, 1, 8, 9, 4, 5, 12, 13);
        u[i + 2] = SHUFFLE(t[i], t[i + 2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    UNROLLED for (int i = 0; i < 4; i++) {
        v[i] = SHUFFLE(u[i], u[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLE(u[i], u[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
#endif
}

/* to = scale · fromᵀ, or to += the same, for full tiles. */
INLINE void transpose_tile(const double *from, double scale, double *to, int add)
{
    for (int i = 0; i < PARTS; i++)
        for (int j = 0; j < PARTS; j++) {
            Vec v[LANES];
            UNROLLED for (int k = 0; k < LANES; k++) v[k] = AT(from + (j * LANES + k) * WIDTH, i);
            transpose_square(v);
            UNROLLED for (int k = 0; k < LANES; k++) {
                double *row = to + (i * LANES + k) * WIDTH;
                put(row, j, scale * v[k], add);
            }
        }
}

/* The first `width` numbers of a row, and zeros after them. */
INLINE void load_row(const double *row, int64_t width, Vec v[PARTS])
{
#if LANES == 8
    unsigned mask = (1u << width) - 1;
    v[0] = _mm512_maskz_loadu_pd((__mmask8)mask, row);
    v[1] = _mm512_maskz_loadu_pd((__mmask8)(mask >> 8), row + (width > 8 ? 8 : 0));
#else
    double padded[WIDTH] = {0};
    memcpy(padded, row, (size_t)width * sizeof(double));
    EACH_PART(p) v[p] = AT(padded, p);
#endif
}

INLINE void store_row(double *row, int64_t width, const Vec v[PARTS])
{
#if LANES == 8
    unsigned mask = (1u << width) - 1;
    _mm512_mask_storeu_pd(row, (__mmask8)mask, v[0]);
    _mm512_mask_storeu_pd(row + (width > 8 ? 8 : 0), (__mmask8)(mask >> 8), v[1]);
#else
    memcpy(row, v, (size_t)width * sizeof(double));
#endif
}

/* v[lane] = row[lanes[lane]], for a row of `width` numbers. */
INLINE void gather_row(const double *row, int64_t width, const int64_t *lanes, Vec v[PARTS])
{
#if LANES == 8
    Vec all[PARTS];
    load_row(row, width, all);
    EACH_PART(p) v[p] = _mm512_permutex2var_pd(all[0], _mm512_loadu_si512(lanes + 8 * p), all[1]);
#elif LANES == 4
    (void)width;
    EACH_PART(p) {
        const int64_t *l = lanes + 4 * p;
        v[p] = (Vec){row[l[0]], row[l[1]], row[l[2]], row[l[3]]};
    }
#else
    (void)width;
    EACH_PART(p) v[p] = (Vec){row[lanes[2 * p]], row[lanes[2 * p + 1]]};
#endif
}

#endif
