/* The inner loops of multigrid. kernels.py compiles them for the processor at hand, with
 *   REAL     float or double,
 *   WIDTH    the unknowns per node,
 *   CORNERS  the nodes per cell,
 *   VECTORS  how many vectors x and y hold: a power of 2.
 * Each unknown has its values in all vectors side by side, so one instruction serves them all.
 * Sparse matrices are stored by rows: row i has the entries from starts[i] up to starts[i + 1].
 */
#include <stdint.h>
#include <string.h>

#define FOR(i, count) for (int64_t i = 0; i < (count); i++)
#define IN_ROW(k, starts, row) for (int64_t k = starts[row]; k < starts[row + 1]; k++)

typedef REAL simd __attribute__((vector_size(32)));
#if VECTORS > 1
typedef REAL values __attribute__((vector_size(VECTORS * sizeof(REAL)), aligned(sizeof(REAL))));
#else
typedef REAL values;
#endif

enum {
    BLOCK = WIDTH * WIDTH,
    SIZE = CORNERS * WIDTH, /* of a cell matrix */
    LANES = sizeof(simd) / sizeof(REAL),
    PARTS = (SIZE + LANES - 1) / LANES,     /* registers per column of a cell matrix */
    BATCH = PARTS > 6 ? 1 : PARTS > 3 ? 2 : 4, /* cells at once: their sums fill the registers */
};

/* y -= A x, where A is the sum over the cells of factor * matrix. */
void subtract_cells(int64_t cells, const int32_t *nodes, const REAL *factors, const REAL *matrix,
                    const REAL *x, REAL *restrict y)
{
    simd columns[SIZE][PARTS] = {0};
    FOR(j, cells ? SIZE : 0) memcpy(columns[j], matrix + j * SIZE, SIZE * sizeof(REAL));

    for (int64_t first = 0; first < cells; first += BATCH) {
        const int64_t count = cells - first < BATCH ? cells - first : BATCH;
        const int32_t *corners[BATCH];
        FOR(c, BATCH) corners[c] = nodes + (first + (c < count ? c : 0)) * CORNERS;

        FOR(v, VECTORS) {
            simd sums[BATCH][PARTS] = {0};
            FOR(a, CORNERS) FOR(j, WIDTH) FOR(c, BATCH) {
                const REAL given = x[(corners[c][a] * (int64_t)WIDTH + j) * VECTORS + v];
                FOR(p, PARTS) sums[c][p] += columns[a * WIDTH + j][p] * given;
            }
            union { simd parts[PARTS]; REAL entries[SIZE]; } forces[BATCH];
            FOR(c, BATCH) FOR(p, PARTS)
                forces[c].parts[p] = sums[c][p] * factors[first + (c < count ? c : 0)];
            FOR(c, count) FOR(a, CORNERS) {
                REAL *node = y + corners[c][a] * (int64_t)WIDTH * VECTORS + v;
                FOR(i, WIDTH) node[i * VECTORS] -= forces[c].entries[a * WIDTH + i];
            }
        }
    }
}

#if CORNERS == 4 || CORNERS == 8
/* A mirror turns the component across it, if the unknowns of a node form a vector. */
#define TURNED(i) (1 << WIDTH == CORNERS ? 1 << (i) : 0)
#define UNROLLED _Pragma("GCC unroll 8")

/* Walsh and Hadamard's transform: sums and differences along each axis. */
static inline void transform(values v[CORNERS][WIDTH])
{
    UNROLLED for (int axis = 1; axis < CORNERS; axis *= 2)
        UNROLLED FOR(a, CORNERS) if (!(a & axis)) UNROLLED FOR(i, WIDTH) {
            const values low = v[a][i], high = v[a | axis][i];
            v[a][i] = low + high, v[a | axis][i] = low - high;
        }
}

/* The same for a cell that is its own mirror image. Transformed, its matrix is a few blocks. */
void subtract_symmetric_cells(int64_t cells, const int32_t *nodes, const REAL *factors,
                              const REAL *blocks, const values *x, values *restrict y)
{
    FOR(cell, cells) {
        const int32_t *corners = nodes + cell * CORNERS;
        values v[CORNERS][WIDTH];
        UNROLLED FOR(a, CORNERS) FOR(i, WIDTH) v[a][i] = x[corners[a] * (int64_t)WIDTH + i];
        transform(v);
        UNROLLED FOR(b, CORNERS) {
            values sums[WIDTH] = {0};
            FOR(i, WIDTH) FOR(j, WIDTH)
                sums[i] += blocks[b * BLOCK + i * WIDTH + j] * v[b ^ TURNED(j)][j];
            FOR(i, WIDTH) v[b ^ TURNED(i)][i] = sums[i];
        }
        transform(v);
        UNROLLED FOR(a, CORNERS) FOR(i, WIDTH)
            y[corners[a] * (int64_t)WIDTH + i] -= factors[cell] * v[a][i];
    }
}
#endif

