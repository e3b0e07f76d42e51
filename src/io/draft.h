/* A temporary file that takes the place of another once it is whole and on the disk. Nothing here is collective. */
#ifndef RONDO_IO_DRAFT_H
#define RONDO_IO_DRAFT_H

#include <rondo/compat.h>

typedef struct RondoDraft {
  const char *path; /* as the user gave it; borrowed */
  char target[PETSC_MAX_PATH_LEN], temporary[PETSC_MAX_PATH_LEN];
  int descriptor; /* -1 once ended */
  FILE *stream;   /* on the descriptor, if begun as a stream */
} RondoDraft;

/* A path that is a symbolic link stays one: the file that it names is replaced, and keeps its permissions. */
PetscErrorCode RondoDraftBegin(const char *path, RondoDraft *draft);
PetscErrorCode RondoDraftBeginStream(const char *path, RondoDraft *draft);
PetscErrorCode RondoDraftCopyTarget(RondoDraft *draft);

/* Makes sure of disk space for a file of that size. */
PetscErrorCode RondoDraftReserve(RondoDraft *draft, long long size);

/* If the code of the work is success, puts the draft in place; if not, removes it and returns that code. */
PetscErrorCode RondoDraftEnd(RondoDraft *draft, PetscErrorCode code);

#endif
