/* The running integral G(s) of a periodic source's interpolant: a plain window is a difference of two values. */
#ifndef RONDO_COLLOCATION_RUNNING_H
#define RONDO_COLLOCATION_RUNNING_H

#include "mesh/halo.h"
#include "mesh/profile.h"

typedef struct RondoRunning_ {
  RondoProfile shape; /* borrowed, for its mesh, partition and basis */
  double *records;    /* for each interval, G in Chebyshev polynomials of 2 theta - 1 */
  double total;       /* over one period */
  double *rank_totals;
  RondoHalo halo;
} * RondoRunning;

PetscErrorCode RondoRunningCreate(RondoProfile shape, RondoRunning *running);
PetscErrorCode RondoRunningDestroy(RondoRunning *running);

/* Collective. Integrates a source given at the local nodes. */
PetscErrorCode RondoRunningScan(RondoRunning running, const double *samples);

/* G at count <= RONDO_BATCH points of unwrapped intervals; and, unless null, its slope in the position. */
void RondoRunningRead(RondoRunning running, int count, const int64_t *interval, const double *theta, double *values,
                      double *slopes);

#endif
