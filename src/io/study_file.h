/* What computing into a study's file and merging such files share. The layout is in study_table.h. */
#ifndef RONDO_IO_STUDY_FILE_H
#define RONDO_IO_STUDY_FILE_H

#include "io/study_table.h"

/* Collective on the file. A row's orbit, or with a null orbit its failure. */
PetscErrorCode RondoStudyWriteSolution(RondoGroup root, const RondoStudyRow *row, RondoOrbit orbit);

/* Collective on the file. Refuses one whose model or parameters are not these; the advice ends the message. */
PetscErrorCode RondoStudyCheckOrigin(const RondoFile *file, const RondoOrigin *origin, const char *advice);

#endif
