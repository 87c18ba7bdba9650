/* The loops of the kernel. meson compiles this file once for each instruction set.
 *
 * With Y = Xᵀ and K = Kr + i Ki, the map ρ ↦ Kρ + ρK† is (Kr X + Ki Y) + (Kr Y − Ki X)ᵀ, and the
 * jumps add sandwiches A X Bᵀ to either bracket. So every operation works on whole rows of one
 * panel, which stays in cache, and each tile of the result is written twice: once from its own
 * panel (`straight`) and once from its mirror image's (`flipped`). */
#include "simd.h"

#define AHEAD 4
#define TILE (WIDTH * WIDTH)
#define ALIGNED __attribute__((aligned(64)))

INLINE int64_t tile_height(const Panel *panel, int64_t top)
{
    return panel->height - top < WIDTH ? panel->height - top : WIDTH;
}

INLINE void prefetch_rows(const double *from, int rows)
{
    for (int i = 0; i < rows * WIDTH; i += 8)
        __builtin_prefetch(from + i, 0, 2);
}

/* The row two tiles further down. That may be past the panel, which a prefetch does not mind. */
INLINE void prefetch_below(const double *row)
{
    prefetch_rows((const double *)((uintptr_t)row + 2 * TILE * sizeof(double)), 1);
}

/* Copy rows of `width` numbers into rows of WIDTH. */
INLINE void widen(const double *from, int64_t rows, int64_t width, double *to)
{
    for (int64_t i = 0; i < rows; i++)
        load_row(from + i * width, width, (Vec *)(to + i * WIDTH));
}

INLINE void write_tile(const double *from, double scale, int64_t rows, int64_t width, double *to,
                       int add)
{
    if (width == WIDTH) {
        for (int64_t i = 0; i < rows * PARTS; i++)
            put(to, i, scale * AT(from, i), add);
        return;
    }
    for (int64_t i = 0; i < rows; i++) {
        Vec v[PARTS];
        load_row(to + i * width, add ? width : 0, v);
        EACH_PART(p) v[p] += scale * AT(from + i * WIDTH, p);
        store_row(to + i * width, width, v);
    }
}

INLINE const double *mirror_tile(const Action *action, int64_t mirror)
{
    return mirror < 0 ? action->received + ~mirror : action->x + mirror;
}

/* The same panel of Y = Xᵀ, from the mirror tiles. */
static void transpose_panel(const Plan *plan, const Panel *panel, const Action *action, double *y)
{
    const int64_t *mirrors = plan->mirrors + panel->first_tile;
    for (int64_t top = 0; top < panel->height; top += WIDTH, mirrors++) {
        const double *from = mirror_tile(action, mirrors[0]);
        int64_t rows = tile_height(panel, top);
        if (rows == WIDTH && panel->width == WIDTH) {
            transpose_tile(from, 1, y + top * WIDTH, 0);
        } else {
            double padded[TILE] ALIGNED = {0};
            widen(from, panel->width, rows, padded);
            transpose_tile(padded, 1, y + top * WIDTH, 0);
        }
    }
}

/* The compiler must keep this address in a register: indexed operands cost an extra micro-op. */
INLINE const double *pinned(const double *address)
{
    __asm__("" : "+r"(address));
    return address;
}

/* a += Kr x + Ki y and b += Kr y − Ki x, for one row of K. */
INLINE void add_row(Csr real, Csr imaginary, int64_t row, const double *x, const double *y,
                    Vec a[PARTS], Vec b[PARTS])
{
    if (real.couplings) {
        const Coupling *end = real.couplings + real.starts[row + 1];
        for (const Coupling *c = real.couplings + real.starts[row]; c < end; c++) {
            const double *from_x = pinned(x + c->offset), *from_y = pinned(y + c->offset);
            EACH_PART(p) {
                a[p] += c->value * AT(from_x, p);
                b[p] += c->value * AT(from_y, p);
            }
        }
    }
    if (imaginary.couplings) {
        const Coupling *end = imaginary.couplings + imaginary.starts[row + 1];
        for (const Coupling *c = imaginary.couplings + imaginary.starts[row]; c < end; c++) {
            const double *from_x = pinned(x + c->offset), *from_y = pinned(y + c->offset);
            EACH_PART(p) {
                a[p] += c->value * AT(from_y, p);
                b[p] -= c->value * AT(from_x, p);
            }
        }
    }
}

