/* A linear system as an FMI 2.0 unit, for model exchange and co-simulation. Written by lsmor.
 *
 * model.h gives the numbers of states NX, inputs NU, outputs NY, parameters NP and initial states
 * NS, and the sampling time DT (0 in continuous time). The sum of THETA[k] * TERM[k] is [A B; C D].
 * If NW > 0 it is [R L; Q P] instead, for L w = R z and y = Q z + P w, where z is (x, u) and w
 * starts with x'. RANGE has the least, the largest and the default value of each parameter.
 *
 * Value references count through x, u, A x + B u, y, the parameters and the weights of the initial
 * states. This file needs no header but those of C99: the types below are those of the standard's
 * default platform.
 */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#define NZ (NX + NU)
#define FIRST_PARAMETER (NZ + NX + NY)
#define FIRST_WEIGHT (FIRST_PARAMETER + NP)
/* A value that was computed from an end of its range may miss it by this share. */
#define RANGE_SLACK 1e-9
/* With a norm of at most 1/4, the next term of the exponential series is below rounding. */
#define SERIES_NORM 0.25
#define SERIES_TERMS 12

#if defined _WIN32 || defined __CYGWIN__
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif
#ifndef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX
#endif
#define PASTE(a, b) a##b
#define JOIN(a, b) PASTE(a, b)
#define FMI(name) JOIN(FMI2_FUNCTION_PREFIX, fmi2##name)

typedef enum { OK, WARNING, DISCARD, FAILED } Status;
typedef unsigned int Reference;
typedef void Logger(void *, const char *, Status, const char *, const char *, ...);
typedef struct {
    Logger *logger;
    void (*allocate)(void), (*release)(void), (*step_finished)(void);
    void *environment;
} Callbacks;
typedef struct {
    int again, terminate, nominals_changed, states_changed, has_next_time;
    double next_time;
} EventInfo;

typedef struct {
    char guid[sizeof GUID];
    double z[NZ], p[NP + 1], weights[NS + 1];
    double held[NU], held_p[NP + 1]; /* in discrete time: at the latest sample, if between is set */
    int between, running;
    double start, samples;
} State;

typedef struct {
    State now;
    int assembled, warned;
    double assembled_at[NP + 1], ABCD[NX + NY][NZ], sum[(NW ? NW : NX) + NY][NZ + NW];
    double step; /* a step of this size adds change * z to x */
    double change[NX + 1][NZ], scaled[NX + 1][NZ], product[NX + 1][NZ];
    Callbacks callbacks;
    char *name;
} Model;

static Status report(Model *m, Status status, const char *message) {
    const char *category = status == WARNING ? "logStatusWarning" : "logStatusError";
    if (m->callbacks.logger)
        m->callbacks.logger(m->callbacks.environment, m->name, status, category, message);
    return status;
}

static Status fail(Model *m, const char *message) { return report(m, FAILED, message); }

static double magnitude(double value) { return value < 0 ? -value : value; }

/* Turn [R L; Q P] into [R' I; Q' 0] by Gauss-Jordan elimination. Returns 0 if L is singular. */
static int eliminate(double (*M)[NZ + NW]) {
    double row[NZ + NW];
    for (int i = 0; i < NW; i++) { /* the units of an equation must not choose the pivots */
        double size = 0;
        for (int j = NZ; j < NZ + NW; j++)
            if (magnitude(M[i][j]) > size) size = magnitude(M[i][j]);
        if (size == 0) return 0;
        for (int j = 0; j < NZ + NW; j++) M[i][j] /= size;
    }
    for (int k = 0; k < NW; k++) {
        int best = k;
        for (int i = k; i < NW; i++)
            if (magnitude(M[i][NZ + k]) > magnitude(M[best][NZ + k])) best = i;
        if (M[best][NZ + k] == 0) return 0;
        for (int j = 0; j < NZ + NW; j++) row[j] = M[best][j] / M[best][NZ + k];
        memmove(M[best], M[k], sizeof row);
        memcpy(M[k], row, sizeof row);
        for (int i = 0; i < NW + NY; i++) {
            const double factor = M[i][NZ + k];
            if (i != k && factor != 0)
                for (int j = 0; j < NZ + NW; j++) M[i][j] -= factor * row[j];
        }
    }
    return 1;
}

