/* The product of a Lindbladian with a Hermitian matrix, stored as the real X = Re ρ + Im ρ.
 *
 * Each block of X is cut into panels of WIDTH columns, stored row by row, and each panel into
 * tiles of WIDTH rows. floqsparse/liouville/tables.py builds the tables that are named here. */
#ifndef FLOQSPARSE_KERNEL_H
#define FLOQSPARSE_KERNEL_H

#include <stdint.h>

#define WIDTH 16
#define SCRATCH_PANELS_BESIDE_ACTIONS 3

typedef struct {
    int64_t offset;       /* in the local vector */
    int64_t width, height;
    int64_t first_row, first_column; /* in the basis sorted by sector */
    int64_t first_band;   /* the number of its first tile's rows among all groups of WIDTH rows */
    int64_t first_tile;   /* in Plan.mirrors */
    int64_t first_link, first_direct_link, end_link;
} Panel;

/* One layer of a sandwich A X Bᵀ: what one source panel gives to one panel of the result. */
typedef struct {
    int64_t part, sandwich, transposed, layer;
    int64_t source;       /* an offset in the input, or ~offset in its ghost panels */
    int64_t source_width, source_height;
    int64_t aligned;      /* every lane reads the same lane of a full panel */
} Link;

typedef struct { int32_t row, column; double value; } Entry; /* row in the tile, column in the sector */
typedef struct { int64_t lane[WIDTH]; double weight[WIDTH]; } Layer;

typedef struct {
    const Panel *panels;
    int64_t panel_count, band_count, tallest;
    const int64_t *mirrors; /* for each tile, the offset of its mirror image, or ~offset of its slot */
    const Link *links;
    const Layer *layers;
    const int64_t *entry_starts; /* of A's entries, by sandwich and band */
    const Entry *entries;
} Plan;

typedef struct { int64_t offset; double value; } Coupling; /* WIDTH × the column in the sector */
typedef struct { const int64_t *starts; const Coupling *couplings; } Csr; /* NULL if all zero */

/* ρ ↦ Kρ + ρK†, for the off-diagonal entries of one K and the diagonal of the same or another.
 * Each has its own input, which is NULL where there is nothing to do. */
typedef struct {
    const double *x, *received; /* `received` has the mirror tiles that other ranks hold */
    Csr real, imaginary;
    const double *diagonal_x, *diagonal_real, *diagonal_imaginary; /* the last two padded by WIDTH */
} Action;

/* The input of one part's sandwiches. x is NULL where the part is off. */
typedef struct { const double *x, *ghosts; double weight; } Source;

typedef struct {
    const char *name;
    /* out = scale · 𝓛x, but for the mirror tiles of other ranks, which go to `outgoing`. */
    void (*product)(const Plan *plan, const Action *actions, int action_count,
                    const Source *sources, double scale, double *out, double *outgoing,
                    double *scratch);
    /* out = scale · Σ Kψ, for `count` panels of kets, each an imaginary and a real half. */
    void (*kets)(const Action *actions, int action_count, int64_t height, int64_t count,
                 double scale, double *out);
    /* outs[i] = Σ_j weights[i][j] · ins[j]. An output may be one of the inputs. */
    void (*combine)(const double *weights, const double *const *ins, int in_count,
                    double *const *outs, int out_count, int64_t length);
} Kernel;

extern const Kernel kernel_baseline, kernel_avx2, kernel_avx512;

#define MOST_COMBINED 8 /* outputs of one call to combine */

#endif
