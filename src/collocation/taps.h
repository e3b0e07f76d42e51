/* A linearised equation as a list of terms, each a weight times the perturbation at one point of the past.
   The periodic Jacobian, the monodromy operator, a simulation step and a characteristic matrix all read these. */
#ifndef RONDO_COLLOCATION_TAPS_H
#define RONDO_COLLOCATION_TAPS_H

#include "mesh/basis.h"
#include <rondo/compat.h>
#include <stdint.h>

typedef enum {
  RONDO_TAP_VALUE, /* weight * v_index(interval, theta) */
  RONDO_TAP_SLOPE, /* weight * d v_index / d theta; the weight holds 1 / (period * length) */
  RONDO_TAP_FIELD  /* weight * running sum number index; only where the evaluator was given fast windows */
} RondoTapKind;

typedef struct {
  int32_t row;
  int16_t kind, index;
  int64_t interval; /* as the past numbers it: unwrapped */
  double theta, weight;
} RondoTap;

/* Starts as {0}. Taps come in no particular order, and several may share a row and a place. */
typedef struct {
  size_t count, capacity;
  RondoTap *tap;
} RondoTaps;

/* Makes room for extra more taps. */
PetscErrorCode RondoTapsReserve(RondoTaps *taps, size_t extra);
PetscErrorCode RondoTapsFree(RondoTaps *taps);

/* For count <= RONDO_BATCH taps: nodal[j][i] multiplies node j of the interval of tap[i], weight included. */
void RondoTapsToNodes(const RondoBasis *basis, int count, const RondoTap *tap, double (*nodal)[RONDO_BATCH]);

#endif
