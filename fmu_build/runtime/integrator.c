/* One accepted step: the choice of its size and of its method.
 *
 * The size comes from the classical controller of Hairer, Norsett and Wanner (Solving Ordinary
 * Differential Equations I, II.4). It has no memory, which suits inputs that jump at each sample.
 * The method changes between explicit and stiff as the model does, after Petzold (Automatic
 * Selection of Methods for Solving Stiff and Nonstiff Systems of Ordinary Differential
 * Equations). */

#include "instance.h"

/* Whole communication steps that a method must take before a cheaper one is tried. A try that
 * fails wastes about one step, so this keeps the waste to some 4%. */
enum { PATIENCE = 24 };

/* Signs of the wrong method that it takes to change between the explicit and the stiff one. */
static const double enough_doubt = 8;

/* Both controlled methods estimate an error that goes with the fifth power of the step. The next
 * step aims at 90% of what would just pass, and is within five times the last, either way. The
 * first test only saves the power. */
static double step_factor(double error) {
    if (error < 1e-4) return 5;
    return error < 1e4 ? lesser(5, greater(0.2, 0.9 * pow(error, -0.2))) : 0.2;
}

static void begin_step(Instance *m) {
    Trial *trial = &m->trial;
    trial->time = m->v[TIME];
    trial->linearised = trial->attempted = false;
    for (int i = 0; i < model.state_count; i++) {
        trial->states[i] = m->v[FIRST_STATE + i];
        trial->stages[i] = m->v[model.rates + i];
    }
    for (int i = 0; i < model.iterated.count; i++) {
        trial->guesses[i] = m->v[model.iterated.slots[i]];
    }
    for (int i = 0; i < model.relation_count; i++) {
        trial->indicators[i] = m->v[model.relations[i].indicator];
    }
}

/* A wild trial may have led a loop to another of its solutions, so the guesses return too. */
static void return_to_start(Instance *m) {
    const Trial *trial = &m->trial;
    m->v[TIME] = trial->time;
    for (int i = 0; i < model.state_count; i++) m->v[FIRST_STATE + i] = trial->states[i];
    for (int i = 0; i < model.iterated.count; i++) {
        m->v[model.iterated.slots[i]] = trial->guesses[i];
    }
    note_motion(m);
}

INTERNAL double attempt_step(Instance *m, double step) {
    if (m->trial.attempted) return_to_start(m);
    m->trial.attempted = true;
    return m->now.method == RODAS ? attempt_stiff(m, step) : attempt_explicit(m, step);
}

/* Shortens the step to the first state event, if there is one. */
static inline double attempt_to_event(Instance *m, double *step) {
    const bool watches = model.relation_count && !m->now.sliding;
    return watches ? attempt_watched_step(m, step) : attempt_step(m, *step);
}

/* And to the first guard. A step that fails may only have met one, so that is looked for too. */
static double attempt_to_guard(Instance *m, double *step) {
    for (int round = 0;; round++) {
        const double error = attempt_to_event(m, step);
        /* An error beyond a million is more than the rounding of a jump can account for. */
        if (error > 1 && error < 1e6 && crosses_within_rounding(m, *step)) return 1;
        if (!(error <= 1 || (error < INFINITY && !model.relation_count))) return error;
        const double trusted = trusted_step(m, *step, error <= 1);
        if (trusted == *step) return error;
        /* The secant rule crawls towards a jump, so halving takes turns with it. */
        *step = round > 4 && round % 2 ? lesser(trusted, 0.5 * *step) : trusted;
    }
}

/* The end of a step is no longer a trial point, so its roots must stand up by themselves. */
static COLD bool has_sound_roots(Instance *m) {
    m->lenient = true;
    rest_at_zero(m);
    m->lenient = false;
    return !(m->now.stale & UP_TO_WATCHED) ||
           evaluate_trial(m, UP_TO_WATCHED, m->trial.previous_stage);
}

static inline double attempt(Instance *m, double *step) {
    const bool follows_guards = m->now.method >= DORMAND_PRINCE && model.guard_count;
    m->lenient = true;
    const double error = follows_guards ? attempt_to_guard(m, step) : attempt_to_event(m, step);
    m->lenient = false;
    if (error <= 1 && m->dry && !has_sound_roots(m)) return NAN;
    return error <= 1 && model.transport_count ? greater(error, passage_error(m)) : error;
}

/* Samples of a function of time could all fall on the same phase, so such a model keeps to
 * Dormand and Prince's uneven ones. */
static void try_cheaper_method_soon(Instance *m) {
    if (--m->now.patience > 0 || m->now.method == EULER || model.rates_use_time) return;
    m->now.method--;
    m->now.patience = 0;
}

static COLD void change_method(Instance *m) {
    m->now.method = m->now.method == RODAS ? DORMAND_PRINCE : RODAS;
    m->now.doubt = 0;
    report(m, LOG_SOLVER, "the %s method takes over.",
           m->now.method == RODAS ? "stiff" : "explicit");
}

/* A mode that is still alive keeps accurate steps well below its time constant. So explicit steps
 * about as long as that are held back by a dead one, and speak for the stiff method, as rejected
 * steps do. Stiff steps that an explicit method could have taken speak against it.
 *
 * The limit is in time constants: 0.6, or for a whole communication step 3, which is near the end
 * of Dormand and Prince's stability at 3.3. The way back is at 40% of it, so that the methods do
 * not alternate. A rejection is half a sign, and an easy step takes back a quarter. */
