/* A communication step: solver steps and events, or one call of a sampled law. */

#include "instance.h"

/* Each such amount of work must cover a share of the communication step, or it never would end.
 * A solver step counts one, and a state event, with the search for it, more. */
enum { WORK_BETWEEN_CHECKS = 100000, WORK_OF_STATE_EVENT = 20 };
static const double least_progress = 0.01;

static const char *relation_name(int relation) {
    return model.variables[model.relations[relation].held].name;
}

/* Where both sides of a condition drive the states back to it, the solution slides along it
 * (Filippov, Differential Equations with Discontinuous Righthand Sides). Holding each side for a
 * small share of the communication step keeps within that time's motion of this solution. */
static double dwell_time(const Instance *m) { return m->trial.interval / 200; }

static COLD bool begin_sliding(Instance *m) {
    Progress *now = &m->now;
    if (!now->has_slid) {
        report(m, LOG_WARNING, "the condition %s chatters. While it does, conditions are looked at "
                               "only every %g s, and what they switch jumps to and fro. Give it a "
                               "hysteresis, or make the equations that it switches continuous.",
               relation_name(now->last_relation), dwell_time(m));
    }
    now->literal = false;
    now->step = dwell_time(m);
    return now->sliding = now->has_slid = true;
}

/* The relation that has crossed and is due for an event, or -1. */
static int due_relation(Instance *m) {
    const double held_for = m->v[TIME] - m->now.last_event_time;
    const bool dwells = m->now.sliding && held_for < 0.9 * dwell_time(m);
    return dwells && !m->dry && results_are_finite(m) ? -1 : crossed_relation(m);
}

/* Equations such as "if h > 0 then sqrt(h) else 0" chatter in a nearly dry tank, yet are
 * continuous. The error control can take them as written, as if under noEvent(). */
static COLD bool do_without_events(Instance *m) {
    if (m->now.has_slid) return !m->now.sliding && begin_sliding(m);
    if (m->now.literal || !model.relations[m->now.last_relation].memoryless) return false;
    report(m, LOG_EVENTS, "the condition %s chatters, so conditions that only switch equations "
                          "give no more events.", relation_name(m->now.last_relation));
    m->now.literal = true;
    m->now.crossing_step = m->trial.interval;
    return true;
}

/* Returns true if there is still a way on. */
static COLD bool cope_with_standstill(Instance *m, int state_events, double covered) {
    const bool chattering = state_events * WORK_OF_STATE_EVENT > WORK_BETWEEN_CHECKS / 2;
    if (chattering && do_without_events(m)) return true;
    if (chattering || m->now.literal) {
        if (!m->now.sliding) return begin_sliding(m);
        return fail(m, "the condition %s chatters, and time stands still. Give it a hysteresis, "
                       "or make the equations that it switches continuous.",
                    relation_name(m->now.last_relation));
    }
    const int culprit = model.state_count ? FIRST_STATE + m->trial.worst_state : TIME;
    return fail(m, "the solver took %d steps to cover %g s of a communication step of %g s, held "
                   "back by %s. Look for a discontinuity without an event; if the model really is "
                   "that fast, use a shorter communication step.",
                WORK_BETWEEN_CHECKS, covered, m->trial.interval,
                model.variables[culprit].name);
}

static COLD void report_event(const Instance *m, int relation) {
    if (relation < 0) {
        report(m, LOG_EVENTS, "time event.");
    } else {
        report(m, LOG_EVENTS, "state event: %s.", relation_name(relation));
    }
}

/* As with a ball that bounces to rest. What follows is up to the model, which should say. Events
 * are crowded if they agree to ten digits of time, and four in a row are no coincidence. */
static void note_state_event(Instance *m, int relation) {
    Progress *now = &m->now;
    const double gap = m->v[TIME] - now->last_event_time;
    const bool crowded = gap < 1e-10 * (fabs(m->v[TIME]) + m->trial.interval);
    now->crowded_events = crowded && relation == now->last_relation ? now->crowded_events + 1 : 0;
    now->last_relation = relation;
    now->last_event_time = m->v[TIME];
    if (now->crowded_events != 4 || do_without_events(m) || now->warned_of_crowding) return;
    now->warned_of_crowding = true;
    report(m, LOG_WARNING, "the condition %s changes too fast to follow, and may be missed.",
           relation_name(relation));
}

/* The event that the importer's settings, or the end of the last step, have left to be handled. */
static bool finish_instant(Instance *m) {
    if (m->now.event_unchecked) undo_event(m);
    m->now.event_undoable = false;
    return !m->now.event_pending || iterate_event(m, true);
}

