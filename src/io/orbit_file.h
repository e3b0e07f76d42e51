/* An orbit in any group of a result file. The model's text and names are the header's. */
#ifndef RONDO_IO_ORBIT_FILE_H
#define RONDO_IO_ORBIT_FILE_H

#include "io/store.h"
#include "io/text.h"

/* Collective on the file. Writes the named components, mesh, period, parameter values, statistics and multipliers.
   The orbit is distributed like the file, or is on PETSC_COMM_SELF on every rank, and then rank 0's copy counts. */
PetscErrorCode RondoOrbitWrite(RondoGroup group, RondoOrbit orbit);

/* Collective on comm, which is the file's or PETSC_COMM_SELF. */
PetscErrorCode RondoOrbitRead(RondoGroup group, MPI_Comm comm, RondoOrbit *orbit);

/* For summaries: the member "parameters": {...}, or the lines that name the model and its parameters. */
void RondoOriginDescribe(const RondoOrigin *origin, bool json, RondoText *text);

/* As on the command line, and indexed by RondoNodes and RondoSolverKind. */
extern const char *const RondoNodesNames[3], *const RondoSolverNames[3];

#endif
