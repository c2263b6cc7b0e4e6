/* What the parts of the compiled loop share. instructions.py explains the fields. */
#ifndef LOOP_H
#define LOOP_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

enum { CONVERT, LOAD, GET, SET, STEP, CONTROL, CALLBACK_, RECORD, TRACE,
       GET_TYPED, SET_TYPED, SETTLE, SOLVE };
enum { TERMINATED = -1, UNFIT = -2 };

typedef struct {
    int code, fmi_version, kind, bytes, flag;
    long long component, period, phase, wait, back;
    Py_ssize_t slot, count, source_count;
    Py_ssize_t *sources;
    double factor, offset, size;
    void *function, *instance, *prepare_change, *stepper;
    const uint32_t *references;
    double *const *last_given;
    PyObject *action, *fallback; /* borrowed from the Program */
    void *scratch;               /* a controller's arguments, or an FMU's own form of its values */
    int trials;
    bool is_exchange; /* a SET that is done in one go with the STEP and the GET after it */
    Py_buffer array;
} Instruction;

static inline int call_fmi2_accessor(const Instruction *op, void *values)
{
    typedef int (*Access)(void *, const uint32_t *, size_t, void *);
    return ((Access)op->function)(op->instance, op->references, (size_t)op->count, values);
}

static inline int call_accessor(const Instruction *op, void *values)
{
    typedef int (*Fmi3Access)(void *, const uint32_t *, size_t, void *, size_t);
    size_t count = (size_t)op->count;
    return op->fmi_version == 3
        ? ((Fmi3Access)op->function)(op->instance, op->references, count, values, count)
        : call_fmi2_accessor(op, values);
}

/* These return an FMI status, or UNFIT. */
int get_typed(const Instruction *op, double *values);
int set_typed(const Instruction *op, const double *values);

enum { SOLVED, TRY_AGAIN, GIVE_UP };
int improve_trial(Instruction *op, double *values);

#endif
