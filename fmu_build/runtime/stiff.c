/* A step of RODAS, the Rosenbrock method of order 4 in Hairer and Wanner, Solving Ordinary
 * Differential Equations II. It is L-stable and has no history, so that a new input or an event
 * costs no restart. The Jacobian is exact. */

#include "instance.h"

enum { RODAS_STAGES = 6 };

static const double rodas_gamma = 0.25;
static const double rodas_times[RODAS_STAGES] = {0, 0.386, 0.21, 0.63, 1, 1};
static const double rodas_time_weights[RODAS_STAGES] = {0.25, -0.1043, 0.1035, -0.0362, 0, 0};
static const double rodas_state_weights[RODAS_STAGES][RODAS_STAGES - 1] = {
    {0},
    {1.544},
    {0.9466785280815826, 0.2557011698983284},
    {3.314825187068521, 2.896124015972201, 0.9986419139977817},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950},
    {1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950, 1}};
static const double rodas_rate_weights[RODAS_STAGES][RODAS_STAGES - 1] = {
    {0},
    {-5.6688},
    {-2.430093356833875, -0.2063599157091915},
    {-0.1073529058151375, -9.594562251023355, -20.47028614809616},
    {7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160},
    {8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054}};

/* An infinite slope, as of a root at zero, is left out; the error control makes up for it. */
static double usable(double slope) { return is_finite(slope) ? slope : 0; }

/* The Jacobian at the present point. */
static void linearise(Instance *m) {
    const Jacobian *jacobian = &model.jacobian;
    double *changes = m->v + model.changes;
    evaluate(m, ALL_STAGES);
    jacobian->partials(m, m->v);
    for (int colour = model.rates_use_time ? -1 : 0; colour < jacobian->colour_count; colour++) {
        changes[TIME] = colour < 0;
        for (int j = 0; j < model.state_count; j++) {
            changes[FIRST_STATE + j] = jacobian->colours[j] == colour;
        }
        jacobian->tangent(m, m->v);
        if (colour < 0) {
            for (int i = 0; i < model.state_count; i++) {
                m->trial.time_slopes[i] = usable(changes[model.rates + i]);
            }
            continue;
        }
        for (int k = jacobian->first_entries[colour]; k < jacobian->first_entries[colour + 1]; k++) {
            const int row = jacobian->pattern.rows[k];
            m->trial.entries[k] = usable(changes[model.rates + row]);
            if (row == jacobian->pattern.columns[k]) m->trial.diagonal[row] = m->trial.entries[k];
        }
    }
}

/* Gershgorin's bound on the fastest rate, with the states brought to a common scale. */
static double fastest_rate(Instance *m) {
    const Pattern *pattern = &model.jacobian.pattern;
    const double *states = m->trial.states, *nominals = m->v + model.nominals;
    double *sums = m->band_vector, fastest = 0;
    memset(sums, 0, pattern->size * sizeof *sums);
    for (int k = 0; k < pattern->count; k++) {
        const int column = pattern->columns[k];
        sums[pattern->rows[k]] +=
            fabs(m->trial.entries[k]) * (fabs(states[column]) + nominals[column]);
    }
    for (int i = 0; i < pattern->size; i++) {
        fastest = greater(fastest, sums[i] / (fabs(states[i]) + nominals[i]));
    }
    return fastest;
}

/* A steep slope at the start shrinks a step's motion and its error estimate alike. If the slope is
 * gone by the end, as when an empty tank begins to fill, the estimate means nothing. */
static bool leant_on_vanished_slope(Instance *m, double step) {
    Trial *trial = &m->trial;
    double *suspect_slopes = trial->previous_stage;
    bool suspicious = false;
    for (int i = 0; i < model.state_count; i++) {
        const double rate = m->v[model.rates + i];
        const double shortfall = step * rate - (m->v[FIRST_STATE + i] - trial->states[i]);
        const bool suspect = step * trial->diagonal[i] < -10 &&
                             fabs(rate) > 0.25 * fabs(trial->stages[i]) &&
                             fabs(shortfall) > allowed_error(m, i);
        suspect_slopes[i] = suspect ? trial->diagonal[i] : 0;
        suspicious |= suspect;
    }
    if (!suspicious) return false;
    linearise(m);
    trial->linearised = false;
    for (int i = 0; i < model.state_count; i++) {
        if (suspect_slopes[i] == 0 || trial->diagonal[i] < 0.25 * suspect_slopes[i]) continue;
        trial->worst_state = i;
        return true;
    }
    return false;
}

INTERNAL double attempt_stiff(Instance *m, double step) {
    const Pattern *pattern = &model.jacobian.pattern;
    const int count = model.state_count;
    Trial *trial = &m->trial;
    double *states = m->v + FIRST_STATE, *increments = trial->stages + count;
    if (!trial->linearised) linearise(m);
    trial->linearised = true;
    trial->stiffness = step * fastest_rate(m);
    const double inverse_step = 1 / step;
    if (!factorise(pattern, trial->entries, inverse_step / rodas_gamma, trial->matrix,
                   trial->pivots)) {
        return INFINITY;
    }

    for (int stage = 0; stage < RODAS_STAGES; stage++) {
        double *increment = increments + stage * count;
        if (stage > 0) {
            for (int i = 0; i < count; i++) {
                double sum = 0;
                for (int j = 0; j < stage; j++) {
                    sum += rodas_state_weights[stage][j] * increments[j * count + i];
                }
                states[i] = trial->states[i] + sum;
            }
            m->v[TIME] = trial->time + rodas_times[stage] * step;
            if (!evaluate_trial(m, UP_TO_RATES, increment)) return NAN;
        }
        for (int i = 0; i < count; i++) {
            double sum = 0;
            for (int j = 0; j < stage; j++) {
                sum += rodas_rate_weights[stage][j] * increments[j * count + i];
            }
            increment[i] = -((stage > 0 ? increment[i] : trial->stages[i]) + sum * inverse_step +
                             step * rodas_time_weights[stage] * trial->time_slopes[i]);
        }
        substitute(pattern, trial->matrix, trial->pivots, increment, m->band_vector);
    }

    const double *errors = increments + (RODAS_STAGES - 1) * count;
    double worst = 0;
    for (int i = 0; i < count; i++) {
        states[i] += errors[i];
        const double ratio = is_finite(states[i]) ? fabs(errors[i]) / allowed_error(m, i) : INFINITY;
        if (ratio > worst) {
            worst = ratio;
            trial->worst_state = i;
        }
    }
    if (!evaluate_trial(m, UP_TO_WATCHED, increments)) return NAN;
    return worst <= 1 && leant_on_vanished_slope(m, step) ? 500 : worst;
}
