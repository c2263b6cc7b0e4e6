/* The compiled inner loop. It executes a Program (instructions.py) exactly as python_loop.py does. */

#include "_loop.h"

#if defined __GNUC__
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#else
#define RARELY(condition) (condition)
#endif

enum { TICK, COMPONENT, ROWS };

typedef int (*Fmi2Step)(void *, double, double, int);
typedef int (*Fmi3Step)(void *, double, double, bool, bool *, bool *, bool *, double *);

typedef struct {
    double *values;
    volatile int64_t *marker; /* another process reads it */
    double origin, stride, scale;
    double earlier; /* the time of the tick before */
    long long base; /* the tick at the start of the arrays of LOAD and TRACE */
} Context;

typedef struct {
    PyObject *program;
    Instruction *ops;
    Py_ssize_t count;
    Py_buffer values, marker;
    Context context;
} Loop;

static double time_at(const Context *context, long long tick)
{
    /* A fused multiply-add would round differently from Python. */
    volatile double elapsed = (double)tick * context->stride;
    return (context->origin + elapsed) / context->scale;
}

/* Calls Python with one argument, whose reference it takes. */
static int hand_over(PyObject *callable, PyObject *argument)
{
    if (argument == NULL)
        return -1;
    PyObject *result = PyObject_CallFunctionObjArgs(callable, argument, NULL);
    Py_DECREF(argument);
    Py_XDECREF(result);
    return result == NULL ? -1 : 0;
}

static inline int report(const Instruction *op, int status)
{
    return RARELY(status) ? hand_over(op->fallback, PyLong_FromLong(status)) : 0;
}

static inline int report_reals(const Instruction *op, int status, const double *values)
{
    double nothing = 0; /* or NaN, after one that is not finite */
    const double *const end = values + op->count;
    do
        nothing += 0 * *values;
    while (++values < end);
    return RARELY(status || nothing != 0) ? report(op, status ? status : UNFIT) : 0;
}

static inline int report_step(const Instruction *op, int status, double reached)
{
    return RARELY(status) ? hand_over(op->fallback, Py_BuildValue("(id)", status, reached)) : 0;
}

static inline int step_fmu(const Instruction *op, const Context *context, long long tick)
{
    double from = op->back == 0 ? context->values[0]
        : op->back == 1         ? context->earlier
                                : time_at(context, tick - op->back);
    double size = op->size > 0 ? op->size : context->values[0] - from;
    if (op->factor != 1) {
        from /= op->factor;
        size /= op->factor;
    }
    double reached = from + size;
    int status;
    if (op->fmi_version < 3) {
        status = ((Fmi2Step)op->function)(op->instance, from, size, op->flag);
    } else {
        bool event = false, terminate = false, early = false;
        double last = reached;
        status = ((Fmi3Step)op->function)(
            op->instance, from, size, op->flag, &event, &terminate, &early, &last);
        if (terminate && status < 3) {
            status = TERMINATED;
            reached = last;
        }
    }
    return report_step(op, status, reached);
}

/* The usual SET, STEP and GET of one FMU, with none of the choices that fill has ruled out. */
static inline int exchange(const Instruction *set, double *values, double earlier, double now)
{
    const Instruction *step = set + 1, *get = set + 2;
    if (report(set, call_fmi2_accessor(set, values + set->slot)) < 0)
        return -1;
    const double from = step->back ? earlier : now;
    const double size = step->size > 0 ? step->size : now - from;
    const int status = ((Fmi2Step)step->function)(step->instance, from, size, step->flag);
    if (report_step(step, status, from + size) < 0)
        return -1;
    return report_reals(get, call_fmi2_accessor(get, values + get->slot), values + get->slot);
}

static bool store_finite(PyObject *number, double *slot)
{
    double value = PyFloat_Check(number) ? PyFloat_AsDouble(number) : NAN;
    if (!isfinite(value))
        return false;
    *slot = value;
    return true;
}

static bool store_outputs(const Instruction *op, PyObject *outputs, double *slots)
{
    if (op->count == 1)
        return store_finite(outputs, slots);
    if (!PyTuple_CheckExact(outputs) || PyTuple_Size(outputs) != op->count)
        return false;
    for (Py_ssize_t i = 0; i < op->count; i++)
        if (!store_finite(PyTuple_GetItem(outputs, i), slots + i))
            return false;
    return true;
}

/* The stable ABI of Python 3.11 has no vectorcall, but a call with listed arguments uses it. */
static PyObject *call_with(PyObject *callable, PyObject **arguments, Py_ssize_t count)
{
    PyObject *few[6] = {NULL}; /* the first NULL ends the list */
    if (count <= 6) {
        for (Py_ssize_t i = 0; i < count; i++)
            few[i] = arguments[i];
        return PyObject_CallFunctionObjArgs(
            callable, few[0], few[1], few[2], few[3], few[4], few[5], NULL);
    }
    PyObject *tuple = PyTuple_New(count);
    if (tuple == NULL)
        return NULL;
    for (Py_ssize_t i = 0; i < count; i++)
        PyTuple_SetItem(tuple, i, Py_NewRef(arguments[i]));
    PyObject *result = PyObject_CallObject(callable, tuple);
    Py_DECREF(tuple);
    return result;
}

