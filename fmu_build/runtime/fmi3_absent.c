/* FMI 3.0 wants every function present, also those for what an FMU does not have. */

#include "fmi3Functions.h"
#include "instance.h"

#if defined __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

typedef const fmi3ValueReference *References;

static fmi3Status lacks(fmi3Instance c, const char *feature) {
    if (c) fail(c, "this FMU has no %s.", feature);
    return fmi3Error;
}

#define ABSENT(function, feature, ...)                 \
    fmi3Status function(fmi3Instance c, __VA_ARGS__) { \
        return lacks(c, feature);                      \
    }

/* Asking for none of them is no fault. */
#define ABSENT_LIST(function, feature, ...)                                                 \
    fmi3Status function(fmi3Instance c, References references, size_t count, __VA_ARGS__) { \
        return c && count == 0 ? fmi3OK : lacks(c, feature);                                \
    }

#define ABSENT_TYPE(name)                                                                 \
    ABSENT_LIST(fmi3Get##name, #name " variables", fmi3##name values[], size_t size)      \
    ABSENT_LIST(fmi3Set##name, #name " variables", const fmi3##name values[], size_t size)

ABSENT_TYPE(Float32)
ABSENT_TYPE(Int8)
ABSENT_TYPE(UInt8)
ABSENT_TYPE(Int16)
ABSENT_TYPE(UInt16)
ABSENT_TYPE(UInt32)
ABSENT_TYPE(UInt64)
ABSENT_TYPE(String)
ABSENT_LIST(fmi3GetBinary, "Binary variables", size_t sizes[], fmi3Binary values[], size_t size)
ABSENT_LIST(fmi3SetBinary, "Binary variables", const size_t sizes[], const fmi3Binary values[],
            size_t size)

ABSENT_LIST(fmi3GetClock, "clocks", fmi3Clock values[])
ABSENT_LIST(fmi3SetClock, "clocks", const fmi3Clock values[])
ABSENT_LIST(fmi3GetIntervalDecimal, "clocks", fmi3Float64 intervals[],
            fmi3IntervalQualifier qualifiers[])
ABSENT_LIST(fmi3GetIntervalFraction, "clocks", fmi3UInt64 counters[], fmi3UInt64 resolutions[],
            fmi3IntervalQualifier qualifiers[])
ABSENT_LIST(fmi3GetShiftDecimal, "clocks", fmi3Float64 shifts[])
ABSENT_LIST(fmi3GetShiftFraction, "clocks", fmi3UInt64 counters[], fmi3UInt64 resolutions[])
ABSENT_LIST(fmi3SetIntervalDecimal, "clocks", const fmi3Float64 intervals[])
ABSENT_LIST(fmi3SetIntervalFraction, "clocks", const fmi3UInt64 counters[],
            const fmi3UInt64 resolutions[])
ABSENT_LIST(fmi3SetShiftDecimal, "clocks", const fmi3Float64 shifts[])
ABSENT_LIST(fmi3SetShiftFraction, "clocks", const fmi3UInt64 counters[],
            const fmi3UInt64 resolutions[])

ABSENT_LIST(fmi3GetOutputDerivatives, "output derivatives", const fmi3Int32 orders[],
            fmi3Float64 values[], size_t size)
ABSENT_LIST(fmi3GetAdjointDerivative, "adjoint derivatives", References knowns, size_t known_count,
            const fmi3Float64 seeds[], size_t seed_count, fmi3Float64 results[], size_t size)
ABSENT(fmi3GetNumberOfVariableDependencies, "dependencies by element", fmi3ValueReference reference,
       size_t *count)
ABSENT(fmi3GetVariableDependencies, "dependencies by element", fmi3ValueReference dependent,
       size_t elements[], fmi3ValueReference independents[], size_t independent_elements[],
       fmi3DependencyKind kinds[], size_t count)
ABSENT(fmi3ActivateModelPartition, "model partitions", fmi3ValueReference clock, fmi3Float64 time)

fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) { return lacks(c, "structural parameters"); }

fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) { return lacks(c, "structural parameters"); }

fmi3Status fmi3EnterStepMode(fmi3Instance c) { return lacks(c, "event mode in co-simulation"); }

fmi3Instance fmi3InstantiateScheduledExecution(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
    fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock) {
    if (logger) {
        logger(environment, fmi3Error, "logStatusError", "this FMU has no scheduled execution.");
    }
    return NULL;
}

#if defined __GNUC__
#pragma GCC diagnostic pop
#endif
