/* What generated code gives the runtime, and the little that it may call.
 *
 * All numbers live in one array of doubles, `v`. An index into it is a slot, and a variable's
 * slot is its value reference. Time comes first, then the states. */

#ifndef TANKLOOP_MODEL_H
#define TANKLOOP_MODEL_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

#include "host.h"

/* all.c makes these static, so that several FMUs can be linked into one program. */
#ifndef INTERNAL
#define INTERNAL
#define INTERNAL_DATA extern
#endif

#if defined __GNUC__
#define NOT_INLINED __attribute__((noinline))
#define ON_DEMAND INTERNAL __attribute__((unused))
#else
#define NOT_INLINED
#define ON_DEMAND INTERNAL
#endif

enum { TIME, FIRST_STATE };

typedef struct Instance Instance;
typedef void Equations(Instance *m, double *v);

/* After its outputs comes a status, which is 1 unless it has failed. */
typedef void Routine(Instance *m, const double *in, double *out);

/* One call with side effects, and the slots from `slot` on in which it is remembered. */
typedef struct {
    Routine *routine, *destructor;
    int inputs, outputs, slot;
} Memo;

/* The equations are cut into stages, so that a change costs only those that it affects.
 * A driven stage depends on inputs; the one before it does not. */
enum {
    PARAMETERS = 1,
    CONSTANTS = 2, /* all that changes only at events */
    RATES = 4,
    DRIVEN_RATES = 8,
    WATCHED = 16, /* outputs, event indicators and assertions */
    DRIVEN_WATCHED = 32,
    REST = 64,
    STAGE_COUNT = 7,
    UP_TO_RATES = 15,
    UP_TO_WATCHED = 63,
    ALL_STAGES = 127
};

typedef enum { TYPE_HIDDEN, TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_ENUMERATION } Type;

typedef enum {
    ROLE_COMPUTED,
    ROLE_CONSTANT,
    ROLE_START,
    ROLE_FIXED,
    ROLE_TUNABLE,
    ROLE_INPUT,
    ROLE_DISCRETE_INPUT
} Role;

typedef struct {
    const char *name;
    unsigned char type, role, stages;
    double start;
} Variable;

typedef struct {
    int slot;
    double minimum, maximum;
    const char *unit; /* with a space in front, if there is one */
} Bounds;

typedef struct {
    int count;
    const int *slots;
} Slots;

/* The nonzeros of a square matrix, and a plan to eliminate it. Each step has a column, a row that
 * would make a good pivot, and the column's nonzeros: those in `by_step` from its start on. */
typedef struct {
    int size, count;
    const int *rows, *columns, *row_order, *column_order, *starts, *by_step;
} Pattern;

/* `equations` fills the slots from `residuals` on, and the pattern's from `entries` on. */
typedef struct {
    Equations *equations;
    const char *names;
    bool linear, has_modes;
    const int *unknowns;
    const double *nominals, *bounds; /* a lowest and a highest value for each, or null */
    int residuals, entries;
    int mirror; /* if it has roots: the slot that makes them odd functions while it holds 1 */
    Pattern pattern;
} AlgebraicLoop;

/* The unknowns are the states, and in a large plant then the hubs and feeders of
 * backend/jacobian.py. `tangent` turns a change of time and of the first `seeded_count` into a
 * change of rates, given `partials`. Columns of one colour share no row; `first_entries` says where
 * each colour's entries start, and then where those start that `partials` gives by itself.
 * `sources` has the slot of each entry, and `time_sources` that of each row's slope in time. */
typedef struct {
    Equations *partials, *tangent;
    int seeded_count, colour_count;
    const int *unknowns, *colours, *first_entries, *sources, *time_sources;
    Pattern pattern;
} Jacobian;

/* Something in the rates changes its course where the value in `slot` passes zero, or a whole
 * number; or it is periodic in that value. `state` is the one state that this depends on, or -1. */
typedef struct {
    int slot;
    enum { GUARD_SIGN, GUARD_WHOLE, GUARD_PHASE } kind;
    int state;
    bool uses_time;
} Guard;

/* The slots of a root: its last radicand, the lowest that counts as zero, and two for scratch. */
enum { ROOT_SEEN, ROOT_EXCUSED, ROOT_DEPTH, ROOT_GAIN };

/* `held` is true if the indicator's being positive equals `strict`. A `memoryless` relation only
 * switches equations: nothing is remembered of it, so its events are a help and not a need. */
typedef struct {
    int held, indicator;
    int threshold; /* taken off the indicator; zero unless rounding has made the relation cycle */
    bool strict, memoryless;
} Relation;

/* A comparison of time with `instant`: `rising` if it is false before and true after. */
typedef struct {
    int held, instant;
    bool strict, rising;
} Switch;

typedef struct {
    int active, start, interval, next;
} Sample;

typedef struct {
    int from, to;
} Copy;

typedef struct {
    int count;
    const Copy *items;
} Copies;

typedef struct {
    int condition, state, value;
} Reinit;

/* A delay() or spatialDistribution(). The profile's slots are places and values in turn. */
typedef struct {
    int inflow, inlet, outlet, forward, length, profile, profile_count;
    bool is_delay;
    int scratch;
} Transport;

typedef enum { LEVEL_ERROR, LEVEL_WARNING, LEVEL_TERMINATE } Level;

