/* Newton's method with damping, for an algebraic loop.
 *
 * Progress is judged by the size of the next correction and not of the residuals, whose units are
 * arbitrary: the natural monotonicity test of Deuflhard (Newton Methods for Nonlinear Problems,
 * 3.3). So pressures of 1e5 may stand beside flows of 1e-3. The Jacobian is exact, and new at each
 * iteration: it comes with the residuals, and the last solution is mostly one iteration away. */

#include "instance.h"

/* At a double root, as of q * abs(q) = 0, each iteration only halves the distance. */
enum { MOST_ITERATIONS = 200 };

/* Beyond these, it is the solution itself that has no slope, and each step only returns there. */
enum { MOST_RETREATS = 12 };

/* Below this share of the unknowns, a correction that no longer shrinks is taken for rounding. */
static const double perhaps_rounding = 1e-7;
/* Of an unknown's size and nominal value: the most that is put down to rounding, given evidence. */
static const double most_rounding = 1e-5;

/* The correction that the factorised Jacobian gives for the present residuals. */
static void correct(Instance *m, const AlgebraicLoop *loop, double *correction) {
    for (int i = 0; i < loop->pattern.size; i++) correction[i] = -m->v[loop->residuals + i];
    lu_solve(&loop->pattern, &m->loop_factors, correction);
}

INTERNAL bool linearise_loop(Instance *m, const AlgebraicLoop *loop, double *correction) {
    for (int i = 0; i < loop->pattern.size; i++) {
        m->loop_scales[i] = fabs(m->v[loop->unknowns[i]]) + loop->nominals[i];
    }
    if (!factorise(&loop->pattern, m->v + loop->entries, m->loop_scales, &m->loop_factors)) {
        return false;
    }
    correct(m, loop, correction);
    bool sound = true;
    for (int i = 0; i < loop->pattern.size; i++) sound &= is_finite(correction[i]);
    return sound;
}

static bool residuals_vanish(const Instance *m, const AlgebraicLoop *loop) {
    for (int i = 0; i < loop->pattern.size; i++) {
        if (m->v[loop->residuals + i] != 0) return false;
    }
    return true;
}

static void move_unknowns(Instance *m, const AlgebraicLoop *loop, const double *from,
                          const double *correction, double share) {
    for (int i = 0; i < loop->pattern.size; i++) {
        m->v[loop->unknowns[i]] = from[i] + share * correction[i];
    }
}

/* Each unknown counts relative to its size, down to 1e-4 of its nominal value. */
static double scaled_product(const AlgebraicLoop *loop, const double *at, const double *a,
                             const double *b) {
    double sum = 0;
    for (int i = 0; i < loop->pattern.size; i++) {
        sum += a[i] * b[i] / square(fabs(at[i]) + 1e-4 * loop->nominals[i]);
    }
    return sum;
}

/* Moves by as much of the correction as brings the solution nearer; false if none does. The next
 * correction must shrink by a quarter of the share taken, or at least not grow if the solution is
 * still ahead. The share falls by halves, and from 0.001 on by tenths, since a slope of nearly zero
 * asks for a correction that is out by many powers of ten. */
static bool damp(Instance *m, const AlgebraicLoop *loop, const double *from,
                 const double *correction, double most_share, double least_share) {
    double *next = m->loop_vectors + 3 * loop->pattern.size;
    const double before = scaled_product(loop, from, correction, correction);
    for (double share = most_share; share >= least_share; share *= share > 1e-3 ? 0.5 : 0.1) {
        move_unknowns(m, loop, from, correction, share);
        loop->equations(m, m->v);
        correct(m, loop, next);
        const double after = scaled_product(loop, from, next, next);
        const bool fell_short = scaled_product(loop, from, next, correction) > 0;
        if (after < square(1 - share / 4) * before || (fell_short && after <= before)) return true;
    }
    return false;
}

/* A flow between two nearly equal pressures is known only as finely as they are rounded, so its
 * residual is a staircase. That shows where a short move, either way, leaves the slope as it is and
 * yet is far from what that foretells. A kink or a jump would spoil one side only. */
static COLD bool is_rounding(Instance *m, const AlgebraicLoop *loop, const double *from,
                             const double *correction) {
    const int count = loop->pattern.size;
    double *next = m->loop_vectors + 3 * count;
    for (int i = 0; i < count; i++) {
        if (fabs(correction[i]) > most_rounding * (fabs(from[i]) + loop->nominals[i])) return false;
    }
    const double whole = scaled_product(loop, from, correction, correction), share = 0.02;
    bool rough = true;
    for (int side = -1; side <= 1 && rough; side += 2) {
        move_unknowns(m, loop, from, correction, side * share);
        loop->equations(m, m->v);
        correct(m, loop, next);
        const double left = scaled_product(loop, from, next, correction) / whole;
        rough = fabs(1 - side * share - left) > share / 2 && linearise_loop(m, loop, next) &&
                fabs(scaled_product(loop, from, next, correction) / whole - left) < share / 10;
    }
    move_unknowns(m, loop, from, correction, 0);
    loop->equations(m, m->v);
    return linearise_loop(m, loop, next) && rough;
}

