/* All dot products among a few long vectors, in one pass over memory. */
#ifndef FLOQSPARSE_OVERLAPS_H
#define FLOQSPARSE_OVERLAPS_H

#include "combine.h"

#define SIDE 3   /* a square of so many vectors by so many has its sums in registers */
#define CHUNK 16 /* of each vector at a time, in registers' worth */

/* Or GCC would load it again for each use. */
INLINE Vec in_register(Vec v)
{
#if VECTOR_BITS > 128
    __asm__ volatile("" : "+v"(v));
#endif
    return v;
}

INLINE void load_chunk(Vector vector, int64_t at, int64_t next, int64_t length, Vec to[CHUNK])
{
    const uintptr_t size = is_single(vector) ? sizeof(float) : sizeof(Real);
    for (uintptr_t byte = 0; byte < CHUNK * LANES * size; byte += 64)
        __builtin_prefetch((void *)((uintptr_t)vector.data + next * size + byte));
    if (length - at < CHUNK * LANES) {
        Real rest[CHUNK * LANES] = {0};
        for (int64_t i = at; i < length; i++)
            rest[i - at] = is_single(vector) ? ((float *)vector.data)[i] : ((Real *)vector.data)[i];
        memcpy(to, rest, sizeof rest);
    } else if (is_single(vector)) {
        const float *from = (const float *)pinned((Real *)((float *)vector.data + at));
        EACH(w, CHUNK) to[w] = widened(from + w * LANES);
    } else {
        const Real *from = pinned((Real *)vector.data + at);
        EACH(w, CHUNK) to[w] = AT(from, w);
    }
}

static void overlaps(const Vector *ins, int count, int64_t length, int stride, double *table)
{
    const int padded = (count + SIDE - 1) / SIDE * SIDE;
    const int64_t step = stride * CHUNK * LANES;
    Vec chunks[padded][CHUNK] ALIGNED, sums[padded][padded] ALIGNED;
    memset(chunks, 0, sizeof chunks);
    memset(sums, 0, sizeof sums);
    for (int64_t at = 0; at < length; at += step) {
        for (int i = 0; i < count; i++)
            load_chunk(ins[i], at, at + step, length, chunks[i]);
        for (int i = 0; i < count; i += SIDE)
            for (int j = 0; j <= i; j += SIDE) {
                Vec square[SIDE][SIDE] = {0};
                const Real *left = pinned((Real *)chunks[i]), *right = pinned((Real *)chunks[j]);
                EACH(w, CHUNK) {
                    Vec x[SIDE];
                    EACH(a, SIDE) x[a] = in_register(AT(left, a * CHUNK + w));
                    EACH(b, SIDE) {
                        const Vec y = in_register(AT(right, b * CHUNK + w));
                        EACH(a, SIDE) square[a][b] += x[a] * y;
                    }
                }
                EACH(a, SIDE) EACH(b, SIDE) sums[i + a][j + b] += square[a][b];
            }
    }
    for (int i = 0; i < count; i++)
        for (int j = 0; j <= i; j++) {
            double sum = 0;
            for (int lane = 0; lane < LANES; lane++)
                sum += sums[i][j][lane];
            table[i * count + j] = table[j * count + i] = stride * sum;
        }
}

#endif
