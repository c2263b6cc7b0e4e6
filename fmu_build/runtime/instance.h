/* An instance of the model, and the runtime's functions, whatever the FMI version.
 *
 * Unless it says otherwise, a function that returns false has logged why, and has put the
 * instance into the mode FAILED. */

#ifndef TANKLOOP_INSTANCE_H
#define TANKLOOP_INSTANCE_H

#include <float.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

/* COLD code is rarely run, so the compiler need spend little time on it. */
#if defined __GNUC__
#define COLD __attribute__((cold))
#define PRINTS(at) __attribute__((format(printf, at, at + 1)))
#else
#define COLD
#define PRINTS(at)
#endif

enum {
    INSTANTIATED = 1,
    INITIALISING = 2,
    EVENT_MODE = 4,
    CONTINUOUS_MODE = 8,
    STEP_MODE = 16,
    STOPPED = 32, /* the model called terminate() in a step */
    TERMINATED = 64,
    FAILED = 128,
    RUNNING = EVENT_MODE | CONTINUOUS_MODE | STEP_MODE,
    SETTABLE = INSTANTIATED | INITIALISING | RUNNING,
    ANY_MODE = 255,
    READABLE = ANY_MODE & ~INSTANTIATED
};

typedef enum {
    LOG_EVENTS, LOG_SOLVER, LOG_MESSAGES, LOG_WARNING, LOG_DISCARD, LOG_ERROR, LOG_COUNT
} Category;
enum { MESSAGE_SIZE = 2048 };

/* In order of cost. Those before DORMAND_PRINCE only ever take a whole communication step. */
typedef enum { EULER, MIDPOINT, BOGACKI_SHAMPINE, KUTTA, DORMAND_PRINCE, RODAS } Method;

/* What may become of a nonlinear loop. Only initialisation departs from the first.
 * LOOPS_READILY gives up where Newton's method needs much damping. */
typedef enum { LOOPS_MAY_BE_OPEN, LOOPS_DETERMINED, LOOPS_READILY, LOOPS_AT_GUESSES } LoopPolicy;

/* With the kept slots, this is all that the future depends on. */
typedef struct {
    unsigned mode, stale;
    bool initial_solved, stop_requested, warnings_stand, open_loop_reported;
    bool event_pending, event_undoable, event_unchecked;
    bool literal; /* memoryless relations follow their indicators without events */
    bool sliding, has_slid; /* all relations are looked at only between short steps */
    bool states_changed, nominals_changed, warned_of_history, warned_of_crowding;
    double tolerance, stop_time, communication_time, time_slack, next_event_time;
    double step, crossing_step; /* the longest that the states, and the indicators, allow */
    int method, patience;       /* whole communication steps to go before a cheaper method */
    int detours; /* steps in a row that guards have made very short */
    double doubt; /* the evidence that the other of explicit and stiff would do better */
    double last_event_time, settled_step;
    int last_relation, crowded_events, vain_settlings, vain_bends;
} Progress;

typedef struct {
    double value;
    int row;
} FactorEntry;

/* Each step of elimination has its column of the upper factor in `entries` from its start, and of
 * the lower factor from its middle. The arrays after `pivot_rows` are scratch. */
typedef struct {
    bool may_be_singular; /* then an unknown that the others leave open is taken as zero */
    bool is_singular;
    FactorEntry *entries;
    size_t capacity;
    double *pivots;
    int *starts, *middles, *pivot_rows;
    double *row_sizes, *weights, *column;
    int *step_of, *visited, *reached, *path, *cursors;
} Factors;

/* The solver's scratch: the point that a step starts from, and what an attempt at it found. */
typedef struct {
    double time, interval;
    double lost_time; /* covered by steps, but too little to show in `time` */
    double *states, *guesses, *stages, *previous_stage;
    double *indicators, *early_indicators, *late_indicators;
    double *guards, *middle_guards, middle_share; /* at the start, and at one inner stage */
    double *state_errors, *held_values;
    double *entries, *time_slopes, *diagonal, *scales, *increment;
    Factors factors;
    double fastest_rate;
    bool linearised, attempted;
    double stiffness; /* the step size times an estimate of the fastest rate of decay */
    int worst_state, troubled_state, setbacks;
} Trial;

/* What went into a transport in one step, sampled at its thirds. The part between `low` and
 * `high` is still inside. */
typedef struct {
    double places[4], values[4], low, high;
    double last_jump; /* at or before its start */
} Passage;

