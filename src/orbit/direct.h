/* LU factorisation of a bordered Jacobian whose fields, if it has any, are plain. */
#ifndef RONDO_ORBIT_DIRECT_H
#define RONDO_ORBIT_DIRECT_H

#include "collocation/jacobian.h"

typedef struct RondoDirect_ *RondoDirect;

/* The fields that a Jacobian should have if it is to be factorised. */
RondoFieldChoice RondoDirectFields(RondoSystem system);

/* Collective. Factorises, making the handle if it is null. */
PetscErrorCode RondoDirectFactor(RondoJacobian jacobian, RondoDirect *direct, bool *singular);

/* Collective, on local parts of vectors in the system's layout, which may be one array. */
PetscErrorCode RondoDirectSolve(RondoDirect direct, const double *right_side, double *solution);
PetscErrorCode RondoDirectDestroy(RondoDirect *direct);

#endif
