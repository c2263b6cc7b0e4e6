#include <stdio.h>
#include <string.h>

#include "fmi1Functions.h"
#include "model.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define ACCESSOR(name, type) \
    EXPORT int Strict_fmi##name(Model *c, const unsigned references[], size_t count, type values[])

static void report(Model *m, int status, const char *text, double number) {
    ((fmi1CallbackLogger)m->logger)(m, m->name, status, "fault", "%s %g", text, number);
}

EXPORT Model *Strict_fmiInstantiateSlave(
    const char *name, const char *guid, const char *location, const char *mime_type, double timeout,
    fmi1Boolean visible, fmi1Boolean interactive, fmi1CallbackFunctions callbacks,
    fmi1Boolean logging) {
    char folder[4096];
    snprintf(folder, sizeof folder, "%s/resources/", location + strlen("file://"));
    callbacks.freeMemory(callbacks.allocateMemory(1, 1));
    Model settings = {.version = 1, .co_simulation = true, .report = report,
                      .logger = (void (*)(void))callbacks.logger};
    return model_create(&settings, name, guid, folder);
}

EXPORT int Strict_fmiInitializeSlave(Model *m, double start, fmi1Boolean has_stop, double stop) {
    TRY(model_set_up(m, start, has_stop, stop));
    m->state->mode = INITIALISING;
    return model_exit_initialisation(m);
}

EXPORT int Strict_fmiDoStep(Model *m, double time, double size, fmi1Boolean new_step) {
    REQUIRE(new_step, "steps cannot be rejected");
    int status = model_step(m, time, size, true);
    return m->state->stop_requested ? DISCARD : status;
}

EXPORT int Strict_fmiTerminateSlave(Model *m) { return model_terminate(m); }
EXPORT void Strict_fmiFreeSlaveInstance(Model *m) { model_free(m); }

ACCESSOR(GetReal, fmi1Real) { GET_EACH(fmi1Real); }
ACCESSOR(GetInteger, fmi1Integer) { GET_EACH(fmi1Integer); }
ACCESSOR(GetBoolean, fmi1Boolean) { GET_EACH(fmi1Boolean); }
ACCESSOR(SetReal, const fmi1Real) { SET_EACH(values[i]); }
ACCESSOR(SetInteger, const fmi1Integer) { SET_EACH(values[i]); }
ACCESSOR(SetBoolean, const fmi1Boolean) { SET_EACH(values[i]); }
ACCESSOR(SetString, const fmi1String) { SET_EACH(strlen(values[i])); }
