/* Functions of one variable that read no past. They are integrated, or solved, to rounding and off the mesh. */
#ifndef RONDO_MODEL_FORMULA_H
#define RONDO_MODEL_FORMULA_H

#include "model/tape.h"

enum { RONDO_MAX_ARGUMENTS = 256, RONDO_GAUSS_POINTS = 16 };

/* A tape whose last register is the result. RONDO_OP_AGE is the variable, and RONDO_OP_CAPTURE an argument. */
typedef struct RondoFormula {
  int num_instructions, num_arguments; /* the first two arguments are the limits */
  RondoInstruction *code;
  int crossing, num_crossings; /* for RONDO_OP_CROSSING */
  double node[RONDO_GAUSS_POINTS], weight[RONDO_GAUSS_POINTS];
} RondoFormula;

/* Fills the nodes and weights. */
void RondoFormulaSetUp(RondoFormula *formula);

/* RONDO_OP_QUADRATURE gives the integral between the limits, which may be infinite; NaN if it does not converge.
   RONDO_OP_CROSSING looks between ordered limits, the lower finite. Crossing 0 is the step of the formula at the lower
   limit, and crossing k its k-th change of sign: the upper limit if there are fewer, NaN if more than num_crossings.
   Crossing -1 is their number. A thorough call searches harder for narrow features. slopes, if not null, gets the
   derivative in each argument. */
double RondoFormulaApply(RondoOp op, const RondoFormula *formula, const double *arguments, bool thorough,
                         double *slopes);

/* A formula's instruction on a tape: as RondoTapeForward if adjoint is null, else as RondoTapeReverse. */
void RondoFormulaRun(const RondoInstruction *code, int i, int count, const bool *active, RondoRow *value,
                     RondoRow *adjoint);

#endif
