/* Rows of WIDTH numbers as the widest vectors of the target that this file is compiled for. */
#ifndef FLOQSPARSE_SIMD_H
#define FLOQSPARSE_SIMD_H

#include <string.h>

#include "kernel.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define VECTOR_BITS 512
#elif defined(__AVX2__)
#include <immintrin.h>
#define VECTOR_BITS 256
#else
#define VECTOR_BITS 128
#endif

#define LANES (VECTOR_BITS / PRECISION)
#define PARTS (WIDTH / LANES)
#define INLINE static inline __attribute__((always_inline))
#define ALIGNED __attribute__((aligned(64)))
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH(i, count) UNROLLED for (int i = 0; i < (count); i++)
#define EACH_PART(p) EACH(p, PARTS)

#if PRECISION == 64
typedef int64_t Index;
#else
typedef int32_t Index;
#endif

typedef Real Vec __attribute__((vector_size(VECTOR_BITS / 8), aligned(sizeof(Real)), may_alias));

#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef Index Lanes __attribute__((vector_size(VECTOR_BITS / 8)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Lanes){__VA_ARGS__})
#endif

/* Part p of the row at `row`. */
#define AT(row, p) (*(Vec *)((row) + (p) * LANES))

/* The compiler must keep this address in a register: indexed operands cost an extra micro-op. */
INLINE const Real *pinned(const Real *address)
{
    __asm__("" : "+r"(address));
    return address;
}

INLINE void put(Real *row, int64_t part, Vec value, int add)
{
    if (add)
        value += AT(row, part);
    AT(row, part) = value;
}

#define LANES_2(f, bit, l) f(l, bit), f(l + 1, bit)
#define LANES_4(f, bit, l) LANES_2(f, bit, l), LANES_2(f, bit, l + 2)
#define LANES_8(f, bit, l) LANES_4(f, bit, l), LANES_4(f, bit, l + 4)
#if LANES == 2
#define EACH_LANE(f, bit) LANES_2(f, bit, 0)
#elif LANES == 4
#define EACH_LANE(f, bit) LANES_4(f, bit, 0)
#elif LANES == 8
#define EACH_LANE(f, bit) LANES_8(f, bit, 0)
#else
#define EACH_LANE(f, bit) LANES_8(f, bit, 0), LANES_8(f, bit, 8)
#endif

/* A transpose swaps each bit of the row's number with the same bit of the lane's. */
#define LOW(lane, bit) (((lane) & (bit)) ? LANES + (lane) - (bit) : (lane))
#define HIGH(lane, bit) (((lane) & (bit)) ? LANES + (lane) : (lane) + (bit))
#define SWAP_BIT(v, bit)                                                  \
    UNROLLED for (int i = 0; i < LANES; i++)                              \
        if (!(i & bit)) {                                                 \
            Vec low = SHUFFLE(v[i], v[i | bit], EACH_LANE(LOW, bit));     \
            v[i | bit] = SHUFFLE(v[i], v[i | bit], EACH_LANE(HIGH, bit)); \
            v[i] = low;                                                   \
        }

INLINE void transpose_square(Vec v[LANES])
{
    SWAP_BIT(v, 1)
#if LANES > 2
    SWAP_BIT(v, 2)
#endif
#if LANES > 4
    SWAP_BIT(v, 4)
#endif
#if LANES > 8
    SWAP_BIT(v, 8)
#endif
}

/* to = scale · fromᵀ, or to += the same, for full tiles. */
INLINE void transpose_tile(const Real *from, Real scale, Real *to, int add)
{
    for (int i = 0; i < PARTS; i++)
        for (int j = 0; j < PARTS; j++) {
            Vec v[LANES];
            UNROLLED for (int k = 0; k < LANES; k++) v[k] = AT(from + (j * LANES + k) * WIDTH, i);
            transpose_square(v);
            UNROLLED for (int k = 0; k < LANES; k++) {
                Real *row = to + (i * LANES + k) * WIDTH;
                put(row, j, scale * v[k], add);
            }
        }
}

#if VECTOR_BITS == 256
/* The lanes of part p that a row of `width` numbers has. */
INLINE __m256i lanes_within(int64_t width, int p)
{
    const __m256i halves = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_cmpgt_epi32(_mm256_set1_epi32((int)width * PRECISION / 32 - 8 * p), halves);
}
#endif

