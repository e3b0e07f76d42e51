/* The first orbit. */
#ifndef RONDO_ORBIT_START_H
#define RONDO_ORBIT_START_H

#include "orbit/orbit.h"

/* Collective, with the same result on every rank. A corrected orbit on PETSC_COMM_SELF, on a small adapted mesh that
   resolves it, under the default scheme and phase condition, at the program's parameters. It comes from start (stepping
   from its parameters if need be), or from the guess, or from a simulation. It is no equilibrium, and its period is
   minimal. The orbit is null unless outcome->converged. */
PetscErrorCode RondoFirstOrbit(MPI_Comm comm, RondoProgram *program, const RondoSettings *settings, RondoOrbit start,
                               RondoOrbit *orbit, RondoOutcome *outcome);

/* Collective. Fails the outcome if a corrected orbit is an equilibrium. laps is how often it traverses a shorter orbit.
 */
PetscErrorCode RondoVetOrbit(RondoOrbit orbit, const RondoProgram *program, int *laps, RondoOutcome *outcome);

#endif