typedef struct {
    Passage *store, *end, *passages; /* those in use lie in the store, in the order of places */
    size_t count;
} History;

/* The step under way, and the range of all inflow so far. It lives in kept slots. */
typedef struct {
    Passage next;
    double has_jumped, outlet, lowest, highest;
} Inlet;

typedef struct {
    Host host;
    int depth, warnings;
    uintptr_t stack; /* where it stood at the outermost call */
    bool too_deep, fault_is_new;
    double fault_time;
    char fault[MESSAGE_SIZE];
} Calls;

struct Instance {
    Progress now;
    double *v;
    double *undo; /* the kept slots as they were before an undoable event, or a homotopy stride */
    Trial trial;
    const AlgebraicLoop *failed_loop, *open_loop; /* the second has many solutions */
    double *loop_vectors, *loop_scales;
    Factors loop_factors;
    bool lenient;  /* at a trial point of our solver, where any negative radicand counts as zero */
    bool dry;      /* a radicand has been negative */
    bool doubtful; /* and lower than has been excused */
    bool linearising;
    LoopPolicy loops;
    bool co_simulation;
    bool logged[LOG_COUNT];
    char *name;
    void *environment;
    void (*logger)(void);
    History *histories;
    Calls calls;
};

static inline bool is_finite(double x) { return fabs(x) <= DBL_MAX; }

/* fmi2.c or fmi3.c. `status` has the same numbers in both. */
INTERNAL void deliver_message(const Instance *m, int status, const char *category, char *text);

/* log.c */
INTERNAL COLD PRINTS(3) void report(const Instance *m, Category category, const char *format, ...);
INTERNAL COLD PRINTS(2) bool fail(Instance *m, const char *format, ...);
INTERNAL COLD bool refuse_call(Instance *m, const char *function);
INTERNAL COLD bool choose_logging(Instance *m, bool on, size_t count, const char *const *names);
INTERNAL COLD void double_each(char mark, const char *text, char *doubled);

static inline bool allowed(Instance *m, unsigned modes, const char *function) {
    return m && ((m->now.mode & modes) || refuse_call(m, function));
}

/* instance.c */
INTERNAL COLD Instance *create_instance(const char *name, const char *token, const char *resources,
                                        bool co_simulation, bool logging, void (*logger)(void),
                                        void *environment);
INTERNAL COLD void free_instance(Instance *m);
INTERNAL COLD void reset_instance(Instance *m);
INTERNAL COLD bool set_experiment(Instance *m, bool has_tolerance, double tolerance, double start,
                                  bool has_stop, double stop);
INTERNAL COLD bool finish_initialisation(Instance *m);

/* initial.c */
INTERNAL COLD bool solve_initial_problem(Instance *m);

/* evaluation.c. All but the last log nothing, and leave the mode as it is. */
INTERNAL void execute_stages(Instance *m, unsigned stages);
INTERNAL bool run_stages(Instance *m, unsigned stages);
INTERNAL bool evaluate_trial(Instance *m, unsigned stages, double *rates);
INTERNAL bool results_are_finite(const Instance *m);
INTERNAL bool accept_point(Instance *m);

static inline bool evaluate(Instance *m, unsigned stages) {
    return !(m->now.stale & stages) || run_stages(m, m->now.stale & stages);
}

static inline void note_motion(Instance *m) {
    m->now.stale |= model.used_stages & ~(unsigned)(PARAMETERS | CONSTANTS);
}

static inline void note_discrete_change(Instance *m) {
    m->now.stale |= model.used_stages & ~(unsigned)PARAMETERS;
}

/* calls.c */
INTERNAL COLD const char *routine_fault(const Instance *m);
INTERNAL COLD void resolve_resources(const char *location, char *path);

/* roots.c */
INTERNAL COLD void excuse_roots(Instance *m, unsigned stages);
INTERNAL void remember_roots(Instance *m);
INTERNAL void rest_at_zero(Instance *m);

/* history.c */
INTERNAL bool make_room(Instance *m, History *history, size_t count);
INTERNAL bool add_passage(Instance *m, History *history, Passage passage, double length);
INTERNAL size_t passage_at(const History *history, double place, bool from_left);
INTERNAL double passage_value(const Passage *passage, double place);
INTERNAL void read_history(const Instance *m, int number, double place, bool from_left,
                           double *value, double *slope);

static inline Inlet *inlet_of(const Instance *m, const Transport *transport) {
    return (Inlet *)(m->v + transport->scratch);
}

static inline double third_difference(const double *y) { return y[3] - y[0] - 3 * (y[2] - y[1]); }