static void weigh_method(Instance *m, bool accepted, bool whole_interval) {
    const double stiffness = m->trial.stiffness, limit = whole_interval ? 3 : 0.6;
    double evidence;
    if (m->now.method == RODAS) {
        evidence = !accepted ? 0 : stiffness < 0.4 * limit ? 1 : -enough_doubt;
    } else {
        evidence = !accepted ? 0.5 : stiffness > limit ? 1 : -0.25;
    }
    m->now.doubt = greater(0, m->now.doubt + evidence);
    if (m->now.doubt >= enough_doubt && model.state_count) change_method(m);
}

/* Equations that hold only on this side of a relation, as in "if h > 0 then sqrt(h)", allow no step
 * across it. With the step this short, a straight line to the other side loses nothing. Rounding
 * may keep the other side some last digits away, so give_up tries up to 4096 such steps. */
static COLD bool leap_to_event(Instance *m, double step) {
    return_to_start(m);
    for (int i = 0; i < model.state_count; i++) m->v[FIRST_STATE + i] += step * m->trial.stages[i];
    m->v[TIME] += step;
    evaluate(m, UP_TO_WATCHED);
    return crossed_relation(m) >= 0;
}

static COLD bool give_up(Instance *m, double step, double error, double end) {
    if (error != error) {
        char text[MESSAGE_SIZE];
        const char *fault = describe_fault(m, text);
        for (double leap = step; leap <= 4096 * step; leap *= 4) {
            if (leap_to_event(m, lesser(leap, end - m->trial.time))) return true;
        }
        if (m->failed_loop && model.relation_count) return true; /* an event may find a solution */
        return_to_start(m);
        return fail(m, "%s.", fault);
    }
    return_to_start(m);
    const int slot = FIRST_STATE + m->trial.worst_state;
    return fail(m, "the solver cannot follow %s, which is %g and changes by %g a second. The "
                   "solution may be growing without bound.",
                model.variables[slot].name, m->v[slot], m->trial.stages[m->trial.worst_state]);
}

/* A nearly empty tank can need steps far shorter than the last digit of a late time. */
static void advance_time(Instance *m, double step, double remaining, double end) {
    Trial *trial = &m->trial;
    const double covered = step + trial->lost_time;
    m->v[TIME] = step < remaining ? lesser(trial->time + covered, end) : end;
    trial->lost_time = m->v[TIME] < end ? covered - (m->v[TIME] - trial->time) : 0;
}

/* Shorter steps would succeed only by leaving the states where they are. */
static COLD bool is_lost_in_rounding(const Instance *m, double step) {
    for (int i = 0; i < model.state_count; i++) {
        const double motion = step * fabs(m->trial.stages[i]);
        if (motion > 16 * DBL_EPSILON * fabs(m->trial.states[i])) return false;
    }
    return step < 1e-9 * m->trial.interval;
}

static NOT_INLINED bool take_controlled_step(Instance *m, double remaining, double end) {
    Progress *now = &m->now;
    /* The rounding of time. Where the equations cannot be evaluated, the search ends there. Where
     * only the error is too large, it goes on for twelve digits more: see advance_time. */
    const double last_digit = DBL_EPSILON * greater(fabs(m->trial.time), 1e-6 * m->trial.interval);
    bool may_grow = true, tried_both_methods = false;
    for (;;) {
        const double wanted = lesser(now->step, now->crossing_step);
        /* A step is stretched by 5%, or halved, to leave no sliver before the end. */
        const bool reaches = 1.05 * wanted >= remaining;
        const double planned = reaches ? remaining : lesser(wanted, 0.5 * remaining);
        double step = planned;
        const double error = attempt(m, &step);
        if (error <= 1) {
            const double growth = step_factor(error);
            const double next = planned * (may_grow && step == planned ? growth : lesser(growth, 1));
            now->step = planned < now->step && growth >= 1 ? greater(next, now->step) : next;
            now->detours = step < 1e-3 * planned ? now->detours + 1 : 0;
            advance_time(m, step, remaining, end);
            if (model.state_count) free_stuck_state(m, step);
            const bool whole_interval = step > 0.99 * m->trial.interval;
            weigh_method(m, true, whole_interval);
            if (now->method == DORMAND_PRINCE && whole_interval) try_cheaper_method_soon(m);
            return true;
        }
        now->patience = PATIENCE;
        may_grow = false;
        note_setback(&m->trial);
        if (error == error ? step > 1e-12 * last_digit
                           : step > 4 * last_digit && !is_lost_in_rounding(m, step)) {
            now->step = step * step_factor(error);
            weigh_method(m, false, false);
        } else if (tried_both_methods || !model.state_count) {
            return give_up(m, step, error, end);
        } else {
            tried_both_methods = true;
            change_method(m);
        }
    }
}

/* The short methods have not kept them, to save the time. */
static COLD void restore_guards(Instance *m) {
    return_to_start(m);
    evaluate_trial(m, UP_TO_RATES, m->trial.previous_stage);
    store_guards(m, m->trial.guards);
}

/* From an accepted point towards `end`. It stops just past a crossing, if there is one. */
INTERNAL bool take_step(Instance *m, double end) {
    Progress *now = &m->now;
    begin_step(m);
    const double remaining = (end - m->v[TIME]) - m->trial.lost_time;
    if (now->method >= DORMAND_PRINCE || model.has_forcing) store_guards(m, m->trial.guards);
    const bool was_short = now->method < DORMAND_PRINCE;
    for (; now->method < DORMAND_PRINCE; now->method++) {
        double step = remaining;
        if (step <= now->crossing_step && attempt(m, &step) <= 1 &&
            (!model.has_forcing || guards_are_far(m))) {
            advance_time(m, step, remaining, end);
            try_cheaper_method_soon(m);
            return true;
        }
        now->patience = PATIENCE;
    }
    if (was_short && model.guard_count && !model.has_forcing) restore_guards(m);
    return take_controlled_step(m, remaining, end);
}
