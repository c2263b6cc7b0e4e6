/* What happens in an instant: relations, samples, pre() and reinit().
 *
 * The event iteration is that of the Modelica specification (appendix B): solve the equations,
 * apply reinit(), copy each variable to its pre(), and repeat until a pass changes nothing. Within
 * a pass an inner iteration settles the relations, so that no when-equation fires on a half-solved
 * model. */

#include "instance.h"

/* Beyond one pass for each remembered variable, which is what a chain of them needs. */
enum { MOST_PASSES = 200 };

/* Instants that differ only by rounding, such as 3 * 0.1 and 0.3, are one instant. The 64
 * roundings leave room for an instant that is the sum of several. */
static double just_after(double time) { return time + 64 * DBL_EPSILON * fabs(time); }

INTERNAL void copy_slots(double *v, const Copies *copies) {
    for (int i = 0; i < copies->count; i++) v[copies->items[i].to] = v[copies->items[i].from];
}

static bool has_crossed(const double *v, const Relation *relation) {
    const double indicator = v[relation->indicator];
    return indicator == indicator &&
           ((indicator > 0) == relation->strict) != (v[relation->held] != 0);
}

/* The first relation whose indicator no longer agrees with its held value, or -1. */
INTERNAL int crossed_relation(const Instance *m) {
    for (int i = 0; i < model.relation_count; i++) {
        if (has_crossed(m->v, &model.relations[i])) return i;
    }
    return -1;
}

INTERNAL void follow_literal_relations(Instance *m) {
    bool changed = true;
    for (int round = 0; changed && round <= model.relation_count; round++) {
        evaluate(m, UP_TO_WATCHED);
        changed = false;
        for (int i = 0; i < model.relation_count; i++) {
            const Relation *relation = &model.relations[i];
            if (!relation->memoryless || !has_crossed(m->v, relation)) continue;
            m->v[relation->held] = m->v[relation->held] == 0;
            note_discrete_change(m);
            changed = true;
        }
    }
}

/* At its instant a switch takes the value for the time that follows, but not in initialisation. */
static bool switch_value(const Instance *m, const Switch *item) {
    const double time = m->v[TIME], instant = m->v[item->instant];
    if (m->now.mode == INITIALISING && time == instant) return !item->strict;
    return (just_after(time) >= instant) == item->rising;
}

/* Which of the relations that disagree with their indicators are turned. */
typedef enum { TURN_ALL, TURN_FIRST, TURN_TIES_LAST } Turning;

/* Returns the slot of a held value that has changed, or zero. */
static int refresh_relations(Instance *m, Turning turning) {
    int changed = 0;
    for (int i = 0; i < model.switch_count; i++) {
        const Switch *item = &model.switches[i];
        const double value = switch_value(m, item);
        if (m->v[item->held] != value) changed = item->held;
        m->v[item->held] = value;
    }
    for (int i = 0; i < model.relation_count && !(turning == TURN_FIRST && changed); i++) {
        if (!has_crossed(m->v, &model.relations[i])) continue;
        if (turning == TURN_TIES_LAST && m->v[model.relations[i].indicator] == 0) continue;
        changed = model.relations[i].held;
        m->v[changed] = m->v[changed] == 0;
    }
    return changed || turning != TURN_TIES_LAST ? changed : refresh_relations(m, TURN_ALL);
}

/* A flow that rests on its boundary, as through a shut port, is zero on one side and a rounding
 * error on the other, so neither side holds. The boundary is then moved past that error, with room
 * for the next. An indicator beyond 1e-9, some dozens of roundings of a pressure in pascals, is the
 * model's own. Returns how far the boundary has moved. */
INTERNAL double move_past_rounding(Instance *m, int index, double error) {
    double *threshold = m->v + model.relations[index].threshold;
    if (!(error > 0 && error + *threshold < 1e-9)) return 0;
    *threshold += 16 * error;
    return 16 * error;
}

static bool cycles_by_rounding(Instance *m) {
    const int index = crossed_relation(m);
    return index >= 0 && move_past_rounding(m, index, m->v[model.relations[index].indicator]) > 0;
}

static void evaluate_with_held_relations(Instance *m) {
    m->failed_loop = NULL;
    if (m->now.mode == INITIALISING) {
        m->open_loop = NULL;
        model.initial(m, m->v);
    } else {
        evaluate(m, UP_TO_WATCHED);
    }
}

/* Evaluates until the held relations agree with their indicators: a fixed-point iteration. Changing
 * all at once can go round in circles where changing only the first does not (the least-index rule
 * of Murty, for complementarity problems), so that is tried next. Of two check valves in a row,
 * each shuts on a flow of exactly zero as the other opens, so then such ties are left until last.
 * A chain of relations needs a round for each.
 * Returns the slot of a relation that never settles, or zero, and logs nothing. */
