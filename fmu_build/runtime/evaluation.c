/* Bringing stale stages up to date, on trial points and on accepted ones. */

#include "instance.h"

/* Goes on after a loop has failed, since a relation further on may be the cure. */
INTERNAL bool run_stages(Instance *m, unsigned stages) {
    m->failed_loop = NULL;
    if (stages & (PARAMETERS | CONSTANTS)) {
        if (stages & PARAMETERS) model.stages[0](m, m->v);
        if (stages & CONSTANTS) model.stages[1](m, m->v);
    }
    if (stages & RATES) model.stages[2](m, m->v);
    if (stages & DRIVEN_RATES) model.stages[3](m, m->v);
    if (stages & WATCHED) model.stages[4](m, m->v);
    if (stages & DRIVEN_WATCHED) model.stages[5](m, m->v);
    if (stages & REST) model.stages[6](m, m->v);
    if (m->failed_loop) return false;
    m->now.stale &= ~stages;
    return true;
}

/* After time and states have moved. Also false if a rate is not finite. */
INTERNAL bool evaluate_trial(Instance *m, unsigned stages, double *rates) {
    note_motion(m);
    if (m->now.literal) follow_literal_relations(m);
    bool sound = evaluate(m, stages);
    const double *computed = m->v + model.rates;
    for (int i = 0; i < model.state_count; i++) {
        rates[i] = computed[i];
        sound &= is_finite(computed[i]);
    }
    return sound;
}

/* The present point is part of the solution, so whatever is wrong with it is an error. */
INTERNAL bool accept_point(Instance *m) {
    bool sound = evaluate(m, UP_TO_WATCHED);
    if (!check_assertions(m, &model.assertions)) return false;
    for (int i = 0; i < model.state_count; i++) sound &= is_finite(m->v[model.rates + i]);
    for (int i = 0; i < model.real_outputs.count; i++) {
        sound &= is_finite(m->v[model.real_outputs.slots[i]]);
    }
    return sound || fail_evaluation(m);
}
