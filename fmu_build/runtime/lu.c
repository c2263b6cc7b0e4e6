/* Sparse Gaussian elimination, column by column, with threshold pivoting.
 *
 * The method is Gilbert and Peierls's (Sparse Partial Pivoting in Time Proportional to Arithmetic
 * Operations): a search of the columns so far finds which of them the next one needs. Pivots are
 * chosen afresh each time, since a valve that shuts can make any entry zero, and so that the result
 * depends on nothing earlier. The order of the columns is fixed by backend/sparsity.py. */

#include "instance.h"

/* The planned pivot keeps the factors sparse, so it stays if it is this share of the best. */
static const double pivot_threshold = 0.01;

/* Where the rank is in doubt, an entry this small beside its row is what rounding left of zero. */
static const double rounded_zero = 1e-13;

enum { UNUSED = -1, WHOLE_ARRAYS = 8, REAL_ARRAYS = 4 };

INTERNAL bool allocate_factors(Factors *factors, size_t size) {
    size++;
    double *reals = calloc(size, REAL_ARRAYS * sizeof(double) + WHOLE_ARRAYS * sizeof(int));
    if (!reals) return false;
    int *wholes = (int *)(reals + REAL_ARRAYS * size);
    *factors = (Factors){.pivots = reals, .weights = reals + size, .column = reals + 2 * size,
                         .row_sizes = reals + 3 * size};
    int **arrays[WHOLE_ARRAYS] = {&factors->starts,  &factors->middles, &factors->pivot_rows,
                                  &factors->step_of, &factors->visited, &factors->reached,
                                  &factors->path,    &factors->cursors};
    for (int i = 0; i < WHOLE_ARRAYS; i++) *arrays[i] = wholes + i * size;
    return true;
}

INTERNAL void free_factors(Factors *factors) {
    free(factors->pivots);
    free(factors->entries);
}

static COLD bool enlarge(Factors *factors, int used, size_t needed) {
    FactorEntry *entries = malloc(2 * needed * sizeof *entries);
    if (!entries) return false;
    if (used) memcpy(entries, factors->entries, used * sizeof *entries);
    free(factors->entries);
    factors->entries = entries;
    factors->capacity = 2 * needed;
    return true;
}

/* Rows compete for the pivot on a common scale, or an equation in pascals would always beat one in
 * m3/s. A long row, such as a header's, would fill all those below it, so it counts for less by the
 * square of its length: the cost in Markowitz's rule. */
static void weigh_rows(const Pattern *pattern, const double *entries, const double *scales,
                       Factors *factors) {
    int *lengths = factors->cursors;
    for (int i = 0; i < pattern->size; i++) factors->row_sizes[i] = lengths[i] = 0;
    for (int k = 0; k < pattern->count; k++) {
        factors->row_sizes[pattern->rows[k]] += fabs(entries[k]) * scales[pattern->columns[k]];
        lengths[pattern->rows[k]]++;
    }
    for (int i = 0; i < pattern->size; i++) {
        factors->weights[i] = 1 / greater(factors->row_sizes[i] * square(lengths[i]), 1e-300);
    }
}

/* Depth first from a row, through the lower factor. Each row that this step fills is put before
 * `top` in `reached`, and so before those that it changes. Returns the new top. */
static int reach(Factors *factors, int first_row, int step, int top) {
    int depth = 0;
    factors->path[0] = first_row;
    while (depth >= 0) {
        const int row = factors->path[depth], earlier = factors->step_of[row];
        int *cursor = &factors->cursors[depth];
        if (factors->visited[row] != step) {
            factors->visited[row] = step;
            factors->column[row] = 0;
            *cursor = earlier == UNUSED ? 0 : factors->middles[earlier];
        }
        const int end = earlier == UNUSED ? 0 : factors->starts[earlier + 1];
        while (*cursor < end && factors->visited[factors->entries[*cursor].row] == step) ++*cursor;
        if (*cursor < end) {
            factors->path[++depth] = factors->entries[*cursor].row;
        } else {
            factors->reached[--top] = row;
            depth--;
        }
    }
    return top;
}

static void subtract_multiple(const Factors *factors, int from, int to, double multiple,
                              double *vector) {
    for (const FactorEntry *entry = factors->entries + from; from < to; from++, entry++) {
        vector[entry->row] -= entry->value * multiple;
    }
}

static int choose_pivot(const Factors *factors, const int *rows, int count, int planned) {
    int best = UNUSED;
    double best_merit = 0;
    for (int i = 0; i < count; i++) {
        const int row = rows[i];
        if (factors->step_of[row] != UNUSED) continue;
        double merit = fabs(factors->column[row]) * factors->weights[row];
        if (!is_finite(factors->column[row])) return UNUSED;
        if (row == planned) merit /= pivot_threshold;
        if (merit > best_merit) best = row, best_merit = merit;
    }
    return best;
}

