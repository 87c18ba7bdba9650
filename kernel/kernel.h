/* The product of a Lindbladian with a Hermitian matrix, stored as the real X = Re ρ + Im ρ.
 *
 * Each block of X is cut into panels of WIDTH columns, stored row by row, and each panel into
 * tiles of WIDTH rows. floqsparse/liouville/tables.py builds the tables that are named here. */
#ifndef FLOQSPARSE_KERNEL_H
#define FLOQSPARSE_KERNEL_H

#include <stdint.h>

#define WIDTH 16
#define GROUP 4
#define SCRATCH_PANELS_BESIDE_ACTIONS 3
#define MOST_COMBINED 8 /* outputs of one call to combine */

#if PRECISION == 64
typedef double Real;
#elif PRECISION == 32
typedef float Real;
#else
typedef void Real; /* module.c only passes addresses on */
#endif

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

/* These depend on the precision, and are defined in product.c. */
typedef struct Entry Entry;
typedef struct Layer Layer;
typedef struct Coupling Coupling;

typedef struct {
    const Panel *panels;
    int64_t panel_count, band_count, tallest;
    const int64_t *mirrors; /* for each tile, the offset of its mirror image, or ~offset of its slot */
    const Link *links;
    const Layer *layers;
    const int64_t *entry_starts; /* of A's entries, by sandwich and band */
    const Entry *entries;
} Plan;

/* A sparse matrix whose rows, GROUP at a time, are padded to one length and interleaved. Each
 * sector starts on a new band. The table is NULL if all is zero. */
typedef struct { const int64_t *starts; const Coupling *table; } Couplings;

/* ρ ↦ Kρ + ρK†, for the off-diagonal entries of one K and the diagonal of the same or another.
 * Each has its own input, which is NULL where there is nothing to do. */
typedef struct {
    const Real *x, *received; /* `received` has the mirror tiles that other ranks hold */
    Couplings real, imaginary;
    const Real *diagonal_x, *diagonal_real, *diagonal_imaginary; /* the last two padded by WIDTH */
} Action;

/* The input of one part's sandwiches. x is NULL where the part is off. */
typedef struct { const Real *x, *ghosts; double weight; } Source;

typedef struct { void *data; int single; } Vector; /* of either precision */

typedef struct {
    const char *name;
    /* out = scale · 𝓛x, but for the mirror tiles of other ranks, which go to `outgoing`. */
    void (*product)(const Plan *plan, const Action *actions, int action_count,
                    const Source *sources, double scale, Real *out, Real *outgoing, Real *scratch);
    /* out = scale · Σ Kψ, for `count` panels of kets, each an imaginary and a real half. */
    void (*kets)(const Action *actions, int action_count, int64_t height, int64_t count,
                 double scale, Real *out);
    /* outs[i] = Σ_j weights[i][j] · ins[j]. An output may be one of the inputs. The double kernel
     * takes any mix of precisions. Returns the sum of the squares of the single inputs. */
    double (*combine)(const double *weights, const Vector *ins, int in_count, const Vector *outs,
                      int out_count, int64_t length);
    /* table[i][j] = ins[i] · ins[j], or with a stride above 1 an estimate from that share of the
     * entries. Here too the double kernel takes any mix. */
    void (*overlaps)(const Vector *ins, int count, int64_t length, int stride, double *table);
    /* For each (offset, slot, length): copy from the vector to the buffer, or add the other way. */
    void (*move_runs)(const int64_t *runs, int64_t count, Real *x, Real *buffer, int add_back);
} Kernel;

extern const Kernel kernel_baseline_64, kernel_avx2_64, kernel_avx512_64;
extern const Kernel kernel_baseline_32, kernel_avx2_32, kernel_avx512_32;

#endif