/* transport.c */
INTERNAL bool start_histories(Instance *m);
INTERNAL bool open_passages(Instance *m);
INTERNAL double passage_error(Instance *m);
INTERNAL bool close_passages(Instance *m);
INTERNAL void note_origin_inputs(Instance *m);
INTERNAL bool complete_passages(Instance *m, bool *needs_event);

/* diagnosis.c */
INTERNAL COLD bool report_assertions(Instance *m, const Assertions *assertions);
INTERNAL COLD const char *describe_fault(Instance *m, char *text);
INTERNAL COLD bool fail_evaluation(Instance *m);
INTERNAL COLD void report_open_loop(Instance *m);

static inline bool check_assertions(Instance *m, const Assertions *assertions) {
    return (fabs(m->v[assertions->all_hold]) > 0 && !m->now.warnings_stand) ||
           report_assertions(m, assertions);
}

/* values.c */
INTERNAL bool prepare_reading(Instance *m, unsigned stages);
INTERNAL bool get_reals(Instance *m, const unsigned *references, size_t count, double *values);
INTERNAL bool set_reals(Instance *m, const unsigned *references, size_t count,
                        const double *values);
INTERNAL COLD bool get_whole(Instance *m, unsigned reference, Type type, int *value);
INTERNAL COLD bool set_whole(Instance *m, unsigned reference, Type type, double value);
INTERNAL COLD bool refuse_reference(Instance *m, unsigned reference, Type type);

static inline bool has_type(unsigned reference, Type type) {
    return reference < (unsigned)model.variable_count && model.variables[reference].type == type;
}

/* lu.c, which logs nothing. `scales` has the usual size of each unknown. Factorising returns false
 * for a singular matrix, and solving turns a right-hand side into the solution. */
INTERNAL COLD bool allocate_factors(Factors *factors, size_t size);
INTERNAL COLD void free_factors(Factors *factors);
INTERNAL bool factorise(const Pattern *pattern, const double *entries, const double *scales,
                        Factors *factors);
INTERNAL void lu_solve(const Pattern *pattern, const Factors *factors, double *vector);
/* After solving: whether the rows that gave no pivot are met, to this share of their size. */
INTERNAL bool spare_rows_hold(const Pattern *pattern, const Factors *factors, double share);

/* newton.c, which logs nothing. A correction of this size, relative to the unknowns, leaves about
 * its square as error. `bounds` may be null. */
static const double converged = 1e-9;
INTERNAL bool linearise_loop(Instance *m, const AlgebraicLoop *loop, double *correction);
INTERNAL bool iterate_newton(Instance *m, const AlgebraicLoop *loop, const double *bounds);

static inline void get_unknowns(const Instance *m, const AlgebraicLoop *loop, double *values) {
    for (int i = 0; i < loop->pattern.size; i++) values[i] = m->v[loop->unknowns[i]];
}

static inline void set_unknowns(Instance *m, const AlgebraicLoop *loop, const double *values) {
    for (int i = 0; i < loop->pattern.size; i++) m->v[loop->unknowns[i]] = values[i];
}

/* events.c */
INTERNAL void copy_slots(double *v, const Copies *copies);
INTERNAL int crossed_relation(const Instance *m);
INTERNAL void follow_literal_relations(Instance *m);
INTERNAL COLD double move_past_rounding(Instance *m, int index, double error);
INTERNAL int iterate_relations(Instance *m);
INTERNAL bool check_undecided_relations(Instance *m);
INTERNAL bool settle_relations(Instance *m);
INTERNAL bool schedule_time_events(Instance *m, bool from_now);
INTERNAL void begin_event(Instance *m);
INTERNAL bool begin_event_pass(Instance *m);
INTERNAL bool iterate_event(Instance *m, bool checked);
INTERNAL bool iterate_undoable_event(Instance *m, bool checked);
INTERNAL void undo_event(Instance *m);
INTERNAL COLD bool end_run(Instance *m);

/* explicit.c and stiff.c. An attempt leaves the instance at the end of the step, and returns the
 * error over what is allowed; or NAN, and leaves it where the equations could not be evaluated. */
INTERNAL double attempt_explicit(Instance *m, double step);
INTERNAL double attempt_stiff(Instance *m, double step);

/* The tolerance is for the error of a whole run, so one step gets a small share of it: enough for
 * some 300 steps whose errors all add up. A state counts as zero only at a thousandth of its
 * nominal value, since a level is steep in a cone's volume. */
