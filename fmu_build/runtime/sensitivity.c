/* Exact directional derivatives. */

#include "instance.h"

static bool is_known(const Instance *m, unsigned slot) {
    const Role role = model.variables[slot].role;
    if (slot == TIME || role >= ROLE_FIXED) return true;
    if (m->now.mode == INITIALISING) return role == ROLE_START;
    return slot < (unsigned)(FIRST_STATE + model.state_count);
}

INTERNAL bool directional_derivative(Instance *m, const unsigned *unknowns, size_t unknown_count,
                                     const unsigned *knowns, size_t known_count,
                                     const double *seeds, double *results) {
    for (size_t i = 0; i < unknown_count + known_count; i++) {
        const unsigned slot = i < unknown_count ? unknowns[i] : knowns[i - unknown_count];
        if (!has_type(slot, TYPE_REAL)) return refuse_reference(m, slot, TYPE_REAL);
        if (i >= unknown_count && !is_known(m, slot)) {
            return fail(m, "there is no derivative with respect to %s: the model calculates it.",
                        model.variables[slot].name);
        }
    }
    if (!prepare_reading(m, ALL_STAGES)) return false;

    double *changes = m->v + model.changes;
    memset(changes, 0, model.variable_count * sizeof *changes);
    for (size_t i = 0; i < known_count; i++) changes[knowns[i]] += seeds[i];
    m->failed_loop = NULL;
    (m->now.mode == INITIALISING ? model.initial_sensitivity : model.sensitivity)(m, m->v);
    if (m->failed_loop) {
        return fail(m, "the equations for %s are singular here, and have no derivative.",
                    m->failed_loop->names);
    }
    for (size_t i = 0; i < unknown_count; i++) results[i] = changes[unknowns[i]];
    return true;
}
