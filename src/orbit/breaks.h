/* The times to which constant lags and window limits carry the discontinuity at t = 0. Not collective. */
#ifndef RONDO_ORBIT_BREAKS_H
#define RONDO_ORBIT_BREAKS_H

#include "orbit/timeline.h"

typedef struct {
  double time;
  int generation; /* how often the discontinuity has been smoothed */
} RondoBreak;

typedef struct {
  PetscInt num_lags;
  double *lags; /* positive, distinct and rising */
  int generations;
  int count;
  RondoBreak *pending; /* latest first */
} RondoBreaks;

/* Starts with the break at t = 0 pending. */
PetscErrorCode RondoBreaksInit(RondoBreaks *breaks, const RondoProgram *program);
PetscErrorCode RondoBreaksFree(RondoBreaks *breaks);

/* The earliest pending time, or infinity. */
double RondoBreaksNext(const RondoBreaks *breaks);

/* Replaces the earliest by its descendants. Those of a sharp one, as in a neutral equation, are no smoother. */
void RondoBreaksPass(RondoBreaks *breaks, bool sharp);

#endif