/* Clears what rounding has left in the rows that could give a pivot. True if nothing else is. */
static COLD bool is_dependent(Factors *factors, const int *rows, int count, double scale) {
    bool dependent = true;
    for (int i = 0; i < count; i++) {
        if (factors->step_of[rows[i]] != UNUSED) continue;
        double *value = factors->column + rows[i];
        if (fabs(*value) * scale <= rounded_zero * factors->row_sizes[rows[i]]) *value = 0;
        dependent &= *value == 0;
    }
    return dependent;
}

/* Turns the column, whose nonzeros are in `rows`, into its parts of both factors. */
static bool eliminate(Factors *factors, int step, const int *rows, int count, int planned,
                      double scale) {
    int used = factors->starts[step];
    const size_t needed = (size_t)used + count;
    if (needed > factors->capacity && !enlarge(factors, used, needed)) return false;
    double *column = factors->column;
    for (int i = 0; i < count; i++) {
        const int row = rows[i], earlier = factors->step_of[row];
        if (earlier == UNUSED || column[row] == 0) continue;
        factors->entries[used++] = (FactorEntry){column[row], row};
        subtract_multiple(factors, factors->middles[earlier], factors->starts[earlier + 1],
                          column[row], column);
    }
    if (factors->may_be_singular && is_dependent(factors, rows, count, scale)) {
        /* An infinite pivot makes the unknown zero, whatever its row. */
        factors->pivot_rows[step] = 0;
        factors->pivots[step] = INFINITY;
        factors->is_singular = true;
        factors->middles[step] = factors->starts[step + 1] = factors->starts[step];
        return true;
    }
    const int pivot = choose_pivot(factors, rows, count, planned);
    if (pivot == UNUSED) return false;
    factors->step_of[pivot] = step;
    factors->pivot_rows[step] = pivot;
    factors->pivots[step] = column[pivot];
    factors->middles[step] = used;
    for (int i = 0; i < count; i++) {
        const int row = rows[i];
        if (factors->step_of[row] != UNUSED || column[row] == 0) continue;
        factors->entries[used++] = (FactorEntry){column[row] / column[pivot], row};
    }
    factors->starts[step + 1] = used;
    return true;
}

INTERNAL bool factorise(const Pattern *pattern, const double *entries, const double *scales,
                        Factors *factors) {
    const int size = pattern->size;
    if (size == 1 && !factors->may_be_singular) {
        /* Most loops are torn down to this. */
        factors->pivots[0] = pattern->count ? entries[0] : 0;
        return factors->pivots[0] != 0 && is_finite(factors->pivots[0]);
    }
    factors->is_singular = false;
    weigh_rows(pattern, entries, scales, factors);
    for (int i = 0; i < size; i++) factors->step_of[i] = factors->visited[i] = UNUSED;
    for (int step = 0; step < size; step++) {
        int top = size;
        for (int at = pattern->starts[step]; at < pattern->starts[step + 1]; at++) {
            const int k = pattern->by_step[at], row = pattern->rows[k];
            if (factors->visited[row] != step) top = reach(factors, row, step, top);
            factors->column[row] = entries[k];
        }
        const int planned = pattern->row_order[step];
        const double scale = scales[pattern->column_order[step]];
        if (!eliminate(factors, step, factors->reached + top, size - top, planned, scale)) {
            return false;
        }
    }
    return true;
}

INTERNAL void lu_solve(const Pattern *pattern, const Factors *factors, double *vector) {
    if (pattern->size == 1 && !factors->may_be_singular) {
        vector[0] /= factors->pivots[0];
        return;
    }
    double *side = memcpy(factors->column, vector, pattern->size * sizeof *vector);
    for (int step = 0; step < pattern->size; step++) {
        subtract_multiple(factors, factors->middles[step], factors->starts[step + 1],
                          side[factors->pivot_rows[step]], side);
    }
    for (int step = pattern->size - 1; step >= 0; step--) {
        const double value = side[factors->pivot_rows[step]] / factors->pivots[step];
        vector[pattern->column_order[step]] = value;
        subtract_multiple(factors, factors->starts[step], factors->middles[step], value, side);
    }
}

INTERNAL bool spare_rows_hold(const Pattern *pattern, const Factors *factors, double share) {
    for (int row = 0; row < pattern->size; row++) {
        /* Beside an infinite slope, as of a root at zero, any residual would seem small. */
        const double size = is_finite(factors->row_sizes[row]) ? factors->row_sizes[row] : 0;
        const bool holds = fabs(factors->column[row]) <= share * size;
        if (factors->step_of[row] == UNUSED && !holds) return false;
    }
    return true;
}
