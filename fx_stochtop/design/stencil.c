/* The filter's inner loop on a lattice, whose values lie in one long row. */
#include <stdint.h>

/* y = the sum of weight * x at each offset. Run r has the cells from starts[r] up to starts[r + 1]
 * of y, which follow each other in x too, from places[r] on. */
void add_stencil(int64_t runs, const int64_t *starts, const int64_t *places, int64_t terms,
                 const int64_t *offsets, const double *weights, const double *x, double *restrict y)
{
    for (int64_t run = 0; run < runs; run++)
        for (int64_t term = 0; term < terms; term++) {
            const double *given = x + places[run] + offsets[term], weight = weights[term];
            for (int64_t i = starts[run]; i < starts[run + 1]; i++)
                y[i] += weight * *given++;
        }
}