static const double step_share = 0.003, least_size = 1e-3;

static inline double allowed_error(const Instance *m, int state) {
    const double size = greater(fabs(m->trial.states[state]), fabs(m->v[FIRST_STATE + state]));
    return step_share * m->now.tolerance * (size + least_size * m->v[model.nominals + state]);
}

/* An indicator or a guard may jump, or touch zero, and then no step is short enough to follow it.
 * This one is some dozens of roundings of time, and nothing beside the communication step. */
static inline double shortest_step(const Instance *m) {
    return 1e-13 * m->trial.interval + 64 * DBL_EPSILON * fabs(m->trial.time);
}

/* The parabola through values at a step's start, at a share of it, and at its end. */
typedef struct {
    double bend;    /* how far the inner value is from the chord */
    double turn;    /* the share of the step at which it turns */
    double nearest; /* its value in the step that is nearest to that */
} Parabola;

static inline Parabola lay_parabola(double first, double inner, double last, double share) {
    const double bend = inner - (first + share * (last - first));
    const double curvature = bend / (share * (1 - share));
    const double turn = 0.5 + (last - first) / (2 * curvature), at = greater(0, lesser(turn, 1));
    return (Parabola){bend, turn, first + at * (last - first + curvature * (1 - at))};
}

static inline double combine(const double *weights, int count, const double *stages, int stride) {
    double sum = weights[0] * stages[0];
    for (int j = 1; j < count; j++) sum += weights[j] * stages[j * stride];
    return sum;
}

/* If a rate jumps inside a step, as at the brim of a tank, an embedded estimate can be a hundred
 * times too small. The stages' rates then sit at two levels, whose distance bounds the error. The
 * bound counts tenfold, because such errors all have one sign. A rate within 2% of a level is at
 * it. */
static inline double error_at_jump(const double *rates, int count, int stride) {
    const double first = rates[0], height = fabs(rates[(count - 1) * stride] - first);
    for (int j = 1; j < count - 1; j++) {
        const double distance = fabs(rates[j * stride] - first);
        if (distance > 0.02 * height && fabs(distance - height) > 0.02 * height) return 0;
    }
    return count > 2 ? 10 * height : 0;
}

/* integrator.c */
INTERNAL double attempt_step(Instance *m, double step);
INTERNAL bool take_step(Instance *m, double end);

/* forcing.c. After an attempt, `trusted_step` is the step itself or a shorter one to try. */
INTERNAL void store_guards(const Instance *m, double *values);
INTERNAL double trusted_step(const Instance *m, double step, bool states_are_accurate);
INTERNAL bool crosses_within_rounding(const Instance *m, double step);
INTERNAL bool guards_are_far(const Instance *m);

/* layers.c */
INTERNAL void note_setback(Trial *trial);
INTERNAL void free_stuck_state(Instance *m, double step);

/* crossings.c */
INTERNAL double attempt_watched_step(Instance *m, double *step);

/* step.c */
INTERNAL bool do_step(Instance *m, double time, double size);

/* exchange.c. Status 2 asks the importer's solver to try another point, and 3 is an error. */
INTERNAL int read_rates(Instance *m, double *rates, size_t count);
INTERNAL int read_indicators(Instance *m, double *indicators, size_t count);
INTERNAL bool read_states(Instance *m, double *states, size_t count);
INTERNAL bool read_nominals(Instance *m, double *nominals, size_t count);
INTERNAL bool write_states(Instance *m, const double *states, size_t count);
INTERNAL bool write_time(Instance *m, double time);
INTERNAL bool complete_integrator_step(Instance *m, bool *crossed);
INTERNAL bool enter_event_mode(Instance *m);
INTERNAL bool enter_continuous_mode(Instance *m);
INTERNAL bool exchange_allowed(Instance *m, unsigned modes, const char *function);

/* sensitivity.c */
INTERNAL COLD bool directional_derivative(Instance *m, const unsigned *unknowns,
                                          size_t unknown_count, const unsigned *knowns,
                                          size_t known_count, const double *seeds, double *results);

/* snapshots.c */
INTERNAL size_t snapshot_size(const void *snapshot);
INTERNAL bool take_snapshot(Instance *m, void **snapshot);
INTERNAL bool restore_snapshot(Instance *m, const void *snapshot);
INTERNAL COLD bool serialise_snapshot(Instance *m, const void *snapshot, void *bytes, size_t size);
INTERNAL COLD bool deserialise_snapshot(Instance *m, const void *bytes, size_t size,
                                        void **snapshot);

#endif