/* Text, or if that is null the number in a slot, or if that is -1 why a routine failed. */
typedef struct {
    const char *text;
    int slot;
} Piece;

typedef struct {
    int condition, warned, level, piece_count;
    const Piece *pieces;
} Assertion;

typedef struct {
    int count, all_hold;
    const Assertion *items;
} Assertions;

/* `sample_time` is zero if any step size will do. */
typedef struct {
    Equations *equations;
    bool present;
    int step_size;
    double sample_time;
    Copies updates;
    Assertions assertions;
} Law;

typedef struct {
    const char *token;
    double tolerance; /* zero if the model states none */
    int variable_count, kept_count, slot_count; /* slots from `kept_count` on are scratch */
    const Variable *variables;
    int bounds_count;
    const Bounds *bounds;

    int state_count, rates, nominals;
    bool rates_use_time;
    Jacobian jacobian;
    Slots roots;
    int peaks; /* if there are roots: the first slot of the largest size that each state has had */
    int guard_count;
    const Guard *guards;
    bool has_forcing; /* some guard does more than shape the rate of its own state */

    unsigned used_stages;
    Equations *stages[STAGE_COUNT], *guesses, *initial;
    int terminal; /* the slot of terminal(), or zero */
    int homotopy; /* the slot that blends simplified equations into actual ones, or zero */
    Slots real_outputs, iterated, evaluation_order;
    Slots decisions; /* the other outputs, and the conditions that are remembered */
    int largest_loop;

    int relation_count, switch_count, sample_count, reinit_count;
    const Relation *relations;
    const Switch *switches;
    const Sample *samples;
    const Reinit *reinits;
    Copies discrete_memories, continuous_memories;
    bool has_events;

    Assertions assertions, initial_assertions;
    Law law;

    int transport_count;
    const Transport *transports;
    Slots moving_inputs;
    int step_ends;

    Equations *forget_calls;
    bool keeps_state; /* in external C, so that an event cannot be undone */
    bool can_save_state;

    int changes; /* the change of the variable or rate in slot s is in slot changes + s */
    Equations *sensitivity, *initial_sensitivity;
} Model;

INTERNAL_DATA const Model model;

/* On failure the unknowns keep their values, and the instance notes the loop. */
INTERNAL void solve_loop(Instance *m, const AlgebraicLoop *loop);

/* calls.c */
ON_DEMAND void call_routine(Instance *m, Routine *routine, int inputs, const double *operands,
                            int outputs, double *out);
ON_DEMAND void iterate(Instance *m, Routine *body, const char *place, int inputs, const double *in,
                       int outputs, double *out, double *state);
ON_DEMAND void recall(Instance *m, const Memo *memo, const double *in, double *out);
ON_DEMAND void forget(Instance *m, const Memo *memo);
ON_DEMAND bool speak(Instance *m, Tone tone, const char *format, ...);
ON_DEMAND const Host *host_of(Instance *m);

/* history.c */
ON_DEMAND Routine history_value, history_slope, next_jump;

INTERNAL double below_zero(Instance *m, double *root, double x, double exponent);

/* The base of a root or a fractional power: x, or zero if only the solver has made it negative. */
static inline double radicand(Instance *m, double *root, double x, double exponent) {
    root[ROOT_SEEN] = x;
    return x < 0 ? below_zero(m, root, x, exponent) : x;
}

/* For the runtime's own use. They are one instruction each, and drop a NaN in second place. */
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }

/* For equations, where no operation may swallow a NaN. The logic is Kleene's: false and NaN is
 * false, so that "h > 0 and sqrt(h) > 1" means what it says. */
static inline double minimum(double a, double b) { return b != b ? b : lesser(a, b); }
static inline double maximum(double a, double b) { return b != b ? b : greater(a, b); }
static inline double is_less(double a, double b) { return a < b ? 1 : a >= b ? 0 : NAN; }
static inline double is_at_most(double a, double b) { return a <= b ? 1 : a > b ? 0 : NAN; }
static inline double is_equal(double a, double b) { return a == b ? 1 : a < b || a > b ? 0 : NAN; }
static inline double negation(double a) { return a == 0 ? 1 : a == a ? 0 : NAN; }
static inline double conjunction(double a, double b) {
    return a == 0 || b == 0 ? 0 : a == a && b == b ? 1 : NAN;
}
static inline double disjunction(double a, double b) {
    return fabs(a) > 0 || fabs(b) > 0 ? 1 : a == a && b == b ? 0 : NAN;
}

static inline double square(double x) { return x * x; }
static inline double sign_of(double x) { return x < 0 ? -1 : x > 0 ? 1 : x; }

/* For the chain rule: no change stays no change, even where a slope is infinite. */
static inline double chain_product(double a, double b) {
    const double product = a * b;
    return product == product || (a != 0 && b != 0) ? product : 0;
}
static inline double chain_quotient(double a, double b) { return a == 0 ? 0 : a / b; }

/* A root that has run dry is zero, and so is its slope. */
static inline double chain_root(double x) { return x < 0 ? 0 : sqrt(x); }
static inline double chain_power(double x, double y) {
    return x < 0 && y != floor(y) ? 0 : pow(x, y);
}

static inline double look_up(const double *table, int last, double index) {
    return index != index ? index : table[index < 0 ? 0 : index > last ? last : (int)index];
}

#endif