/* `ahead` holds tiles that are wanted soon: fetching them a row at a time hides the wait. */
INLINE void add_action(const Action *shared, const Panel *panel, int64_t top, const double *x,
                       const double *y, double *straight, double *flipped, int first,
                       const double *const ahead[AHEAD])
{
    const Action action = *shared; /* a copy cannot alias the stores below */
    const int64_t first_row = panel->first_row + top, rows = tile_height(panel, top);
    const int64_t width = panel->width, own = panel->offset + top * width;
    Vec column_real[PARTS] = {0}, column_imaginary[PARTS] = {0};
    if (action.diagonal_x)
        EACH_PART(p) {
            column_real[p] = AT(action.diagonal_real + panel->first_column, p);
            column_imaginary[p] = AT(action.diagonal_imaginary + panel->first_column, p);
        }
    for (int64_t i = 0; i < rows; i++) {
        Vec a[PARTS] = {0}, b[PARTS] = {0}, v[PARTS];
        if (first)
            UNROLLED for (int j = 0; j < AHEAD; j++) prefetch_rows(ahead[j] + i * WIDTH, 1);
        add_row(action.real, action.imaginary, first_row + i, x, y, a, b);
        if (action.diagonal_x) {
            prefetch_below(action.diagonal_x + own + i * width);
            if (width == WIDTH)
                EACH_PART(p) v[p] = AT(action.diagonal_x + own + i * WIDTH, p);
            else
                load_row(action.diagonal_x + own + i * width, width, v);
            EACH_PART(p) {
                a[p] += (column_real[p] + action.diagonal_real[first_row + i]) * v[p];
                b[p] += (column_imaginary[p] - action.diagonal_imaginary[first_row + i]) * v[p];
            }
        }
        EACH_PART(p) {
            put(straight + i * WIDTH, p, a[p], !first);
            put(flipped + i * WIDTH, p, b[p], !first);
        }
    }
}

INLINE const double *source_panel(const Source *source, const Link *link)
{
    return link->source < 0 ? source->ghosts + ~link->source : source->x + link->source;
}

/* One tile of A · (one layer of X Bᵀ). */
INLINE void add_direct_link(const Plan *plan, const Link *link, const Source *source, int64_t band,
                            double *to)
{
    const int64_t *range = plan->entry_starts + link->sandwich * plan->band_count + band;
    const Entry *entry = plan->entries + range[0], *end = plan->entries + range[1];
    if (entry == end)
        return;
    const Layer *layer = plan->layers + link->layer;
    const double *x = source_panel(source, link);
    const int64_t width = link->source_width;
    Vec weight[PARTS];
    EACH_PART(p) weight[p] = source->weight * AT(layer->weight, p);
    if (link->aligned) {
        for (; entry < end; entry++) {
            const Entry e = *entry;
            const double *from = x + (int64_t)e.column * WIDTH;
            prefetch_below(from);
            EACH_PART(p) AT(to + e.row * WIDTH, p) += e.value * weight[p] * AT(from, p);
        }
        return;
    }
    int64_t lanes[WIDTH];
    memcpy(lanes, layer->lane, sizeof lanes);
    for (; entry < end; entry++) {
        const Entry e = *entry;
        Vec v[PARTS];
        prefetch_below(x + e.column * width);
        gather_row(x + e.column * width, width, lanes, v);
        EACH_PART(p) AT(to + e.row * WIDTH, p) += e.value * weight[p] * v[p];
    }
}

/* A whole panel of A · (X Bᵀ) in two stages, which is cheaper when both have many entries a row.
 * Takes the links from `link` to `end`, which are the layers of one sandwich. */
