/* Linear combinations of long vectors, in one pass over memory. */
#ifndef FLOQSPARSE_COMBINE_H
#define FLOQSPARSE_COMBINE_H

#include "simd.h"

typedef float Singles __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define NARROWED(v) __builtin_convertvector(v, Singles)

INLINE Vec widened(const float *from)
{
#if VECTOR_BITS == 512 && PRECISION == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(from)); /* GCC would convert it in halves */
#elif VECTOR_BITS == 256 && PRECISION == 64
    return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
    return __builtin_convertvector(*(const Singles *)from, Vec);
#endif
}

INLINE int is_single(Vector vector)
{
    return PRECISION == 32 || vector.single;
}

INLINE double combine_fixed(const Real *weights, const Vector *ins, int in_count,
                            const Vector *outs, const int out_count, int64_t length)
{
    const int wide = out_count <= (VECTOR_BITS == 512 ? 5 : 2) ? 4 : 2; /* as registers allow */
    Vec squares = {0};
    int64_t at = 0;
    for (; at + wide * LANES <= length; at += wide * LANES) {
        Vec sums[MOST_COMBINED][4] = {0}, square[2] = {0};
        for (int j = 0; j < in_count; j++) {
            Vec x[4];
            if (is_single(ins[j])) {
                EACH(w, wide) x[w] = widened((float *)ins[j].data + at + w * LANES);
                EACH(w, wide) square[w % 2] += x[w] * x[w];
            } else {
                EACH(w, wide) x[w] = AT((Real *)ins[j].data + at, w);
            }
            EACH(i, out_count) EACH(w, wide) sums[i][w] += weights[i * in_count + j] * x[w];
        }
        squares += square[0] + square[1];
        EACH(i, out_count) {
            void *to = outs[i].data;
            if (is_single(outs[i]))
                EACH(w, wide) ((Singles *)((float *)to + at))[w] = NARROWED(sums[i][w]);
            else
                EACH(w, wide) AT((Real *)to + at, w) = sums[i][w];
        }
    }
    double total = 0;
    for (int lane = 0; lane < LANES; lane++)
        total += squares[lane];
    for (; at < length; at++) {
        double sums[MOST_COMBINED] = {0};
        for (int j = 0; j < in_count; j++) {
            double x = ins[j].single ? ((float *)ins[j].data)[at] : ((double *)ins[j].data)[at];
            total += ins[j].single ? x * x : 0;
            for (int i = 0; i < out_count; i++)
                sums[i] += weights[i * in_count + j] * x;
        }
        for (int i = 0; i < out_count; i++)
            if (outs[i].single)
                ((float *)outs[i].data)[at] = (float)sums[i];
            else
                ((double *)outs[i].data)[at] = sums[i];
    }
    return total;
}

static double combine(const double *table, const Vector *ins, int in_count, const Vector *outs,
                      int out_count, int64_t length)
{
    Real weights[in_count * out_count + 1];
    for (int i = 0; i < in_count * out_count; i++)
        weights[i] = (Real)table[i];
    /* A constant count lets the sums live in registers. */
#define CASE(n) case n: return combine_fixed(weights, ins, in_count, outs, n, length);
    switch (out_count) {
        CASE(0) CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8)
    }
    return 0;
}

#endif