/* Form [A B; C D] for the parameters that are in force, unless it is there. */
static Status assemble(Model *m) {
    const int equations = NW ? NW : NX;
    const double *p = m->now.between ? m->now.held_p : m->now.p;
    const double theta[NT] = THETA;
    if (m->assembled && !memcmp(p, m->assembled_at, sizeof m->assembled_at)) return OK;
    m->assembled = 0;
    m->step = -1;
    memset(m->sum, 0, sizeof m->sum);
    for (int k = 0; k < NT; k++)
        for (int i = 0; i < equations + NY; i++)
            for (int j = 0; j < NZ + NW; j++) m->sum[i][j] += theta[k] * TERM[k][i][j];
    /* The rows of y say y = Q z + P w, and those above 0 = R z - L w. */
    for (int i = 0; i < NY; i++)
        for (int j = NZ; j < NZ + NW; j++) m->sum[equations + i][j] *= -1;
    if (!eliminate(m->sum)) return fail(m, "The model is singular at these parameters.");
    for (int i = 0; i < NX + NY; i++)
        for (int j = 0; j < NZ; j++) {
            m->ABCD[i][j] = m->sum[i < NX ? i : i - NX + equations][j];
            if (!(magnitude(m->ABCD[i][j]) <= DBL_MAX))
                return fail(m, "The model is not finite at these parameters.");
        }
    memcpy(m->assembled_at, p, sizeof m->assembled_at);
    m->assembled = 1;
    return OK;
}

/* A reduced model is only known to be accurate inside the ranges, so leaving them is a warning. */
static Status set_parameter(Model *m, int k, double value) {
    const double low = RANGE[k][0], high = RANGE[k][1];
    const double slack = RANGE_SLACK * (magnitude(low) + magnitude(high));
    if (!(magnitude(value) <= DBL_MAX)) return fail(m, "A parameter must be a finite number.");
    m->now.p[k] = value;
    if (m->warned || (low - slack <= value && value <= high + slack)) return OK;
    m->warned = 1;
    return report(m, WARNING, "A parameter is outside its range, where the model may be wrong.");
}

static void combine_starts(State *s) {
    for (int i = 0; i < NX; i++) {
        s->z[i] = 0;
        for (int k = 0; k < NS; k++) s->z[i] += s->weights[k] * START[k][i];
    }
}

static void reset(Model *m) {
    memset(&m->now, 0, sizeof m->now);
    memcpy(m->now.guid, GUID, sizeof GUID);
    memcpy(m->now.weights, WEIGHT, sizeof WEIGHT);
    for (int k = 0; k < NP; k++) m->now.p[k] = RANGE[k][2];
    combine_starts(&m->now);
    m->warned = 0;
}

static double apply(const double *row, const double *x, const double *u) {
    double sum = 0;
    for (int j = 0; j < NX; j++) sum += row[j] * x[j];
    for (int j = 0; j < NU; j++) sum += row[NX + j] * u[j];
    return sum;
}

/* A row of A x + B u or, from NX on, of y. The model must be assembled. */
static double evaluate(const Model *m, int row) {
    const State *s = &m->now;
    return apply(m->ABCD[row], s->z, s->between ? s->held : s->z + NX);
}

/* change = a * left * change + b * left. The rows of the inputs are zero, and not stored. */
static void update(Model *m, double (*left)[NZ], double a, double b) {
    for (int i = 0; i < NX; i++) {
        for (int j = 0; j < NZ; j++) m->product[i][j] = b * left[i][j];
        for (int k = 0; k < NX; k++)
            for (int j = 0; j < NZ; j++) m->product[i][j] += a * left[i][k] * m->change[k][j];
    }
    memcpy(m->change, m->product, sizeof m->change);
}

/* change = exp(step [A B; 0 0]) - I, by scaling and squaring. Leaving out I keeps the slow states
 * of a stiff model accurate. */
static void discretize(Model *m, double step) {
    double norm = 0, part = step;
    int squarings = 0;
    for (int i = 0; i < NX; i++) {
        double sum = 0;
        for (int j = 0; j < NX; j++) sum += magnitude(m->ABCD[i][j]);
        if (sum > norm) norm = sum;
    }
    for (; part > 0 && part * norm > SERIES_NORM; squarings++) part /= 2;
    for (int i = 0; i < NX; i++)
        for (int j = 0; j < NZ; j++) m->scaled[i][j] = part * m->ABCD[i][j];
    memset(m->change, 0, sizeof m->change);
    for (int k = SERIES_TERMS; k > 0; k--) update(m, m->scaled, 1.0 / k, 1.0 / k);
    while (squarings--) update(m, m->change, 1, 2);
    m->step = step;
}