static void add_staged_links(const Plan *plan, const Panel *panel, const Link *link,
                             const Link *end, const Source *source, double *stage, double *to)
{
    for (int64_t top = 0; top < link->source_height; top += WIDTH) {
        int64_t stop = top + WIDTH < link->source_height ? top + WIDTH : link->source_height;
        memset(stage + top * WIDTH, 0, sizeof(double) * TILE);
        for (const Link *l = link; l < end; l++) {
            const Layer layer = plan->layers[l->layer];
            const double *x = source_panel(source, l);
            const int64_t width = l->source_width, aligned = l->aligned;
            for (int64_t i = top; i < stop; i++) {
                Vec v[PARTS];
                if (aligned)
                    EACH_PART(p) v[p] = AT(x + i * WIDTH, p);
                else
                    gather_row(x + i * width, width, layer.lane, v);
                EACH_PART(p) AT(stage + i * WIDTH, p) += AT(layer.weight, p) * v[p];
            }
        }
    }
    const int64_t *range = plan->entry_starts + link->sandwich * plan->band_count + panel->first_band;
    const double weight = source->weight;
    for (int64_t top = 0; top < panel->height; top += WIDTH, range++)
        for (int64_t k = range[0], stop = range[1]; k < stop; k++) {
            const Entry e = plan->entries[k];
            const double *from = stage + (int64_t)e.column * WIDTH;
            EACH_PART(p) AT(to + (top + e.row) * WIDTH, p) += weight * e.value * AT(from, p);
        }
}

/* Sum the staged sandwiches into sums[0] (straight) and sums[1] (flipped); note which are used. */
static void stage_sandwiches(const Plan *plan, const Panel *panel, const Source *sources,
                             double *stage, double *const sums[2], int used[2])
{
    const Link *link = plan->links + panel->first_link;
    const Link *last = plan->links + panel->first_direct_link;
    while (link < last) {
        const Link *end = link;
        while (end < last && end->sandwich == link->sandwich)
            end++;
        if (sources[link->part].x) {
            double *sum = sums[link->transposed];
            if (!used[link->transposed]++)
                memset(sum, 0, sizeof(double) * WIDTH * (size_t)(panel->height + WIDTH));
            add_staged_links(plan, panel, link, end, sources + link->part, stage, sum);
        }
        link = end;
    }
}

/* What to fetch while a full tile is computed: the two tiles that it writes, and the same tile of
 * the next panel with its mirror image. */
INLINE void look_ahead(const Plan *plan, const Panel *panel, const Action *action, int64_t top,
                       const double *own, const double *image, const double *ahead[AHEAD])
{
    const Panel *next = panel + 1;
    ahead[0] = own;
    ahead[1] = image;
    if (action->x && next < plan->panels + plan->panel_count && next->width == WIDTH
        && top + WIDTH <= next->height) {
        ahead[2] = action->x + next->offset + top * WIDTH;
        ahead[3] = mirror_tile(action, plan->mirrors[next->first_tile + top / WIDTH]);
    }
}

