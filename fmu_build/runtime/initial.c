/* The initial problem: solved along the model's homotopy, or else directly. */

#include "instance.h"

/* Strides of the homotopy variable. The first is short, since the real equations may outweigh the
 * simple ones by orders of magnitude. Below the least, the path has turned back or ended. */
static const double first_stride = 0.01, longest_stride = 0.1, least_stride = 1e-12;
enum { MOST_STRIDES = 2000 };

/* Always from the same guesses, so that the answer does not depend on earlier readings. */
static bool restore_guesses(Instance *m) {
    for (int slot = FIRST_STATE; slot < model.variable_count; slot++) {
        if (model.variables[slot].role == ROLE_COMPUTED) m->v[slot] = model.variables[slot].start;
    }
    m->now.stale = model.used_stages;
    if (!evaluate(m, PARAMETERS)) return false;
    model.guesses(m, m->v);
    return true;
}

static bool solves_at(Instance *m, double share) {
    m->v[model.homotopy] = share;
    return !iterate_relations(m) && !m->failed_loop;
}

/* Natural parameter continuation (Allgower and Georg, Introduction to Numerical Continuation
 * Methods), as the homotopy operator of the Modelica specification asks: each solution is the
 * guess for the next. Returns how far it came, from 0 to 1, or -1 if it could not start. */
static double follow_homotopy(Instance *m) {
    const size_t size = model.kept_count * sizeof *m->v;
    if (!solves_at(m, 0)) return -1;
    double reached = 0, stride = first_stride;
    for (int count = 0; reached < 1 && stride >= least_stride && count < MOST_STRIDES; count++) {
        const double share = lesser(reached + stride, 1);
        memcpy(m->undo, m->v, size);
        if (solves_at(m, share)) {
            reached = share;
            stride = lesser(2 * stride, longest_stride);
        } else {
            memcpy(m->v, m->undo, size);
            stride /= 4;
        }
    }
    return reached;
}

/* Relations first take the values that the guesses give them. Otherwise the first solution would be
 * sought with all of them false, as with every port of a tank shut, and would spoil the guesses. */
static void restore_guesses_and_relations(Instance *m) {
    m->loops = LOOPS_MAY_BE_OPEN;
    restore_guesses(m);
    m->loops = LOOPS_AT_GUESSES;
    if (model.largest_loop && model.has_events) iterate_relations(m);
}

static bool solve_directly(Instance *m, LoopPolicy loops) {
    restore_guesses_and_relations(m);
    m->loops = loops;
    return !iterate_relations(m) && !m->failed_loop;
}

static bool solve_by_homotopy(Instance *m, LoopPolicy loops, double *reached) {
    if (!model.homotopy) return false;
    restore_guesses_and_relations(m);
    m->loops = loops;
    *reached = follow_homotopy(m);
    if (*reached == 1) report(m, LOG_SOLVER, "the initial equations were solved by homotopy.");
    return *reached == 1;
}

/* The homotopy comes first, since its path picks the solution that was meant, and Newton's method
 * may find another; but only briefly, since some simplified equations have no solution. One that
 * leaves unknowns open is the last resort: a plant with no flow at all often is one. */
static bool search(Instance *m) {
    double reached = 0;
    if (solve_by_homotopy(m, LOOPS_READILY, &reached) || solve_directly(m, LOOPS_DETERMINED) ||
        solve_by_homotopy(m, LOOPS_DETERMINED, &reached) || solve_directly(m, LOOPS_MAY_BE_OPEN) ||
        solve_by_homotopy(m, LOOPS_MAY_BE_OPEN, &reached)) {
        return true;
    }
    if (reached < 0) {
        report(m, LOG_WARNING, "the simplified equations of homotopy() cannot be solved either.");
    } else if (model.homotopy) {
        report(m, LOG_WARNING, "homotopy() came only %.3g%% of the way from the simplified "
                               "equations to the actual ones.", 100 * reached);
    }
    m->loops = LOOPS_MAY_BE_OPEN;
    /* Once more, with all relations false: that is another start, and says what is wrong. */
    restore_guesses(m);
    return settle_relations(m);
}

INTERNAL bool solve_initial_problem(Instance *m) {
    if (m->now.initial_solved) return true;
    if (!restore_guesses(m)) return fail_evaluation(m);
    m->now.initial_solved = search(m);
    m->loops = LOOPS_MAY_BE_OPEN;
    return m->now.initial_solved;
}
