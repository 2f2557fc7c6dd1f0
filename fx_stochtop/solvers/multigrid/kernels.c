/* The inner loops of multigrid. kernels.py compiles them for the processor at hand, with
 *   REAL     float or double,
 *   WIDTH    the unknowns per node,
 *   CORNERS  the nodes per cell.
 * x and y hold `vectors` vectors each, one after the other. Sparse matrices are stored by rows:
 * row i has the entries from starts[i] up to starts[i + 1].
 */
#include <stdint.h>
#include <string.h>

#define FOR(i, count) for (int64_t i = 0; i < (count); i++)
#define IN_ROW(k, starts, row) for (int64_t k = starts[row]; k < starts[row + 1]; k++)

typedef REAL simd __attribute__((vector_size(32)));

enum {
    BLOCK = WIDTH * WIDTH,
    SIZE = CORNERS * WIDTH, /* of a cell matrix */
    LANES = sizeof(simd) / sizeof(REAL),
    PARTS = (SIZE + LANES - 1) / LANES,     /* registers per column of a cell matrix */
    BATCH = PARTS > 6 ? 1 : PARTS > 3 ? 2 : 4, /* cells at once: their sums fill the registers */
};

/* y -= A x, where A is the sum over the cells of factor * matrix. */
void subtract_cells(int64_t cells, const int32_t *nodes, const REAL *factors, const REAL *matrix,
                    int64_t vectors, int64_t length, const REAL *x, REAL *restrict y)
{
    simd columns[SIZE][PARTS] = {0};
    FOR(j, cells ? SIZE : 0) memcpy(columns[j], matrix + j * SIZE, SIZE * sizeof(REAL));

    for (int64_t first = 0; first < cells; first += BATCH) {
        const int64_t count = cells - first < BATCH ? cells - first : BATCH;
        const int32_t *corners[BATCH];
        FOR(c, BATCH) corners[c] = nodes + (first + (c < count ? c : 0)) * CORNERS;

        FOR(v, vectors) {
            simd sums[BATCH][PARTS] = {0};
            FOR(a, CORNERS) FOR(j, WIDTH) FOR(c, BATCH) {
                const REAL given = x[v * length + corners[c][a] * (int64_t)WIDTH + j];
                FOR(p, PARTS) sums[c][p] += columns[a * WIDTH + j][p] * given;
            }
            union { simd parts[PARTS]; REAL entries[SIZE]; } forces[BATCH];
            FOR(c, BATCH) FOR(p, PARTS)
                forces[c].parts[p] = sums[c][p] * factors[first + (c < count ? c : 0)];
            FOR(c, count) FOR(a, CORNERS) {
                REAL *node = y + v * length + corners[c][a] * (int64_t)WIDTH;
                FOR(i, WIDTH) node[i] -= forces[c].entries[a * WIDTH + i];
            }
        }
    }
}

/* y -= A x, where each entry of A is a block that couples two nodes. */
void subtract_blocks(int64_t rows, const int32_t *starts, const int32_t *columns,
                     const REAL *blocks, int64_t vectors, const REAL *x, REAL *restrict y)
{
    FOR(row, rows) FOR(v, vectors) {
        REAL sums[WIDTH][WIDTH] = {0}; /* apart, so that no addition waits for another */
        IN_ROW(k, starts, row) FOR(i, WIDTH) FOR(j, WIDTH)
            sums[i][j] += blocks[k * BLOCK + i * WIDTH + j] * x[(v * rows + columns[k]) * WIDTH + j];
        FOR(i, WIDTH) FOR(j, WIDTH) y[(v * rows + row) * WIDTH + i] -= sums[i][j];
    }
}

/* y += P x, where each entry of P is one weight for all unknowns of a node. */
void add_weighted(int64_t rows, int64_t sources, const int32_t *starts, const int32_t *columns,
                  const REAL *weights, int64_t vectors, const REAL *x, REAL *restrict y)
{
    FOR(v, vectors) FOR(row, rows) {
        REAL sums[WIDTH] = {0};
        IN_ROW(k, starts, row) FOR(i, WIDTH)
            sums[i] += weights[k] * x[(v * sources + columns[k]) * WIDTH + i];
        FOR(i, WIDTH) y[(v * rows + row) * WIDTH + i] += sums[i];
    }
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
