/* The life of an instance, from its memory to the end of initialisation. */

#include "instance.h"

static const double default_tolerance = 1e-6;

/* Below this a step's share of the tolerance would drown in rounding. */
static const double finest_tolerance = 1e-10;

/* Points the arrays into `memory`, if there is any, and returns the number of doubles needed. */
static size_t lay_out(Instance *m, double *memory) {
    const size_t states = model.state_count, relations = model.relation_count;
    const size_t loop = model.largest_loop, unknowns = model.jacobian.pattern.size;
    Trial *trial = &m->trial;
    const struct {
        double **array;
        size_t size;
    } parts[] = {
        {&m->v, model.slot_count},
        {&trial->states, states},
        {&trial->stages, 16 * states}, /* the stiff method's eight rates and eight increments */
        {&trial->previous_stage, states},
        {&trial->guesses, model.iterated.count},
        {&trial->indicators, relations},
        {&trial->early_indicators, relations},
        {&trial->late_indicators, relations},
        {&trial->guards, model.guard_count},
        {&trial->middle_guards, model.guard_count},
        {&trial->state_errors, states},
        {&trial->held_values, 2 * (relations + model.switch_count)},
        {&trial->entries, model.jacobian.pattern.count},
        {&trial->time_slopes, unknowns},
        {&trial->diagonal, states},
        {&trial->scales, unknowns},
        {&trial->increment, unknowns},
        {&m->undo, model.has_events || model.homotopy ? model.kept_count : 0},
        {&m->loop_vectors, 7 * loop},
        {&m->loop_scales, loop},
    };
    size_t used = 0;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        if (memory) *parts[i].array = memory + used;
        used += parts[i].size;
    }
    return used;
}

INTERNAL Instance *create_instance(const char *name, const char *token, const char *resources,
                                   bool co_simulation, bool logging, void (*logger)(void),
                                   void *environment) {
    Instance draft = {.co_simulation = co_simulation, .environment = environment, .logger = logger};
    draft.name = (char *)(name ? name : "");
    choose_logging(&draft, logging, 0, NULL);
    const char *fault = NULL;
    if (!*draft.name) {
        fault = "an instance needs a name";
    } else if (!token || strcmp(token, model.token)) {
        fault = "the model description does not belong to this binary";
    } else if (!co_simulation && model.law.present) {
        fault = "this FMU is for co-simulation only";
    }
    if (fault) {
        fail(&draft, "%s.", fault);
        return NULL;
    }

    const size_t doubles = lay_out(&draft, NULL), name_size = strlen(draft.name) + 1;
    const size_t path_size = (resources ? strlen(resources) : 0) + 2;
    Instance *m = calloc(1, sizeof *m + doubles * sizeof(double) + name_size + path_size);
    if (m) *m = draft;
    if (!m || !(m->histories = calloc(model.transport_count + 1, sizeof(History))) ||
        !allocate_factors(&m->trial.factors, model.jacobian.pattern.size) ||
        !allocate_factors(&m->loop_factors, model.largest_loop)) {
        free_instance(m);
        fail(&draft, "there is no memory for an instance.");
        return NULL;
    }
    lay_out(m, (double *)(m + 1));
    m->name = memcpy(m->v + doubles, draft.name, name_size);
    if (resources) resolve_resources(resources, m->name + name_size);
    m->calls.host.resources = m->name + name_size;
    reset_instance(m);
    return m;
}

INTERNAL void free_instance(Instance *m) {
    if (!m) return;
    if (model.forget_calls && m->v) model.forget_calls(m, m->v);
    for (int i = 0; m->histories && i < model.transport_count; i++) free(m->histories[i].store);
    free(m->histories);
    free_factors(&m->trial.factors);
    free_factors(&m->loop_factors);
    free(m);
}

INTERNAL void reset_instance(Instance *m) {
    if (model.forget_calls) model.forget_calls(m, m->v);
    for (int i = 0; i < model.transport_count; i++) m->histories[i].count = 0;
    m->calls.fault[0] = 0;
    m->calls.warnings = 0;
    memset(m->v, 0, lay_out(m, NULL) * sizeof(double));
    for (int slot = 0; slot < model.variable_count; slot++) {
        m->v[slot] = model.variables[slot].start;
    }
    memset(&m->now, 0, sizeof m->now);
    m->now.mode = INSTANTIATED;
    m->now.stale = model.used_stages;
    m->now.tolerance = model.tolerance > 0 ? greater(model.tolerance, finest_tolerance)
                                           : default_tolerance;
    m->now.stop_time = m->now.next_event_time = INFINITY;
    m->now.method = DORMAND_PRINCE;
    m->failed_loop = NULL;
}

INTERNAL bool set_experiment(Instance *m, bool has_tolerance, double tolerance, double start,
                             bool has_stop, double stop) {
    /* Some importers say that a tolerance is defined, and pass zero. */
    if (has_tolerance && tolerance != 0) {
        if (!(tolerance > 0 && tolerance < 1)) {
            return fail(m, "the tolerance must lie between 0 and 1, and is %g.", tolerance);
        }
        m->now.tolerance = greater(tolerance, finest_tolerance);
    }
    if (!is_finite(start) || (has_stop && !(stop >= start))) {
        return fail(m, "an experiment cannot start at %g s and stop at %g s.", start, stop);
    }
    m->v[TIME] = m->now.communication_time = start;
    m->now.stop_time = has_stop ? stop : INFINITY;
    return true;
}

INTERNAL bool finish_initialisation(Instance *m) {
    if (!solve_initial_problem(m) || !check_assertions(m, &model.initial_assertions)) return false;
    if (!start_histories(m)) return false;
    if (m->open_loop) report_open_loop(m);
    copy_slots(m->v, &model.discrete_memories);
    copy_slots(m->v, &model.continuous_memories);
    m->now.mode = m->co_simulation ? STEP_MODE : EVENT_MODE;
    m->now.stale = model.used_stages;
    if (!model.has_events) return accept_point(m);
    /* A loop that fails here may yet be solved once the relations have their new values. */
    evaluate(m, UP_TO_WATCHED);
    m->now.event_pending = true;
    return schedule_time_events(m, true) && (!m->co_simulation || iterate_undoable_event(m, true));
}