static void product(const Plan *plan, const Action *actions, int action_count,
                    const Source *sources, double scale, double *out, double *outgoing,
                    double *scratch)
{
    const int64_t room = (plan->tallest + WIDTH) * WIDTH;
    double *const sums[2] = {scratch + room, scratch + 2 * room};
    double *const packed = scratch + SCRATCH_PANELS_BESIDE_ACTIONS * room;
    const double *xs[action_count + 1];
    double tiles[2][TILE] ALIGNED = {{0}};

    for (const Panel *panel = plan->panels; panel < plan->panels + plan->panel_count; panel++) {
        const int64_t width = panel->width, *mirrors = plan->mirrors + panel->first_tile;
        int used[2] = {0, 0};
        stage_sandwiches(plan, panel, sources, scratch, sums, used);
        for (int k = 0; k < action_count; k++) {
            double *x = packed + 2 * k * room;
            xs[k] = NULL;
            if (!actions[k].x)
                continue;
            xs[k] = actions[k].x + panel->offset;
            /* Rows that straddle cache lines would cost double each time K reads them. */
            if (width < WIDTH || (uintptr_t)xs[k] % (8 * LANES)) {
                widen(xs[k], panel->height, width, x);
                xs[k] = x;
            }
            transpose_panel(plan, panel, actions + k, x + room);
        }
        for (int64_t top = 0, band = panel->first_band; top < panel->height; top += WIDTH, band++) {
            const int64_t rows = tile_height(panel, top), own = panel->offset + top * width;
            const int64_t mirror = *mirrors++;
            double *image = mirror < 0 ? outgoing + ~mirror : out + mirror;
            const int full = rows == WIDTH && width == WIDTH;
            const double *ahead[AHEAD] = {tiles[0], tiles[0], tiles[0], tiles[0]};

            if (!action_count)
                memset(tiles, 0, sizeof tiles);
            else if (full)
                look_ahead(plan, panel, actions, top, out + own, image, ahead);
            for (int k = 0; k < action_count; k++) {
                const double *y = packed + (2 * k + 1) * room;
                if (k == 0)
                    add_action(actions, panel, top, xs[0], y, tiles[0], tiles[1], 1, ahead);
                else
                    add_action(actions + k, panel, top, xs[k], y, tiles[0], tiles[1], 0, ahead);
            }
            for (int64_t l = panel->first_direct_link; l < panel->end_link; l++) {
                const Link *link = plan->links + l;
                if (sources[link->part].x)
                    add_direct_link(plan, link, sources + link->part, band, tiles[link->transposed]);
            }
            for (int side = 0; side < 2; side++)
                if (used[side])
                    write_tile(sums[side] + top * WIDTH, 1, rows, WIDTH, tiles[side], 1);

            /* Of two mirror images, the first in memory sets both tiles; the second adds. */
            const int add_image = mirror >= 0 && mirror <= own;
            write_tile(tiles[0], scale, rows, width, out + own, mirror >= 0 && mirror < own);
            if (full && add_image) {
                transpose_tile(tiles[1], scale, image, 1);
            } else if (full) {
                transpose_tile(tiles[1], scale, image, 0);
            } else {
                transpose_tile(tiles[1], scale, tiles[0], 0);
                write_tile(tiles[0], 1, width, rows, image, add_image);
            }
        }
    }
}

static void kets(const Action *actions, int action_count, int64_t height, int64_t count,
                 double scale, double *out)
{
    const int64_t half = height * WIDTH;
    for (int64_t at = 0; at < 2 * half * count; at += 2 * half)
        for (int64_t row = 0; row < height; row++) {
            Vec a[PARTS] = {0}, b[PARTS] = {0};
            for (int k = 0; k < action_count; k++)
                add_row(actions[k].real, actions[k].imaginary, row, actions[k].x + at,
                        actions[k].x + at + half, a, b);
            EACH_PART(p) {
                AT(out + at + row * WIDTH, p) = scale * a[p];
                AT(out + at + half + row * WIDTH, p) = scale * b[p];
            }
        }
}

INLINE void combine_fixed(const double *weights, const double *const *ins, int in_count,
                          double *const *outs, const int out_count, int64_t length)
{
    int64_t at = 0;
    for (; at + 2 * LANES <= length; at += 2 * LANES) {
        Vec sums[MOST_COMBINED][2] = {0};
        for (int j = 0; j < in_count; j++) {
            Vec low = AT(ins[j] + at, 0), high = AT(ins[j] + at, 1);
            UNROLLED for (int i = 0; i < out_count; i++) {
                sums[i][0] += weights[i * in_count + j] * low;
                sums[i][1] += weights[i * in_count + j] * high;
            }
        }
        UNROLLED for (int i = 0; i < out_count; i++) {
            AT(outs[i] + at, 0) = sums[i][0];
            AT(outs[i] + at, 1) = sums[i][1];
        }
    }
    for (; at < length; at++) {
        double sums[MOST_COMBINED] = {0};
        for (int i = 0; i < out_count; i++)
            for (int j = 0; j < in_count; j++)
                sums[i] += weights[i * in_count + j] * ins[j][at];
        for (int i = 0; i < out_count; i++)
            outs[i][at] = sums[i];
    }
}

static void combine(const double *weights, const double *const *ins, int in_count,
                    double *const *outs, int out_count, int64_t length)
{
    /* A constant count lets the sums live in registers. */
#define CASE(n) case n: combine_fixed(weights, ins, in_count, outs, n, length); break;
    switch (out_count) { CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) }
}

#define QUOTED(word) #word
#define NAME_OF(word) QUOTED(word)
#define JOINED(a, b) a##b
#define KERNEL_OF(target) JOINED(kernel_, target)

const Kernel KERNEL_OF(TARGET) = {NAME_OF(TARGET), product, kets, combine};
