/* Rows of a linearisation: an assembled matrix on the unknowns, taps on fields, and dense columns for the borders. */
#ifndef RONDO_COLLOCATION_LINEAR_H
#define RONDO_COLLOCATION_LINEAR_H

#include "collocation/sparse.h"
#include "collocation/system.h"

/* Starts as {0}. */
typedef struct {
  RondoSparse sparse;
  RondoTaps field_taps;
  RondoFields packing; /* if not null, windows on these fields' running integrals are kept as spans */
  RondoSpan *spans;
  size_t num_spans, span_capacity;
  double *columns; /* [border][row] */
  PetscInt num_rows;
  /* Workspace for sorting a batch's taps by row. */
  RondoEntries entries;
  size_t *bounds, num_bounds;
} RondoLinear;

/* Collective. Starts anew, with room for the given local rows. */
PetscErrorCode RondoLinearBegin(RondoLinear *linear, RondoSystem system, PetscInt num_rows);

/* Appends count rows, from taps whose rows are numbered from 0. */
PetscErrorCode RondoLinearAppend(RondoLinear *linear, RondoSystem system, int count, const RondoTaps *taps);

/* Adds to the result what the rows take from the fields, as last scanned. */
void RondoLinearAddFields(const RondoLinear *linear, RondoFields fields, double *result);

/* Collective. A copy of some runs of rows: those from first[k] on, which rise, each of the given length. */
PetscErrorCode RondoLinearSelect(const RondoLinear *linear, RondoSystem system, PetscInt num_runs,
                                 const PetscInt *first, PetscInt length, RondoLinear *selection);
PetscErrorCode RondoLinearFree(RondoLinear *linear);

static inline double *RondoLinearColumn(const RondoLinear *linear, int border)
{
  return linear->columns + (size_t)border * (size_t)linear->num_rows;
}

#endif
