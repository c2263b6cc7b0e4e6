/* Algebraic loops: one elimination if linear, or else Newton's method, and what follows if that
 * fails or finds a solution that was not meant. */

#include "instance.h"

enum { MOST_RESTARTS = 4, MOST_HALVINGS = 200 };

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
    set_unknowns(m, loop, guesses);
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
 * where the residual changes its sign. Over the last digits it shrinks across a root, and not
 * across a jump or a pole. In a run the search stays near the guess, to keep to its branch. */
static COLD bool bisect(Instance *m, const AlgebraicLoop *loop, double guess) {
    const double size = fabs(guess) + loop->nominals[0], at_guess = residual_at(m, loop, guess);
    const double furthest = m->now.mode == INITIALISING ? 1e9 : 1e-3;
    for (double reach = 1e-6; fabs(reach) < furthest; reach *= reach > 0 ? -1 : -4) {
        double near = guess, far = guess + reach * size;
        double at_near = at_guess, at_far = residual_at(m, loop, far);
        if (!(at_near * at_far <= 0)) continue;
        double rise = fabs(at_far - at_near);
        for (int i = 0; i < MOST_HALVINGS; i++) {
            const double middle = (near + far) / 2, change = fabs(at_far - at_near);
            if (middle == near || middle == far) break;
            if (fabs(far - near) > 1e-6 * (fabs(middle) + loop->nominals[0])) rise = change;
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
    double *first = m->loop_vectors + 4 * loop->pattern.size, *near = first + loop->pattern.size;
    get_unknowns(m, loop, first);
    if (!solved) set_unknowns(m, loop, guesses);
    get_unknowns(m, loop, near);
    m->v[loop->mirror] = 1;
    const bool found = solve_nonlinear(m, loop, near);
    m->v[loop->mirror] = 0;
    m->open_loop = open_before;
    get_unknowns(m, loop, near);
    if (found && solve_nonlinear(m, loop, near)) return true;
    m->open_loop = open_first;
    set_unknowns(m, loop, first);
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
    get_unknowns(m, loop, found);
    for (int away = 0; away <= (m->now.mode == INITIALISING); away++) {
        for (int i = 0; i < count; i++) {
            const int inwards = is_finite(loop->bounds[2 * i]) - is_finite(loop->bounds[2 * i + 1]);
            m->v[loop->unknowns[i]] = guesses[i] + away * inwards * loop->nominals[i];
        }
        if (iterate_newton(m, loop, loop->bounds) && !has_left_bounds(m, loop, guesses)) return;
    }
    set_unknowns(m, loop, found);
    loop->equations(m, m->v);
}

INTERNAL void solve_loop(Instance *m, const AlgebraicLoop *loop) {
    if (m->loops == LOOPS_AT_GUESSES && !loop->linear) return;
    double *guesses = m->loop_vectors;
    get_unknowns(m, loop, guesses);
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
    set_unknowns(m, loop, guesses);
    if (!m->failed_loop) m->failed_loop = loop;
}
