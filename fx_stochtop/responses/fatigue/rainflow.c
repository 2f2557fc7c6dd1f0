/* Rainflow counting of the signed von Mises stress at many places, with Miner's sum and its gradient.

   At a place, the stress at time t is the vector v(t) = Σ_k a[k][t] V[.][k]. Its last entry is the
   trace, and the length of the others is the von Mises stress. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define ENTRIES 7
#define CHUNK 256          /* times, which stay in the cache */
#define LEAST_GOODMAN 1e-3 /* of 1 - mean / ultimate */

typedef struct {
    double slope, inverse_ultimate;
} Law;

/* The turning points of a signal, and what their cycles add up to */
typedef struct {
    int64_t *times;
    double *values, *d_values;
    const double *weights; /* of each time, or none */
    double *shares;        /* of each time in the damage, or none */
    double damage;
} Count;

/* Signed squares have the same turning points as the stress, and need no root. */
static void signed_squares(int64_t states, int64_t times, const double *restrict a,
                           const double *restrict V, double *restrict signal)
{
    for (int64_t first = 0; first < times; first += CHUNK) {
        const int64_t size = times - first < CHUNK ? times - first : CHUNK;
        double v[ENTRIES][CHUNK];
        for (int i = 0; i < ENTRIES; i++)
            for (int64_t t = 0; t < size; t++) v[i][t] = V[i * states] * a[first + t];
        for (int64_t k = 1; k < states; k++)
            for (int64_t t = 0; t < size; t++)
                for (int i = 0; i < ENTRIES; i++) v[i][t] += V[i * states + k] * a[k * times + first + t];
        for (int64_t t = 0; t < size; t++) {
            double square = 0;
            for (int i = 0; i < ENTRIES - 1; i++) square += v[i][t] * v[i][t];
            signal[first + t] = v[ENTRIES - 1][t] < 0 ? -square : square;
        }
    }
}

/* Both ends count as such. */
static int64_t turning_points(int64_t times, const double *restrict signal, int64_t *restrict found)
{
    int64_t last = 0, way = 0;
    found[0] = 0;
    for (int64_t t = 1; t < times; t++) {
        const int64_t step = (signal[t] > signal[t - 1]) - (signal[t] < signal[t - 1]);
        last += (step != 0) & (step != way);
        way = step ? step : way;
        found[last] = t;
    }
    return last + 1;
}

static inline double power(double base, double exponent)
{
    if (exponent != (int)exponent) return exp(exponent * log(base));
    double product = 1;
    for (int n = (int)exponent; n; n >>= 1, base *= base) product *= n & 1 ? base : 1;
    return product;
}

static inline void add_cycle(Count *count, Law law, int64_t i, int64_t j, double cycles)
{
    const double range = count->values[i] - count->values[j];
    const double mean = (count->values[i] + count->values[j]) / 2;
    const double goodman = 1 - (mean > 0 ? mean * law.inverse_ultimate : 0);
    const double divisor = goodman > LEAST_GOODMAN ? goodman : LEAST_GOODMAN;
    if (count->weights) {
        const double first = count->weights[count->times[i]], second = count->weights[count->times[j]];
        cycles *= first < second ? first : second;
    }
    const double damage = cycles * power(fabs(range) / (2 * divisor), law.slope);
    if (damage == 0) return;
    const double d_mean = mean > 0 && goodman > LEAST_GOODMAN ? law.inverse_ultimate / (2 * goodman) : 0;
    count->damage += damage;
    count->d_values[i] += damage * (d_mean + 1 / range);
    count->d_values[j] += damage * (d_mean - 1 / range);
    if (count->shares) {
        count->shares[count->times[i]] += damage / 2;
        count->shares[count->times[j]] += damage / 2;
    }
}

/* By the four-point rule. What is left counts half, which gives the counts of ASTM E1049. */
static void rainflow(Count *count, Law law, int64_t points, int64_t *stack)
{
    const double *s = count->values;
    int64_t n = 0;
    for (int64_t point = 0; point < points; point++) {
        for (stack[n++] = point; n >= 4; n -= 2) {
            const int64_t i = stack[n - 3], j = stack[n - 2];
            const double inner = fabs(s[i] - s[j]);
            if (inner > fabs(s[stack[n - 4]] - s[i]) || inner > fabs(s[j] - s[point])) break;
            add_cycle(count, law, i, j, 1);
            stack[n - 3] = point;
        }
    }
    for (int64_t i = 1; i < n; i++) add_cycle(count, law, stack[i - 1], stack[i], 0.5);
}

/* The stress σ has dσ = v·dv / σ, so a sum of factor × σ dσ over times is V·dV Σ factor a aᵀ. */
static inline void add_moments(int64_t states, int64_t times, const double *restrict a, double factor,
                               double *restrict moments)
{
    for (int64_t k = 0; k < states; k++)
        for (int64_t l = 0; l <= k; l++) moments[k * states + l] += factor * a[k * times] * a[l * times];
}

/* For each place, the amplitude of the one cycle that does the damage of them all.

   weights, shares and d_V may be null. The last two must start at 0, and shares has a row for each
   place. The two work arrays have 3 and 2 entries for each time. */
void amplitudes(int64_t places, int64_t states, int64_t times, const double *a, const double *V,
                const double *weights, double slope, double inverse_ultimate, double *work,
                int64_t *indices, double *shares, double *d_V, double *result)
{
    for (int64_t place = 0; place < places; place++, V += ENTRIES * states) {
        Count count = {indices, work + times, work + 2 * times, weights, shares ? shares + place * times : 0, 0};
        signed_squares(states, times, a, V, work);
        const int64_t points = turning_points(times, work, count.times);

        /* Stresses are shares of the peak, so that no power overflows. */
        double peak = 1e-150;
        for (int64_t i = 0; i < points; i++) {
            const double square = work[count.times[i]], size = sqrt(fabs(square));
            count.values[i] = copysign(size, square);
            peak = size > peak ? size : peak;
        }
        for (int64_t i = 0; i < points; i++) count.values[i] *= 1 / peak;
        memset(count.d_values, 0, points * sizeof(double));
        rainflow(&count, (Law){slope, inverse_ultimate * peak}, points, indices + times);
        result[place] = peak * pow(count.damage, 1 / slope);
        if (!d_V || count.damage == 0) continue;

        double moments[states * states];
        memset(moments, 0, sizeof moments);
        for (int64_t i = 0; i < points; i++)
            if (count.values[i] != 0)
                add_moments(states, times, a + count.times[i], count.d_values[i] / count.values[i], moments);
        const double factor = result[place] / count.damage / (peak * peak);
        for (int i = 0; i < ENTRIES - 1; i++)
            for (int64_t k = 0; k < states; k++)
                for (int64_t l = 0; l < states; l++)
                    d_V[(place * ENTRIES + i) * states + k] +=
                        factor * V[i * states + l] * moments[k > l ? k * states + l : l * states + k];
    }
}
