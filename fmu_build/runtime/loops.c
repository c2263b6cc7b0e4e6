/* Algebraic loops: one elimination if linear, or else Newton's method with damping.
 *
 * Progress is judged by the size of the next correction and not of the residuals, whose units are
 * arbitrary: the natural monotonicity test of Deuflhard (Newton Methods for Nonlinear Problems,
 * 3.3). So pressures of 1e5 may stand beside flows of 1e-3. The Jacobian is exact, and new at each
 * iteration: it comes with the residuals, and the last solution is mostly one iteration away. */

#include "instance.h"

/* At a double root, as of q * abs(q) = 0, each iteration only halves the distance. */
enum { MOST_ITERATIONS = 200, MOST_RESTARTS = 4 };

/* Beyond these, it is the solution itself that has no slope, and each step only returns there. */
enum { MOST_RETREATS = 12 };

/* Sizes of a correction, relative to the unknowns. The first leaves about its square as error.
 * Below the second, a correction that no longer shrinks is taken for the residuals' rounding. */
static const double converged = 1e-9, perhaps_rounding = 1e-7;
/* Of an unknown's size and nominal value: the most that is put down to rounding, given evidence. */
static const double most_rounding = 1e-5;

/* The correction that the factorised Jacobian gives for the present residuals. */
static void correct(Instance *m, const AlgebraicLoop *loop, double *correction) {
    for (int i = 0; i < loop->pattern.size; i++) correction[i] = -m->v[loop->residuals + i];
    lu_solve(&loop->pattern, &m->loop_factors, correction);
}