static int call_controller(const Instruction *op, double *values)
{
    PyObject **arguments = op->scratch;
    Py_ssize_t count = op->source_count + 2, made = 0;
    for (; made < count; made++) {
        double value = made == 0 ? values[0] : made == 1 ? op->size : values[op->sources[made - 2]];
        if ((arguments[made] = PyFloat_FromDouble(value)) == NULL)
            break;
    }
    PyObject *outputs = made < count ? NULL : call_with(op->action, arguments, count);
    while (made > 0)
        Py_DECREF(arguments[--made]);
    if (outputs == NULL || !store_outputs(op, outputs, values + op->slot))
        return hand_over(op->fallback, outputs);
    Py_DECREF(outputs);
    return 0;
}

static int record(const Instruction *op, const Context *context)
{
    Py_ssize_t rows = op->array.shape[1], row = (Py_ssize_t)context->marker[ROWS];
    if (row >= rows) {
        PyErr_SetString(PyExc_IndexError, "the recording is full");
        return -1;
    }
    volatile double *entry = (double *)op->array.buf + row; /* vectorising so few only costs */
    const Py_ssize_t *source = op->sources, *const end = source + op->source_count;
    for (const double *values = context->values; source < end; entry += rows)
        *entry = values[*source++];
    context->marker[ROWS] = row + 1;
    return 0;
}

/* Returns -1 after an error, and else how many instructions to go back. */
static inline int execute(Instruction *op, const Context *context, long long tick)
{
    double *values = context->values;
    switch (op->code) {
    case CONVERT: {
        volatile double scaled = values[op->sources[0]] * op->factor;
        values[op->slot] = scaled + op->offset;
        return 0;
    }
    case LOAD:
        values[op->slot] = ((const double *)op->array.buf)[tick - context->base];
        return 0;
    case GET:
        return report_reals(op, call_accessor(op, values + op->slot), values + op->slot);
    case SET:
        return report(op, call_accessor(op, values + op->slot));
    case GET_TYPED:
        return report(op, get_typed(op, values));
    case SET_TYPED:
        return report(op, set_typed(op, values));
    case SETTLE:
        return report_step(op, ((int (*)(void *))op->function)(op->instance), values[0]);
    case SOLVE: {
        int outcome = improve_trial(op, values);
        return outcome == TRY_AGAIN ? (int)op->back : report(op, outcome);
    }
    case STEP:
        return step_fmu(op, context, tick);
    case CONTROL:
        return call_controller(op, values);
    case CALLBACK_:
        return hand_over(op->action, PyLong_FromLongLong(tick));
    case TRACE:
        for (Py_ssize_t i = 0; i < op->source_count; i++)
            ((double *)op->array.buf)[i * op->array.shape[1] + tick - context->base] =
                values[op->sources[i]];
        return 0;
    default:
        return record(op, context);
    }
}

static int run_ticks(Loop *loop, long long first, long long last)
{
    Context copy = loop->context, *context = &copy; /* which no FMU call can change */
    double *const values = context->values;
    Instruction *const end = loop->ops + loop->count;
    for (Instruction *op = loop->ops; op < end; op++) {
        op->wait = op->period == 1 ? 0 : ((op->phase - first) % op->period + op->period) % op->period;
        op->trials = 0;
    }
    /* Each time is worked out a tick early, so that nothing waits for the division. */
    double now = time_at(context, first - 1), next = time_at(context, first);
    /* A stretch is this long only where its steps have been very quick. */
    const long long unheeded = last - first < 4096 ? 0 : 31;
    for (long long tick = first; tick <= last; tick++) {
        context->marker[TICK] = tick;
        if ((tick & unheeded) == 0 && PyErr_CheckSignals() < 0)
            return -1;
        context->earlier = now;
        context->values[0] = now = next;
        next = time_at(context, tick + 1);
        for (Instruction *op = loop->ops; op < end; op++) {
            for (; op->is_exchange; op += 3) { /* never the last, since RECORD follows */
                context->marker[COMPONENT] = op->component;
                if (exchange(op, values, context->earlier, now) < 0)
                    return -1;
            }
            if (op->period > 1) {
                if (op->wait-- > 0)
                    continue;
                op->wait = op->period - 1;
            }
            context->marker[COMPONENT] = op->component;
            int back = execute(op, context, tick);
            if (back == 0)
                continue;
            if (back < 0)
                return -1;
            for (; back >= 0; back--, op--)
                op->wait = 0;
        }
    }
    return 0;
}

