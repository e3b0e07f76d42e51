/* A compiled model: blocks of stages (point functions, past values, window integrals). Free of PETSc. */
#ifndef RONDO_MODEL_PROGRAM_H
#define RONDO_MODEL_PROGRAM_H

#include "model/tape.h"
#include <stddef.h>

/* Common subexpressions appear once, and all that depends on parameters alone is a RONDO_OP_CONSTANT. */
typedef struct {
  int num_instructions;
  RondoInstruction *code;
  int num_outputs;
  int *output;     /* the register of each output */
  int *component;  /* in a block of equations: the component that each output determines */
  int *cone_start; /* cone[cone_start[e] .. cone_start[e + 1]) lists in rising order the registers on which */
  int *cone;       /* output e depends (through lags, limits and captures too), its own last */
  void **nodes;    /* private to src/model: the node of each register */
} RondoBlock;

typedef enum {
  RONDO_WINDOW_PLAIN,     /* no kernel; the source has no age and no captures */
  RONDO_WINDOW_SEPARABLE, /* a kernel; the source has no age and no captures */
  RONDO_WINDOW_SMOOTH,    /* no kernel; the source has no captures, and its age enters no lag and no limit */
  RONDO_WINDOW_GENERAL    /* anything else, with or without a kernel */
} RondoWindowClass;

/* The integral of kernel(a) * source(a) da, signed, where the source block's own time is now - a: so x(t - a) is
   RONDO_OP_PRESENT there, and x(t - a - tau) has the lag tau. Factors free of a stand outside, in the parent, and a sum
   of unlike terms is several windows. Windows are split at kinks in a, and each piece holds a smooth formula.
   The upper limit may be +infinity; the lower one is finite. A piece may be empty. */
typedef struct {
  RondoWindowClass kind;
  int source; /* a block with one output, and a smaller number than any block that integrates it */
  int kernel; /* a block with one output, of constants, age and point functions; or -1 */
  int num_captures;
  int *captures; /* registers of the one block that holds this window */
} RondoWindow;

typedef enum { RONDO_RENEWAL, RONDO_DIFFERENTIAL, RONDO_IMPLICIT } RondoEquationKind;
typedef enum { RONDO_HISTORY, RONDO_GUESS, RONDO_EXACT, RONDO_NUM_CURVES } RondoCurve;

/* Where y' stands on a right side, y' = G becomes y' = v and v(t) = G with a hidden renewal unknown v. A derivative
   of the piecewise polynomial would jump, and cost an order. */
typedef struct {
  char *name;
  RondoEquationKind kind;
  int rate_of;                      /* for a hidden unknown, the component y; else -1 */
  bool has_curve[RONDO_NUM_CURVES]; /* false for a hidden unknown */
} RondoComponent;

typedef struct {
  char *name;
  double value;
  bool independent; /* it was set, or its definition names no other parameter */
} RondoParameter;

typedef struct RondoProgram {
  char *name, *text;
  int num_components, num_named; /* hidden components follow the named ones */
  RondoComponent *components;
  int num_parameters;
  RondoParameter *parameters;
  int num_constants;
  double *constants;
  unsigned long revision; /* grows whenever a parameter is set */
  int num_blocks, num_windows;
  RondoBlock *blocks;
  RondoWindow *windows;
  /* The blocks of residuals, left side minus right side; either may have no outputs. */
  int algebraic, differential;
  /* Indices into constants, or -1. */
  int forcing_period, guess_period, exact_period;
  bool neutral; /* a renewal or implicit equation reads a renewal or implicit unknown at a discrete lag */
  struct RondoProgramSource *source; /* private to src/model */
} RondoProgram;

typedef struct {
  char text[1536];
} RondoDiagnostic;

/* Returns null, with the reason, if the text is no valid model. */
RondoProgram *RondoProgramCompile(const char *name, const char *text, size_t length, RondoDiagnostic *diagnostic);
void RondoProgramFree(RondoProgram *program);

/* Return -1 for an unknown name, and fill the diagnostic, if there is one, with a suggestion. */
int RondoProgramFindParameter(const RondoProgram *program, const char *name, RondoDiagnostic *diagnostic);
int RondoProgramFindComponent(const RondoProgram *program, const char *name, RondoDiagnostic *diagnostic);

/* Recomputes the dependent parameters and the constants. Checks nothing, since trial values pass through here. */
void RondoProgramSetParameter(RondoProgram *program, int parameter, double value);

/* False, with the reason, if the present values make the model invalid: a parameter that is not finite, a constant
   lag that is negative, a period that is not positive, an unbounded window whose kernel does not decay. */
bool RondoProgramCheck(const RondoProgram *program, RondoDiagnostic *diagnostic);

/* slopes[k] = d constants[k] / d parameter, with the dependent parameters following. */
void RondoProgramDifferentiate(const RondoProgram *program, int parameter, double *slopes);

/* An expression in parameters and constant definitions, with its derivative in a parameter (-1 and null for none). */
bool RondoProgramEvaluate(const RondoProgram *program, const char *expression, int parameter, double *value,
                          double *slope, RondoDiagnostic *diagnostic);

/* values[i * num_components + c] is the curve of component c at times[i], in the model's unit. A hidden component gets
   the exact derivative of its parent's curve; one with no such curve gets 0. */
void RondoProgramCurve(const RondoProgram *program, RondoCurve curve, size_t count, const double *times,
                       double *values);

/* The lag beyond which a kernel block's tail, integrated from lower on, is below rounding relative to the whole (or
   below 1e-12, if it decays slowly). Infinite if it does not decay, or too slowly to be integrated. */
double RondoProgramKernelReach(const RondoProgram *program, int kernel, double lower);

enum { RONDO_MAX_PULSES = 64 };

/* Middles and widths at half height, in forcing periods. */
typedef struct {
  int count;
  double phase[RONDO_MAX_PULSES], width[RONDO_MAX_PULSES];
} RondoPulses;

/* The peaks and dips, from 1/16 of its period down to about 1e-4, of the forcing outside integrals. */
void RondoProgramFindPulses(const RondoProgram *program, RondoPulses *pulses);

/* The description of RondoModelDescribe, or null if memory ran out. The caller frees it with free(). */
char *RondoProgramDescribe(const RondoProgram *program, bool json);

#endif