static bool linearise_loop(Instance *m, const AlgebraicLoop *loop, double *correction) {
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
    for (int i = 0; i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = found[i];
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

static bool iterate_newton(Instance *m, const AlgebraicLoop *loop, const double *bounds) {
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

static bool solve_linear(Instance *m, const AlgebraicLoop *loop) {
    double *solution = m->loop_vectors + loop->pattern.size;
    for (int i = 0; i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = 0;
    loop->equations(m, m->v);
    bool solved = linearise_loop(m, loop, solution);
    if (!solved && m->linearising) {
        /* What a loop leaves open does not move, so it has no part in the solver's Jacobian. */
        m->loop_factors.may_be_singular = true;
        solved = linearise_loop(m, loop, solution);
        m->loop_factors.may_be_singular = false;
    }
    for (int i = 0; solved && i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = solution[i];
    return solved;
}

/* Between two shut ports, two equations say that the flow is zero and none what the pressure is.
 * Newton's method then moves only the unknowns that are determined, and the equations to spare must
 * hold of themselves. */
static COLD bool solve_open_loop(Instance *m, const AlgebraicLoop *loop, const double *guesses) {
    if (m->loops != LOOPS_MAY_BE_OPEN) return false;
    for (int i = 0; i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = guesses[i];
    m->loop_factors.may_be_singular = true;
    bool solved = iterate_newton(m, loop, NULL);
    loop->equations(m, m->v);
    solved = solved && linearise_loop(m, loop, m->loop_vectors + loop->pattern.size) &&
             spare_rows_hold(&loop->pattern, &m->loop_factors, converged);
    m->loop_factors.may_be_singular = false;
    if (solved && m->loop_factors.is_singular) m->open_loop = loop;
    return solved;
}

static double residual_at(Instance *m, const AlgebraicLoop *loop, double value) {
    m->v[loop->unknowns[0]] = value;
    loop->equations(m, m->v);
    return m->v[loop->residuals];
}

/* For one unknown whose slope is no guide, as behind a valve that has only just opened: bisection,
 * where the residual changes its sign. Across a root it then shrinks, and across a jump or a pole
 * it does not. In a run the search stays near the guess, or it might leave its branch. */
static COLD bool bisect(Instance *m, const AlgebraicLoop *loop, double guess) {
    const double size = fabs(guess) + loop->nominals[0], at_guess = residual_at(m, loop, guess);
    const double furthest = m->now.mode == INITIALISING ? 1e9 : 1e-3;
    for (double reach = 1e-6; fabs(reach) < furthest; reach *= reach > 0 ? -1 : -4) {
        double near = guess, far = guess + reach * size;
        double at_near = at_guess, at_far = residual_at(m, loop, far);
        if (!(at_near * at_far <= 0)) continue;
        const double rise = fabs(at_far - at_near);
        for (int i = 0; i < MOST_ITERATIONS; i++) {
            const double middle = (near + far) / 2;
            if (middle == near || middle == far) break;
            const double at_middle = residual_at(m, loop, middle);
            if (at_middle * at_guess > 0) near = middle, at_near = at_middle;
            else far = middle, at_far = at_middle;
        }
        m->v[loop->unknowns[0]] = fabs(at_far) <= fabs(at_near) ? far : near;
        return fabs(at_far - at_near) <= 1e-4 * rise;
    }
    return false;
}

/* A guess of zero is often singular, as in q * abs(q), so a failure is tried again from nearby.
 * Each unknown moves by another amount, because differences of them may be singular too. The
 * nudges are shares of its size: first small, to keep to the solution that the guess meant. */
static bool solve_nonlinear(Instance *m, const AlgebraicLoop *loop, const double *guesses) {
    static const double nudges[MOST_RESTARTS] = {1e-3, -1e-3, 0.5, -0.5};
    if (iterate_newton(m, loop, NULL) || solve_open_loop(m, loop, guesses)) return true;
    for (int restart = 0; restart < MOST_RESTARTS; restart++) {
        for (int i = 0; i < loop->pattern.size; i++) {
            const double scale = (fabs(guesses[i]) + loop->nominals[i]) * (i + 2) / (2 * i + 2);
            m->v[loop->unknowns[i]] = guesses[i] + nudges[restart] * scale;
        }
        if (iterate_newton(m, loop, NULL)) return true;
    }
    return loop->pattern.size == 1 && m->loops == LOOPS_MAY_BE_OPEN && bisect(m, loop, guesses[0]);
}

/* Outside a root's domain the residuals are NaN, or flat where a negative radicand counts as zero.
 * Neither leads Newton's method back, and a flat one holds at any depth. With each root mirrored
 * there, a slope leads to the solution, which must then stand up to the equations as they are. */
static bool solve_with_roots(Instance *m, const AlgebraicLoop *loop, const double *guesses) {
    const AlgebraicLoop *open_before = m->open_loop;
    const bool was_dry = m->dry;
    m->dry = false;
    const bool solved = solve_nonlinear(m, loop, guesses), stayed_inside = !m->dry;
    m->dry |= was_dry;
    if (solved && stayed_inside) return true;

    const AlgebraicLoop *open_first = m->open_loop;
    const int count = loop->pattern.size;
    double *first = m->loop_vectors + 4 * count, *near = first + count;
    for (int i = 0; i < count; i++) {
        first[i] = m->v[loop->unknowns[i]];
        m->v[loop->unknowns[i]] = near[i] = solved ? first[i] : guesses[i];
    }
    m->v[loop->mirror] = 1;
    const bool found = solve_nonlinear(m, loop, near);
    m->v[loop->mirror] = 0;
    m->open_loop = open_before;
    for (int i = 0; i < count; i++) near[i] = m->v[loop->unknowns[i]];
    if (found && solve_nonlinear(m, loop, near)) return true;
    m->open_loop = open_first;
    for (int i = 0; i < count; i++) m->v[loop->unknowns[i]] = first[i];
    loop->equations(m, m->v);
    return solved;
}

static bool has_left_bounds(const Instance *m, const AlgebraicLoop *loop, const double *guesses) {
    for (int i = 0; i < loop->pattern.size; i++) {
        const double lowest = loop->bounds[2 * i], highest = loop->bounds[2 * i + 1];
        const double value = m->v[loop->unknowns[i]], slack = 1e-4 * converged * loop->nominals[i];
        const bool was_inside = guesses[i] >= lowest && guesses[i] <= highest;
        if (was_inside && (value < lowest - slack || value > highest + slack)) return true;
    }
    return false;
}

/* A full correction can leap to a root with no meaning, such as a negative concentration. The other
 * is sought from the guesses, and at the start also from a nominal value further from a lone bound;
 * in a run, that could leave the branch. If there is none, the model does not keep to its bound. */
static COLD void seek_within_bounds(Instance *m, const AlgebraicLoop *loop, const double *guesses) {
    const int count = loop->pattern.size;
    double *found = m->loop_vectors + 4 * count;
    for (int i = 0; i < count; i++) found[i] = m->v[loop->unknowns[i]];
    for (int away = 0; away <= (m->now.mode == INITIALISING); away++) {
        for (int i = 0; i < count; i++) {
            const int inwards = is_finite(loop->bounds[2 * i]) - is_finite(loop->bounds[2 * i + 1]);
            m->v[loop->unknowns[i]] = guesses[i] + away * inwards * loop->nominals[i];
        }
        if (iterate_newton(m, loop, loop->bounds) && !has_left_bounds(m, loop, guesses)) return;
    }
    for (int i = 0; i < count; i++) m->v[loop->unknowns[i]] = found[i];
    loop->equations(m, m->v);
}

INTERNAL void solve_loop(Instance *m, const AlgebraicLoop *loop) {
    if (m->loops == LOOPS_AT_GUESSES && !loop->linear) return;
    double *guesses = m->loop_vectors;
    for (int i = 0; i < loop->pattern.size; i++) guesses[i] = m->v[loop->unknowns[i]];
    if (loop->linear   ? solve_linear(m, loop)
        : loop->mirror ? solve_with_roots(m, loop, guesses)
                       : solve_nonlinear(m, loop, guesses)) {
        if (loop->bounds && has_left_bounds(m, loop, guesses)) seek_within_bounds(m, loop, guesses);
        return;
    }
    /* A linear loop is open by design only where a mode makes it so, as with two locked brakes on
     * one shaft. A loop of derivatives, whose unknowns are no variables, must say so instead. */
    const bool has_modes =
        loop->has_modes || (model.relation_count && loop->unknowns[0] < model.variable_count);
    if (loop->linear && has_modes && solve_open_loop(m, loop, guesses)) return;
    for (int i = 0; i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = guesses[i];
    if (!m->failed_loop) m->failed_loop = loop;
}