static bool integrate(Instance *m, double end) {
    Progress *now = &m->now;
    if (model.has_events && !finish_instant(m)) return false;
    if ((now->stale & UP_TO_WATCHED) && !accept_point(m)) return false;
    if (now->step == 0) {
        /* Nothing is known yet, and growing from a millionth takes only nine steps. */
        now->step = 1e-6 * m->trial.interval;
        now->crossing_step = model.relation_count ? now->step : INFINITY;
    }

    int work = 0, state_events = 0;
    double checked_time = m->v[TIME];
    while (m->v[TIME] < end && !now->stop_requested) {
        /* An event that misses the communication point only by rounding is at that point. */
        const double time_event = now->next_event_time;
        if (fabs(time_event - end) <= now->time_slack) end = time_event;
        if (now->sliding) now->crossing_step = dwell_time(m);
        if (!take_step(m, lesser(time_event, end))) return false;
        if (model.transport_count && !close_passages(m)) return false;

        const int relation = model.relation_count ? due_relation(m) : -1;
        if (relation >= 0 || m->v[TIME] >= time_event || m->failed_loop) {
            if (m->logged[LOG_EVENTS]) report_event(m, relation);
            begin_event(m);
            if (!(m->v[TIME] < end ? iterate_event(m, true) : iterate_undoable_event(m, true))) {
                return false;
            }
        } else if (!accept_point(m)) {
            return false;
        }

        work++;
        if (relation >= 0) {
            note_state_event(m, relation);
            work += WORK_OF_STATE_EVENT;
            state_events++;
        }
        if (work >= WORK_BETWEEN_CHECKS) {
            const double covered = m->v[TIME] - checked_time;
            const bool stands_still = covered < least_progress * m->trial.interval;
            if (stands_still && !cope_with_standstill(m, state_events, covered)) return false;
            checked_time = m->v[TIME];
            work = state_events = 0;
        }
    }
    if (now->sliding) now->sliding = end - now->last_event_time < m->trial.interval / 2;
    return true;
}

static bool apply_law(Instance *m, double time, double size) {
    const Law *law = &model.law;
    double *v = m->v;
    if (law->sample_time > 0) {
        if (fabs(size - law->sample_time) > 1e-9 * size + m->now.time_slack) {
            return fail(m, "the step must be the sample time of %.15g s, and is %.15g s.",
                        law->sample_time, size);
        }
        size = law->sample_time;
    }
    v[TIME] = time;
    v[law->step_size] = size;
    if (!evaluate(m, ALL_STAGES)) return fail_evaluation(m);
    law->equations(m, v);
    if (m->failed_loop) return fail_evaluation(m);
    if (!check_assertions(m, &model.assertions) || !check_assertions(m, &law->assertions)) {
        return false;
    }
    copy_slots(v, &law->updates);
    v[TIME] = time + size;
    note_motion(m);
    return true;
}

static COLD bool refuse_step(Instance *m, double time, double size) {
    if (!(size > 0 && is_finite(size))) return fail(m, "a step cannot be %g s long.", size);
    if (time + size > m->now.stop_time) {
        return fail(m, "a step to %.15g s would pass the stop time of %.15g s.", time + size,
                    m->now.stop_time);
    }
    return fail(m, "a step cannot start at %.15g s: the last one ended at %.15g s.", time,
                m->now.communication_time);
}

INTERNAL bool do_step(Instance *m, double time, double size) {
    Progress *now = &m->now;
    const double end = time + size;
    /* Importers sum their steps, or count them in whole nanoseconds. So times may be off by a
     * millionth of the step and two nanoseconds, but never by more than 1% of it. */
    const double leeway = lesser(0.01 * size, 1e-6 * size + 2e-9 * (fabs(end) + 1)) +
                          4 * DBL_EPSILON * fabs(end);
    if (!(size > 0 && is_finite(end) && fabs(time - now->communication_time) <= leeway &&
          end <= now->stop_time + leeway)) {
        return refuse_step(m, time, size);
    }
    /* For a time event to count as at the end: eleven digits of time, and six of the step. */
    now->time_slack = lesser(1e-6 * size, 1e-11 * fabs(end)) + 4 * DBL_EPSILON * fabs(end);
    m->trial.interval = size;
    m->trial.lost_time = m->trial.setbacks = 0;
    if (!(model.law.present ? apply_law(m, time, size) : integrate(m, end))) return false;
    now->communication_time = end;
    if (now->stop_requested) {
        now->communication_time = m->v[TIME];
        now->mode = STOPPED;
    }
    return true;
}
