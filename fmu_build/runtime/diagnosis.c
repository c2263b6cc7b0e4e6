/* Saying what is wrong: the assertion, the variable or the loop. */

#include "instance.h"

static void compose_message(Instance *m, const Assertion *assertion, char *text) {
    if (m->now.mode != INITIALISING) evaluate(m, ALL_STAGES);
    size_t length = 0;
    text[0] = 0;
    for (int i = 0; i < assertion->piece_count && length < MESSAGE_SIZE; i++) {
        const Piece *piece = &assertion->pieces[i];
        const size_t room = MESSAGE_SIZE - length;
        const char *words = piece->slot < 0 ? m->calls.fault : piece->text;
        length += words ? snprintf(text + length, room, "%s", words)
                        : snprintf(text + length, room, "%g", m->v[piece->slot]);
    }
}

/* A warning is given when its condition becomes false, and not again while it stays so. */
INTERNAL bool report_assertions(Instance *m, const Assertions *assertions) {
    char text[MESSAGE_SIZE];
    m->now.warnings_stand = false;
    for (int i = 0; i < assertions->count; i++) {
        const Assertion *assertion = &assertions->items[i];
        const double holds = m->v[assertion->condition];
        const bool violated = holds == 0 || (holds != holds && assertion->level != LEVEL_TERMINATE);
        bool known = false;
        if (assertion->level == LEVEL_WARNING) {
            if (m->failed_loop) continue; /* it would be about a guess */
            known = m->v[assertion->warned] != 0;
            m->v[assertion->warned] = violated;
            m->now.warnings_stand |= violated;
        }
        if (!violated || known) continue;
        compose_message(m, assertion, text);
        if (assertion->level == LEVEL_ERROR) return fail(m, "%s", text);
        if (assertion->level == LEVEL_WARNING) {
            report(m, LOG_WARNING, "%s", text);
        } else if (!m->now.stop_requested) {
            report(m, LOG_WARNING, "the model ends the simulation: %s", text);
            m->now.stop_requested = true;
        }
    }
    return true;
}

/* The first variable that is NaN, or else infinite, is the cause of those after it. */
static int first_unsound_variable(const Instance *m) {
    int infinite = -1;
    for (int i = 0; i < model.evaluation_order.count; i++) {
        const int slot = model.evaluation_order.slots[i];
        if (model.variables[slot].type == TYPE_BOOLEAN) continue;
        if (m->v[slot] != m->v[slot]) return slot;
        if (infinite < 0 && !is_finite(m->v[slot])) infinite = slot;
    }
    for (int i = 0; i < model.decisions.count; i++) {
        const int slot = model.decisions.slots[i];
        if (m->v[slot] != m->v[slot]) return slot;
    }
    return m->failed_loop ? -1 : infinite;
}

/* Why the equations cannot be evaluated at the present point. `text` holds MESSAGE_SIZE. */
INTERNAL const char *describe_fault(Instance *m, char *text) {
    const AlgebraicLoop *failed = m->failed_loop;
    if (m->now.mode != INITIALISING) evaluate(m, ALL_STAGES);
    if (m->failed_loop) failed = m->failed_loop;
    const int slot = first_unsound_variable(m);
    if (routine_fault(m) && m->failed_loop) {
        snprintf(text, MESSAGE_SIZE, "no solution was found for %.300s. The last trial met this: %.600s",
                 m->failed_loop->names, routine_fault(m));
    } else if (routine_fault(m)) {
        snprintf(text, MESSAGE_SIZE, "%s", routine_fault(m));
    } else if (slot >= 0) {
        snprintf(text, MESSAGE_SIZE, "%s is %s", model.variables[slot].name,
                 m->v[slot] == m->v[slot]
                     ? "infinite. Look in its equation for a division by zero or endless growth"
                     : "not a number. Look in its equation for 0/0, or for a root, logarithm or "
                       "power of a negative number");
    } else if (failed) {
        snprintf(text, MESSAGE_SIZE, "the equations for %s %s", failed->names,
                 failed->linear
                     ? "are singular: they have no solution, or more than one"
                     : "have no solution that Newton's method can find. If there is one, give "
                       "start values nearer to it");
    } else {
        return "the equations cannot be evaluated";
    }
    return text;
}

INTERNAL bool fail_evaluation(Instance *m) {
    char text[MESSAGE_SIZE];
    return fail(m, "%s.", describe_fault(m, text));
}

INTERNAL void report_open_loop(Instance *m) {
    m->now.open_loop_reported = true;
    report(m, LOG_WARNING, "the equations for %s have many solutions, as for the pressure between "
                           "two shut valves. What they leave open keeps its last value.",
           m->open_loop->names);
}