INTERNAL int iterate_relations(Instance *m) {
    const int patience = 8 + model.relation_count + model.switch_count;
    int changed = 0;
    for (int round = 0; round < 10 * patience; round++) {
        evaluate_with_held_relations(m);
        if (round < 5 * patience || !cycles_by_rounding(m)) {
            const Turning later = round / patience == 4 ? TURN_TIES_LAST : TURN_FIRST;
            changed = refresh_relations(m, round < patience ? TURN_ALL : later);
            if (!changed) break;
        }
        note_discrete_change(m);
    }
    return changed;
}

/* Twins are turned together only once, and a relation with none has been turned alone already. */
static COLD bool repeats_a_trial(const double *sizes, int chosen, bool with_twins) {
    for (int i = 0; i < model.relation_count; i++) {
        if (i != chosen && sizes[i] == sizes[chosen]) return with_twins && i < chosen;
    }
    return !with_twins;
}

/* A loop may have no solution on this side of a relation, as when a pump has slowed and its check
 * valve is still open. Then no indicator shows the way, so each relation is turned on trial: first
 * with those that compare the same number, and then alone. True if that loop is then solved. */
static COLD bool turn_a_relation(Instance *m) {
    const AlgebraicLoop *loop = m->failed_loop;
    const int count = model.relation_count;
    double *held = m->trial.held_values, *sizes = held + count, *guesses = m->trial.guesses;
    for (int i = 0; i < count; i++) {
        held[i] = m->v[model.relations[i].held];
        sizes[i] = fabs(m->v[model.relations[i].indicator]);
    }
    for (int i = 0; i < model.iterated.count; i++) guesses[i] = m->v[model.iterated.slots[i]];
    for (int trial = 0;; trial++) {
        const int chosen = trial % count;
        if (trial < 2 * count && repeats_a_trial(sizes, chosen, trial < count)) continue;
        for (int i = 0; i < count; i++) {
            const bool is_twin = trial < count && sizes[i] == sizes[chosen];
            const bool turns = trial < 2 * count && (i == chosen || is_twin);
            m->v[model.relations[i].held] = (held[i] != 0) != turns;
        }
        for (int i = 0; i < model.iterated.count; i++) m->v[model.iterated.slots[i]] = guesses[i];
        note_discrete_change(m);
        evaluate_with_held_relations(m);
        if (trial == 2 * count) return false;
        if (m->failed_loop != loop && !iterate_relations(m) && m->failed_loop != loop) return true;
    }
}

INTERNAL bool settle_relations(Instance *m) {
    const int restless = iterate_relations(m);
    for (int i = 0; i < model.relation_count && m->failed_loop && !restless; i++) {
        if (model.keeps_state || !turn_a_relation(m)) break;
    }
    if (restless) {
        return fail(m, "the condition %s can be neither true nor false: each value leads to the "
                       "other.", model.variables[restless].name);
    }
    if (!m->failed_loop) return true;
    /* A violated assertion, if there is one, says more than the loop that it broke. */
    const bool initial = m->now.mode == INITIALISING;
    return check_assertions(m, initial ? &model.initial_assertions : &model.assertions) &&
           fail_evaluation(m);
}

/* The slot of a relation's held value if what it compares is NaN, or else zero. Switches follow. */
static int undecided_slot(const double *v, int index) {
    const Relation *relation = index < model.relation_count ? &model.relations[index] : NULL;
    const Switch *item = relation ? NULL : &model.switches[index - model.relation_count];
    const double compared = v[relation ? relation->indicator : item->instant];
    return compared == compared ? 0 : relation ? relation->held : item->held;
}

/* A relation that compares NaN keeps its value, which is harmless in a branch that is not taken.
 * To see whether it matters, the value is made NaN for one evaluation. */
INTERNAL bool check_undecided_relations(Instance *m) {
    double *kept = m->trial.held_values;
    const int count = model.relation_count + model.switch_count;
    int undecided = 0;
    for (int i = 0; i < count; i++) undecided += undecided_slot(m->v, i) != 0;
    if (!undecided) return true;
    for (int i = 0; i < count; i++) {
        const int slot = undecided_slot(m->v, i);
        kept[2 * i] = slot;
        kept[2 * i + 1] = m->v[slot];
        if (slot) m->v[slot] = NAN;
    }
    note_discrete_change(m);
    const bool solved = evaluate(m, UP_TO_WATCHED);
    evaluate(m, ALL_STAGES);
    if (!solved || !results_are_finite(m)) return fail_evaluation(m);
    for (int i = 0; i < count; i++) m->v[(int)kept[2 * i]] = kept[2 * i + 1];
    note_discrete_change(m);
    evaluate(m, ALL_STAGES);
    return true;
}