static int parse(PyObject *fields, Instruction *op)
{
    PyObject *sources;
    unsigned long long function, instance, prepare_change, stepper;
    Py_ssize_t length;
    if (!PyArg_ParseTuple(
            fields, "iLLLnnO!dddLiKKy#iiKKy#pOO", &op->code, &op->component, &op->period,
            &op->phase, &op->slot, &op->count, &PyTuple_Type, &sources, &op->factor, &op->offset,
            &op->size, &op->back, &op->fmi_version, &function, &instance, &op->references, &length,
            &op->kind, &op->bytes, &prepare_change, &stepper, &op->last_given, &length, &op->flag,
            &op->action, &op->fallback))
        return -1;
    op->function = (void *)(uintptr_t)function;
    op->instance = (void *)(uintptr_t)instance;
    op->prepare_change = (void *)(uintptr_t)prepare_change;
    op->stepper = (void *)(uintptr_t)stepper;
    op->source_count = PyTuple_Size(sources);
    op->sources = PyMem_Calloc((size_t)op->source_count + 1, sizeof *op->sources);
    op->scratch = PyMem_Calloc(2 * (size_t)op->source_count + 3, sizeof(double));
    if (op->sources == NULL || op->scratch == NULL) {
        PyErr_NoMemory();
        return -1;
    }
    for (Py_ssize_t i = 0; i < op->source_count; i++)
        if ((op->sources[i] = PyLong_AsSsize_t(PyTuple_GetItem(sources, i))) < 0)
            return -1;
    if (op->code == LOAD || op->code == RECORD || op->code == TRACE || op->code == SOLVE)
        return PyObject_GetBuffer(op->action, &op->array, PyBUF_CONTIG);
    return 0;
}

static void release(PyObject *capsule)
{
    Loop *loop = PyCapsule_GetPointer(capsule, NULL);
    for (Py_ssize_t i = 0; i < loop->count; i++) {
        PyMem_Free(loop->ops[i].sources);
        PyMem_Free(loop->ops[i].scratch);
        PyBuffer_Release(&loop->ops[i].array);
    }
    PyBuffer_Release(&loop->values);
    PyBuffer_Release(&loop->marker);
    Py_XDECREF(loop->program);
    PyMem_Free(loop->ops);
    PyMem_Free(loop);
}

static PyObject *run(PyObject *capsule, PyObject *const *arguments, Py_ssize_t count)
{
    if (count != 3)
        return PyErr_Format(PyExc_TypeError, "run takes first, last and base");
    Loop *loop = PyCapsule_GetPointer(capsule, NULL);
    long long first = PyLong_AsLongLong(arguments[0]), last = PyLong_AsLongLong(arguments[1]);
    loop->context.base = PyLong_AsLongLong(arguments[2]);
    return PyErr_Occurred() || run_ticks(loop, first, last) < 0 ? NULL : Py_NewRef(Py_None);
}

static int fill(Loop *loop, PyObject *program)
{
    PyObject *instructions;
    Context *context = &loop->context;
    loop->program = Py_NewRef(program);
    if (!PyArg_ParseTuple(
            program, "O!w*w*ddd", &PyTuple_Type, &instructions, &loop->values, &loop->marker,
            &context->origin, &context->stride, &context->scale))
        return -1;
    context->values = loop->values.buf;
    context->marker = loop->marker.buf;
    loop->ops = PyMem_Calloc((size_t)PyTuple_Size(instructions) + 1, sizeof *loop->ops);
    if (loop->ops == NULL)
        return PyErr_NoMemory(), -1;
    loop->count = PyTuple_Size(instructions);
    for (Py_ssize_t i = 0; i < loop->count; i++)
        if (parse(PyTuple_GetItem(instructions, i), loop->ops + i) < 0)
            return -1;
    for (Instruction *op = loop->ops; op + 3 < loop->ops + loop->count; op++) {
        op->is_exchange = op->code == SET && op[1].code == STEP && op[2].code == GET
            && op->fmi_version < 3 && op[1].factor == 1 && op[1].back <= 1;
        for (int i = 0; i < 3; i++)
            op->is_exchange &= op[i].period == 1 && op[i].component == op->component;
    }
    return 0;
}

static PyObject *prepare(PyObject *module, PyObject *program)
{
    static PyMethodDef runner = {"run", (PyCFunction)(void (*)(void))run, METH_FASTCALL, NULL};
    (void)module;
    Loop *loop = PyMem_Calloc(1, sizeof *loop);
    PyObject *capsule = loop == NULL ? PyErr_NoMemory() : PyCapsule_New(loop, NULL, release);
    if (capsule == NULL)
        return PyMem_Free(loop), NULL;
    PyObject *function = fill(loop, program) < 0 ? NULL : PyCFunction_New(&runner, capsule);
    Py_DECREF(capsule);
    return function;
}

static PyMethodDef methods[] = {
    {"prepare", prepare, METH_O, "prepare(program): a function run(first, last, base)."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_loop", .m_doc = "The compiled inner loop.",
    .m_methods = methods,
};

PyMODINIT_FUNC PyInit__loop(void)
{
    return PyModule_Create(&definition);
}