/* y -= A x, where each entry of A is a block that couples two nodes. */
void subtract_blocks(int64_t rows, const int32_t *starts, const int32_t *columns,
                     const REAL *blocks, const values *x, values *restrict y)
{
    FOR(row, rows) {
        values sums[WIDTH][WIDTH] = {0}; /* apart, so that no addition waits for another */
        IN_ROW(k, starts, row) FOR(i, WIDTH) FOR(j, WIDTH)
            sums[i][j] += blocks[k * BLOCK + i * WIDTH + j] * x[columns[k] * (int64_t)WIDTH + j];
        FOR(i, WIDTH) FOR(j, WIDTH) y[row * WIDTH + i] -= sums[i][j];
    }
}

/* y += P x, where each entry of P is one weight for all unknowns of a node. */
void add_interpolated(int64_t rows, const int32_t *starts, const int32_t *columns,
                      const REAL *weights, const values *x, values *restrict y)
{
    FOR(row, rows) {
        values sums[WIDTH] = {0};
        IN_ROW(k, starts, row) FOR(i, WIDTH)
            sums[i] += weights[k] * x[columns[k] * (int64_t)WIDTH + i];
        FOR(i, WIDTH) y[row * WIDTH + i] += sums[i];
    }
}

/* y += Pᵀx. */
void add_restricted(int64_t rows, const int32_t *starts, const int32_t *columns,
                    const REAL *weights, const values *x, values *restrict y)
{
    FOR(row, rows) IN_ROW(k, starts, row) FOR(i, WIDTH)
        y[columns[k] * (int64_t)WIDTH + i] += weights[k] * x[row * WIDTH + i];
}

/* x = D x, for a diagonal D. */
void scale(int64_t unknowns, const REAL *diagonal, values *restrict x)
{
    FOR(i, unknowns) x[i] *= diagonal[i];
}

/* The product of each vector in x with its partner in y. */
void dots(int64_t unknowns, const values *x, const values *y, values *restrict products)
{
    values sums[LANES] = {0};
    FOR(i, unknowns / LANES) FOR(k, LANES) sums[k] += x[i * LANES + k] * y[i * LANES + k];
    FOR(k, unknowns % LANES) sums[k] += x[unknowns - 1 - k] * y[unknowns - 1 - k];
    FOR(k, LANES) *products += sums[k];
}

/* Each cell's matrix is a sum of factor * table[kind]. `slots` say which blocks it is added to. */
void assemble(int64_t cells, const int32_t *starts, const int32_t *kinds, const REAL *factors,
              const REAL *table, const int32_t *slots, REAL *restrict blocks)
{
    FOR(cell, cells) {
        REAL matrix[SIZE * SIZE] = {0};
        IN_ROW(k, starts, cell) FOR(e, SIZE * SIZE)
            matrix[e] += factors[k] * table[kinds[k] * (int64_t)SIZE * SIZE + e];
        FOR(a, CORNERS) FOR(b, CORNERS) {
            REAL *block = blocks + slots[(cell * CORNERS + a) * CORNERS + b] * (int64_t)BLOCK;
            FOR(i, WIDTH) FOR(j, WIDTH)
                block[i * WIDTH + j] += matrix[(a * WIDTH + i) * SIZE + b * WIDTH + j];
        }
    }
}

/* C += R A P, for matrices of blocks A and C, and of weights R and P. `slots` is scratch. */
void add_product(int64_t rows, int32_t *restrict slots,
                 const int32_t *r_starts, const int32_t *r_columns, const REAL *r,
                 const int32_t *a_starts, const int32_t *a_columns, const REAL *a,
                 const int32_t *p_starts, const int32_t *p_columns, const REAL *p,
                 const int32_t *c_starts, const int32_t *c_columns, REAL *restrict c)
{
    FOR(row, rows) {
        IN_ROW(k, c_starts, row) slots[c_columns[k]] = k;
        IN_ROW(i, r_starts, row) IN_ROW(j, a_starts, r_columns[i]) IN_ROW(k, p_starts, a_columns[j]) {
            REAL *block = c + slots[p_columns[k]] * (int64_t)BLOCK;
            FOR(e, BLOCK) block[e] += r[i] * p[k] * a[j * BLOCK + e];
        }
    }
}
