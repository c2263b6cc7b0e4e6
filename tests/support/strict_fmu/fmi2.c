#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "model.h"

#define ACCESSOR(name, type) \
    fmi2Status fmi2##name(fmi2Component c, const unsigned references[], size_t count, type values[])

static void report(Model *m, int status, const char *text, double number) {
    void *environment = has_quirk(m, "wrong-environment") ? m : m->environment;
    if (m->logging)
        ((fmi2CallbackLogger)m->logger)(environment, m->name, status, "", "%s %g", text, number);
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type kind, fmi2String guid, fmi2String location,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging) {
    char folder[4096];
    snprintf(folder, sizeof folder, "%s/", location + strlen("file://"));
    callbacks->freeMemory(callbacks->allocateMemory(1, 1));
    Model settings = {.version = 2, .co_simulation = kind == fmi2CoSimulation, .logging = logging,
                      .report = report, .logger = (void (*)(void))callbacks->logger,
                      .environment = callbacks->componentEnvironment};
    return model_create(&settings, name, guid, folder);
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count,
                               const fmi2String categories[]) {
    Model *m = c;
    for (size_t i = 0; i < count; i++)
        REQUIRE(strncmp(categories[i], "logStatus", 9) == 0, "no such category");
    m->logging = on;
    return OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    return model_set_up(c, start, has_stop, stop);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    Model *m = c;
    LEGAL_IN(INSTANTIATED);
    REQUIRE(m->experiment_set, "no experiment was set up");
    if (has_quirk(m, "early-solver")) m->state->value[X0] = m->state->value[U];
    m->state->mode = INITIALISING;
    return OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return model_exit_initialisation(c); }
fmi2Status fmi2Terminate(fmi2Component c) { return model_terminate(c); }
fmi2Status fmi2Reset(fmi2Component c) { return model_reset(c); }
void fmi2FreeInstance(fmi2Component c) { model_free(c); }

ACCESSOR(GetReal, fmi2Real) { GET_EACH(fmi2Real); }
ACCESSOR(GetInteger, fmi2Integer) { GET_EACH(fmi2Integer); }
ACCESSOR(GetBoolean, fmi2Boolean) { GET_EACH(fmi2Boolean); }
ACCESSOR(SetReal, const fmi2Real) { SET_EACH(values[i]); }
ACCESSOR(SetInteger, const fmi2Integer) { SET_EACH(values[i]); }
ACCESSOR(SetBoolean, const fmi2Boolean) { SET_EACH(values[i]); }
ACCESSOR(SetString, const fmi2String) { SET_EACH(strlen(values[i])); }

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved) { return model_save(c, saved); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved) { return model_restore(c, saved); }

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved) {
    Model *m = c;
    LEGAL_IN(ALIVE);
    free(*saved);
    *saved = NULL;
    return OK;
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const unsigned unknowns[], size_t rows,
                                        const unsigned knowns[], size_t columns,
                                        const fmi2Real seed[], fmi2Real result[]) {
    Model *m = c;
    LEGAL_IN(RUNNING);
    for (size_t i = 0; i < rows; i++) {
        result[i] = 0;
        for (size_t j = 0; j < columns; j++)
            result[i] += model_partial(m, unknowns[i], knowns[j]) * seed[j];
    }
    return OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real size, fmi2Boolean no_going_back) {
    Model *m = c;
    TRY(model_step(m, time, size, no_going_back));
    if (!m->state->stop_requested) return OK;
    m->state->mode = STEP_FAILED;
    return DISCARD;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    Model *m = c;
    LEGAL_IN(STEP_FAILED);
    REQUIRE(kind == fmi2Terminated, "no such status");
    *value = m->state->stop_requested;
    return OK;
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    Model *m = c;
    LEGAL_IN(STEP_FAILED);
    REQUIRE(kind == fmi2LastSuccessfulTime, "no such status");
    *value = m->state->value[TIME];
    return OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    Model *m = c;
    bool again;
    TRY(model_update_discrete_states(m, &again));
    double next = model_next_event(m);
    *info = (fmi2EventInfo){again, m->state->stop_requested, false, again, next < 1e300, next};
    return OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_going_back,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    bool event;
    TRY(model_complete_step(c, no_going_back, &event));
    *enter_event_mode = event;
    *terminate = false;
    return OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { return model_enter_event_mode(c); }
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return model_set_time(c, time); }

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    return model_leave_event_mode(c, CONTINUOUS);
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count) {
    return model_set_state(c, x, count);
}

#define VECTOR_GETTER(name, reference) \
    fmi2Status fmi2##name(fmi2Component c, fmi2Real values[], size_t count) { \
        return model_get_vector(c, reference, values, count); \
    }
VECTOR_GETTER(GetContinuousStates, X)
VECTOR_GETTER(GetDerivatives, DER_X)
VECTOR_GETTER(GetEventIndicators, INDICATOR)
VECTOR_GETTER(GetNominalsOfContinuousStates, VALUE_COUNT)