/* The first `width` numbers of a row, and zeros after them. */
INLINE void load_row(const Real *row, int64_t width, Vec v[PARTS])
{
#if VECTOR_BITS == 512 && PRECISION == 32
    v[0] = _mm512_maskz_loadu_ps((__mmask16)((1u << width) - 1), row);
#elif VECTOR_BITS == 512
    unsigned mask = (1u << width) - 1;
    v[0] = _mm512_maskz_loadu_pd((__mmask8)mask, row);
    v[1] = _mm512_maskz_loadu_pd((__mmask8)(mask >> 8), row + (width > 8 ? 8 : 0));
#elif VECTOR_BITS == 256
    EACH_PART(p) v[p] = (Vec)_mm256_maskload_ps((const float *)row + 8 * p, lanes_within(width, p));
#else
    Real padded[WIDTH] = {0};
    memcpy(padded, row, (size_t)width * sizeof(Real));
    EACH_PART(p) v[p] = AT(padded, p);
#endif
}

INLINE void store_row(Real *row, int64_t width, const Vec v[PARTS])
{
#if VECTOR_BITS == 512 && PRECISION == 32
    _mm512_mask_storeu_ps(row, (__mmask16)((1u << width) - 1), v[0]);
#elif VECTOR_BITS == 512
    unsigned mask = (1u << width) - 1;
    _mm512_mask_storeu_pd(row, (__mmask8)mask, v[0]);
    _mm512_mask_storeu_pd(row + (width > 8 ? 8 : 0), (__mmask8)(mask >> 8), v[1]);
#else
    memcpy(row, v, (size_t)width * sizeof(Real));
#endif
}

/* Where each lane reads. If every four lanes read among four neighbours, `window` has the first of
 * those; otherwise it is all −1. */
typedef struct { Index lane[WIDTH], window[WIDTH / 4]; } Picks;

/* v[i] = row[picks->lane[i]], for a row of `width` numbers. */
INLINE void gather_row(const Real *row, int64_t width, const Picks *picks, Vec v[PARTS])
{
    const Index *lanes = picks->lane;
#if VECTOR_BITS == 512 && PRECISION == 32
    if (width == WIDTH)
        v[0] = AT(row, 0);
    else
        load_row(row, width, v);
    v[0] = _mm512_permutexvar_ps(_mm512_loadu_si512(lanes), v[0]);
#elif VECTOR_BITS == 512
    Vec all[PARTS];
    if (width == WIDTH)
        EACH_PART(p) all[p] = AT(row, p);
    else
        load_row(row, width, all);
    EACH_PART(p) v[p] = _mm512_permutex2var_pd(all[0], _mm512_loadu_si512(lanes + 8 * p), all[1]);
#else
#if VECTOR_BITS == 256 && PRECISION == 32
    if (width == WIDTH) {
        EACH_PART(p) {
            __m256i lane = _mm256_loadu_si256((const void *)(lanes + 8 * p));
            v[p] = _mm256_blendv_ps(_mm256_permutevar8x32_ps(AT(row, 0), lane),
                                    _mm256_permutevar8x32_ps(AT(row, 1), lane),
                                    (__m256)_mm256_slli_epi32(lane, 28));
        }
        return;
    }
#elif VECTOR_BITS == 256
    if (width == WIDTH && picks->window[0] >= 0) {
        EACH_PART(p) {
            /* AVX2 shuffles doubles across a whole register only as pairs of floats. */
            __m256i low = 2 * (_mm256_loadu_si256((const void *)(lanes + 4 * p)) - picks->window[p]);
            __m256i pairs = (low & 6) | _mm256_slli_epi64(low + 1, 32);
            v[p] = (Vec)_mm256_permutevar8x32_ps((__m256)AT(row + picks->window[p], 0), pairs);
        }
        return;
    }
#endif
    (void)width;
#define GATHERED(lane, first) row[lanes[(first) + (lane)]]
    EACH_PART(p) v[p] = (Vec){EACH_LANE(GATHERED, p * LANES)};
#endif
}

#endif