/* Exact for inputs and parameters that are constant during the step, however long it is. */
static void advance(Model *m, double time, double step) {
    double *z = m->now.z, change[NX + 1];
    /* Equal steps differ by the rounding of the times that they were computed from. */
    if (m->step < 0 || magnitude(step - m->step) > 4 * DBL_EPSILON * (magnitude(time) + step))
        discretize(m, step);
    for (int i = 0; i < NX; i++) change[i] = apply(m->change[i], z, z + NX);
    for (int i = 0; i < NX; i++) z[i] += change[i];
}

/* Take every sample up to the time end. Inputs are read at a sample, and outputs held. */
static Status sample(Model *m, double end) {
    State *s = &m->now;
    const double slack = 1e-6 * DT; /* a sum of steps misses a sample by its rounding */
    double next[NX + 1];
    while (s->start + s->samples * DT < end - slack) {
        if (!s->between) {
            memcpy(s->held, s->z + NX, sizeof s->held);
            memcpy(s->held_p, s->p, sizeof s->p);
        }
        s->between = 1;
        if (s->start + (s->samples + 1) * DT > end + slack) break;
        if (assemble(m) != OK) return FAILED;
        for (int i = 0; i < NX; i++) next[i] = evaluate(m, i);
        for (int i = 0; i < NX; i++) s->z[i] = next[i];
        s->samples += 1;
        s->between = 0;
    }
    return OK;
}

EXPORT const char *FMI(GetTypesPlatform)(void) { return "default"; }
EXPORT const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORT Model *FMI(Instantiate)(const char *name, int type, const char *guid, const char *resources,
                               const Callbacks *callbacks, int visible, int logging) {
    Model *m;
    if (!name || !guid || strcmp(guid, GUID) || !(m = calloc(1, sizeof *m))) return NULL;
    if (!(m->name = malloc(strlen(name) + 1))) {
        free(m);
        return NULL;
    }
    strcpy(m->name, name);
    if (callbacks) m->callbacks = *callbacks;
    reset(m);
    return m;
}

EXPORT void FMI(FreeInstance)(Model *m) {
    if (m) free(m->name);
    free(m);
}

EXPORT Status FMI(SetupExperiment)(Model *m, int has_tolerance, double tolerance, double start,
                                   int has_stop, double stop) {
    m->now.start = start;
    return OK;
}

EXPORT Status FMI(ExitInitializationMode)(Model *m) {
    m->now.running = 1;
    return OK;
}

EXPORT Status FMI(Reset)(Model *m) {
    reset(m);
    return OK;
}

EXPORT Status FMI(GetReal)(Model *m, const Reference *which, size_t count, double *values) {
    for (size_t k = 0; k < count; k++) {
        const Reference r = which[k];
        if (r >= FIRST_WEIGHT + NS) return fail(m, "There is no such variable.");
        if (r < NZ)
            values[k] = m->now.z[r];
        else if (r >= FIRST_WEIGHT)
            values[k] = m->now.weights[r - FIRST_WEIGHT];
        else if (r >= FIRST_PARAMETER)
            values[k] = m->now.p[r - FIRST_PARAMETER];
        else if (assemble(m) == OK)
            values[k] = evaluate(m, r - NZ);
        else
            return FAILED;
    }
    return OK;
}

EXPORT Status FMI(SetReal)(Model *m, const Reference *which, size_t count, const double *values) {
    Status worst = OK;
    for (size_t k = 0; k < count && worst != FAILED; k++) {
        const Reference r = which[k];
        if (r < NZ) {
            m->now.z[r] = values[k];
        } else if (r < FIRST_PARAMETER || r >= FIRST_WEIGHT + NS) {
            return fail(m, "Only inputs, parameters and states can be set.");
        } else if (r < FIRST_WEIGHT) {
            const Status status = set_parameter(m, r - FIRST_PARAMETER, values[k]);
            if (status > worst) worst = status;
        } else if (m->now.running) {
            return fail(m, "The start can only be chosen before the run.");
        } else {
            m->now.weights[r - FIRST_WEIGHT] = values[k];
            combine_starts(&m->now);
        }
    }
    return worst;
}

EXPORT Status FMI(DoStep)(Model *m, double time, double step, int final) {
    if (!(step >= 0 && magnitude(time) + step <= DBL_MAX))
        return fail(m, "A step must be finite and not negative.");
    if (DT > 0) return sample(m, time + step);
    if (assemble(m) != OK) return FAILED;
    if (step > 0) advance(m, time, step);
    return OK;
}

EXPORT Status FMI(NewDiscreteStates)(Model *m, EventInfo *info) {
    memset(info, 0, sizeof *info);
    return OK;
}

EXPORT Status FMI(CompletedIntegratorStep)(Model *m, int final, int *event, int *terminate) {
    *event = *terminate = 0;
    return OK;
}