/* Finds each sample's next tick and the next time event: after this instant, or from it on. */
INTERNAL bool schedule_time_events(Instance *m, bool from_now) {
    double *v = m->v;
    const double passed = from_now ? 2 * v[TIME] - just_after(v[TIME]) : just_after(v[TIME]);
    double next = INFINITY;
    for (int i = 0; i < model.sample_count; i++) {
        const Sample *sample = &model.samples[i];
        const double start = v[sample->start], interval = v[sample->interval];
        /* Ticks must be well apart from what counts as one instant. */
        if (!(interval > 1024 * DBL_EPSILON * fabs(passed)) || !is_finite(interval)) {
            return fail(m, "%s cannot have an interval of %g s.",
                        model.variables[sample->active].name, interval);
        }
        /* Counted from the start, so that no error adds up; the quotient may round one short. */
        double tick = greater(0, floor((passed - start) / interval));
        for (int tries = 0; tries < 2; tries++) {
            const double instant = start + tick * interval;
            tick += from_now ? instant < passed : instant <= passed;
        }
        v[sample->next] = start + tick * interval;
        next = lesser(next, v[sample->next]);
    }
    for (int i = 0; i < model.switch_count; i++) {
        const double instant = v[model.switches[i].instant];
        if (instant > passed) next = lesser(next, instant);
    }
    m->now.next_event_time = next;
    return true;
}

/* pre() of a continuous variable is its value on arrival. Discrete ones have not moved since the
 * last event, and the copy of a discrete input must not follow it yet. */
INTERNAL void begin_event(Instance *m) {
    m->now.event_pending = true;
    if (model.continuous_memories.count == 0) return;
    evaluate(m, ALL_STAGES);
    copy_slots(m->v, &model.continuous_memories);
    note_discrete_change(m);
}

INTERNAL bool begin_event_pass(Instance *m) {
    for (int i = 0; i < model.sample_count; i++) {
        const Sample *sample = &model.samples[i];
        if (just_after(m->v[TIME]) < m->v[sample->next]) continue;
        m->v[sample->active] = 1;
        note_discrete_change(m);
    }
    return settle_relations(m);
}

/* Returns the slot of something that calls for another pass, or zero. */
static int end_event_pass(Instance *m) {
    double *v = m->v;
    int changed = 0;
    for (int i = 0; i < model.discrete_memories.count; i++) {
        const Copy *memory = &model.discrete_memories.items[i];
        const double value = v[memory->from], previous = v[memory->to];
        if (value != previous && (value == value || previous == previous)) changed = memory->from;
    }
    for (int i = 0; i < model.reinit_count; i++) {
        const Reinit *reinit = &model.reinits[i];
        if (v[reinit->condition] == 0) continue;
        changed = reinit->state;
        v[changed] = v[reinit->condition] == v[reinit->condition] ? v[reinit->value] : NAN;
        m->now.states_changed = true;
    }
    for (int i = 0; i < model.sample_count; i++) {
        const Sample *sample = &model.samples[i];
        if (v[sample->active] == 0) continue;
        changed = sample->active;
        v[sample->active] = 0;
        v[sample->next] = INFINITY;
    }
    copy_slots(v, &model.discrete_memories);
    copy_slots(v, &model.continuous_memories);
    if (changed || model.continuous_memories.count) note_discrete_change(m);
    return changed;
}

/* Unchecked, it passes over assertions: the inputs may be an importer's trial values. */
INTERNAL bool iterate_event(Instance *m, bool checked) {
    const bool has_memory =
        model.discrete_memories.count + model.continuous_memories.count + model.reinit_count > 0;
    int changed = 0;
    for (int pass = 0; pass < MOST_PASSES + model.discrete_memories.count; pass++) {
        if (!begin_event_pass(m)) return false;
        if (checked && !check_assertions(m, &model.assertions)) return false;
        if (has_memory && !evaluate(m, ALL_STAGES)) return fail_evaluation(m);
        changed = end_event_pass(m);
        if (changed) continue;
        if (model.transport_count && evaluate(m, UP_TO_WATCHED) && open_passages(m)) continue;
        m->now.event_pending = false;
        return (checked ? accept_point(m) : evaluate(m, UP_TO_WATCHED) || fail_evaluation(m)) &&
               schedule_time_events(m, false);
    }
    return fail(m, "the event does not end: %s keeps changing.", model.variables[changed].name);
}

/* An event at a communication point belongs with the inputs for that point, which may be still to
 * come. It is handled now, for the sake of the outputs, and again if they do. */
INTERNAL bool iterate_undoable_event(Instance *m, bool checked) {
    if (model.keeps_state) return iterate_event(m, true);
    memcpy(m->undo, m->v, model.kept_count * sizeof *m->v);
    m->now.event_undoable = true;
    m->now.event_unchecked = !checked;
    return iterate_event(m, checked);
}

INTERNAL void undo_event(Instance *m) {
    memcpy(m->v, m->undo, model.kept_count * sizeof *m->v);
    m->now.event_undoable = m->now.event_unchecked = false;
    m->now.event_pending = true;
    m->now.stale = model.used_stages;
}

/* The end of a run is an event for a model that asks for terminal(). */
INTERNAL bool end_run(Instance *m) {
    if (model.terminal) {
        begin_event(m);
        m->v[model.terminal] = 1;
        note_discrete_change(m);
        if (!iterate_event(m, true)) return false;
    }
    m->now.mode = TERMINATED;
    return true;
}