/* Halfway back from a point with no slope, such as one beyond the kink of a max(). */
static void retreat(Instance *m, const AlgebraicLoop *loop, const double *from) {
    for (int i = 0; i < loop->pattern.size; i++) {
        m->v[loop->unknowns[i]] = (m->v[loop->unknowns[i]] + from[i]) / 2;
    }
    loop->equations(m, m->v);
}

/* Towards a multiple root at zero, as of an empty cone's level, the iteration only crawls, and ends
 * a little short. A square root would make much of that, so zero itself is tried. */
static void try_zero(Instance *m, const AlgebraicLoop *loop, double *found) {
    bool any = false;
    for (int i = 0; i < loop->pattern.size; i++) {
        found[i] = m->v[loop->unknowns[i]];
        if (found[i] == 0 || fabs(found[i]) > converged * loop->nominals[i]) continue;
        m->v[loop->unknowns[i]] = 0;
        any = true;
    }
    if (!any) return;
    loop->equations(m, m->v);
    if (residuals_vanish(m, loop)) return;
    set_unknowns(m, loop, found);
    loop->equations(m, m->v);
}

/* The share of a correction that takes no unknown more than nine tenths of the way to a bound:
 * the fraction-to-the-boundary rule (Nocedal and Wright, Numerical Optimization, 19.2). */
static double share_within(const double *bounds, int count, const double *from,
                           const double *correction) {
    double share = 1;
    for (int i = 0; bounds && i < count; i++) {
        const double room = (bounds[2 * i + (correction[i] > 0)] - from[i]) / correction[i];
        if (room > 0) share = lesser(share, 0.9 * room);
    }
    return share;
}

/* Beside the zero of a root, a small correction says little: the slope changes within it, or the
 * domain ends. So the slopes at both of its ends must ask for the same next one. */
static bool keeps_its_slope(Instance *m, const AlgebraicLoop *loop, const double *from,
                            double *correction) {
    const int count = loop->pattern.size;
    double *by_old = m->loop_vectors + 3 * count, *by_new = m->loop_vectors + 6 * count;
    move_unknowns(m, loop, from, correction, 1);
    loop->equations(m, m->v);
    if (residuals_vanish(m, loop)) return true;
    correct(m, loop, by_old);
    if (linearise_loop(m, loop, by_new)) {
        for (int i = 0; i < count; i++) by_new[i] -= by_old[i];
        const double change = scaled_product(loop, from, by_new, by_new);
        if (change <= 1e-4 * scaled_product(loop, from, by_old, by_old)) return true;
    }
    move_unknowns(m, loop, from, correction, 0);
    loop->equations(m, m->v);
    linearise_loop(m, loop, correction);
    return false;
}

INTERNAL bool iterate_newton(Instance *m, const AlgebraicLoop *loop, const double *bounds) {
    const int count = loop->pattern.size;
    double *from = m->loop_vectors + count, *correction = from + count;
    double last_size = 0;
    loop->equations(m, m->v);
    for (int iteration = 0, retreats = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (residuals_vanish(m, loop)) return true;
        if (!linearise_loop(m, loop, correction)) {
            if (iteration == 0 || ++retreats > MOST_RETREATS) return false;
            retreat(m, loop, from);
            continue;
        }
        bool negligible = true;
        for (int i = 0; i < count; i++) {
            from[i] = m->v[loop->unknowns[i]];
            negligible &= fabs(correction[i]) <= converged * fabs(from[i]);
        }
        /* Near zero, a small correction may only mean a steep slope: then the next is larger. */
        const double size = sqrt(scaled_product(loop, from, correction, correction));
        const bool settled = size <= 2 * last_size;
        const bool shrinks = size < 0.9 * last_size, stalled = size <= perhaps_rounding && !shrinks;
        const double most_share = share_within(bounds, count, from, correction);
        const bool is_near = negligible || (settled && (size <= converged || stalled));
        bool is_small = size <= perhaps_rounding;
        if (loop->mirror && is_small) {
            if (is_near && size <= 4 * DBL_EPSILON) return true;
            is_small = keeps_its_slope(m, loop, from, correction);
        }
        if (most_share == 1 && is_near && is_small) {
            move_unknowns(m, loop, from, correction, 1);
            if (!negligible && iteration > 2) try_zero(m, loop, from);
            return true;
        }
        if (iteration && !shrinks && is_rounding(m, loop, from, correction)) return true;
        const double least_share = m->loops == LOOPS_READILY ? 0.01 : 1e-30;
        if (!damp(m, loop, from, correction, most_share, is_small ? 0.1 : least_share)) {
            move_unknowns(m, loop, from, correction, 0);
            return most_share == 1 && (is_small || is_rounding(m, loop, from, correction));
        }
        last_size = size;
    }
    return false;
}