#define FOR_EACH_STATE(name, type, statement)                                   \
    EXPORT Status FMI(name)(Model *m, type *values, size_t count) {             \
        if (count != NX) return fail(m, "That is not the number of states.");   \
        for (int i = 0; i < NX; i++) statement;                                 \
        return OK;                                                              \
    }
FOR_EACH_STATE(SetContinuousStates, const double, m->now.z[i] = values[i])
FOR_EACH_STATE(GetContinuousStates, double, values[i] = m->now.z[i])
FOR_EACH_STATE(GetNominalsOfContinuousStates, double, values[i] = NOMINAL[i])

EXPORT Status FMI(GetDerivatives)(Model *m, double *values, size_t count) {
    if (count != NX) return fail(m, "That is not the number of states.");
    if (assemble(m) != OK) return FAILED;
    for (int i = 0; i < NX; i++) values[i] = evaluate(m, i);
    return OK;
}

/* A State holds no pointer, so its bytes are its serial form. The matrices follow from it. */
EXPORT Status FMI(GetFMUstate)(Model *m, State **state) {
    if (!*state && !(*state = malloc(sizeof **state))) return fail(m, "Out of memory.");
    memcpy(*state, &m->now, sizeof m->now);
    return OK;
}

EXPORT Status FMI(SetFMUstate)(Model *m, const State *state) {
    if (!state) return fail(m, "There is no state to restore.");
    m->now = *state;
    return OK;
}

EXPORT Status FMI(FreeFMUstate)(Model *m, State **state) {
    if (state) {
        free(*state);
        *state = NULL;
    }
    return OK;
}

EXPORT Status FMI(SerializedFMUstateSize)(Model *m, const State *state, size_t *size) {
    *size = sizeof *state;
    return OK;
}

EXPORT Status FMI(SerializeFMUstate)(Model *m, const State *state, char *bytes, size_t size) {
    if (!state || size < sizeof *state) return fail(m, "There is no state, or no room for it.");
    memcpy(bytes, state, sizeof *state);
    return OK;
}

EXPORT Status FMI(DeSerializeFMUstate)(Model *m, const char *bytes, size_t size, State **state) {
    if (size != sizeof **state || memcmp(bytes, GUID, sizeof GUID))
        return fail(m, "That is not a state of this model.");
    if (!*state && !(*state = malloc(size))) return fail(m, "Out of memory.");
    memcpy(*state, bytes, size);
    return OK;
}

/* The standard wants every function to exist. These have nothing to do. */
#define IDLE(name, arguments) EXPORT Status FMI(name) arguments { return OK; }
IDLE(SetDebugLogging, (Model *m, int on, size_t count, const char *const *categories))
IDLE(EnterInitializationMode, (Model *m))
IDLE(Terminate, (Model *m))
IDLE(EnterEventMode, (Model *m))
IDLE(EnterContinuousTimeMode, (Model *m))
IDLE(SetTime, (Model *m, double time))
IDLE(GetEventIndicators, (Model *m, double *values, size_t count))

#define NO_VARIABLES(name, type)                                                            \
    EXPORT Status FMI(name)(Model *m, const Reference *which, size_t count, type *values) { \
        return count ? fail(m, "All variables are real.") : OK;                             \
    }
NO_VARIABLES(GetInteger, int)
NO_VARIABLES(GetBoolean, int)
NO_VARIABLES(GetString, const char *)
NO_VARIABLES(SetInteger, const int)
NO_VARIABLES(SetBoolean, const int)
NO_VARIABLES(SetString, const char *const)

#define NO_STATUS(name, type) \
    EXPORT Status FMI(name)(Model *m, int kind, type *value) { return DISCARD; }
NO_STATUS(GetStatus, Status)
NO_STATUS(GetRealStatus, double)
NO_STATUS(GetIntegerStatus, int)
NO_STATUS(GetBooleanStatus, int)
NO_STATUS(GetStringStatus, const char *)

/* The description does not offer these. */
#define ABSENT(name, arguments) \
    EXPORT Status FMI(name) arguments { return fail(m, "fmi2" #name " is not supported."); }
ABSENT(GetDirectionalDerivative, (Model *m, const Reference *unknown, size_t rows,
                                  const Reference *known, size_t columns, const double *seed,
                                  double *values))
ABSENT(SetRealInputDerivatives, (Model *m, const Reference *which, size_t count, const int *order,
                                 const double *values))
ABSENT(GetRealOutputDerivatives, (Model *m, const Reference *which, size_t count, const int *order,
                                  double *values))
ABSENT(CancelStep, (Model *m))
