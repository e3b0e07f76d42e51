/* Large arrays ask for huge pages: on a large mesh, faults on small ones take a third of the run. */
#include "session.h"
#include <sys/mman.h>
#include <unistd.h>

static PetscErrorCode (*allocate)(size_t, PetscBool, int, const char[], const char[], void **);

static PetscErrorCode Allocate(size_t bytes, PetscBool clear, int line, const char function[], const char file[],
                               void **result)
{
  if (bytes < (size_t)4 << 20U) return allocate(bytes, clear, line, function, file, result);
  const PetscErrorCode code = allocate(bytes, PETSC_FALSE, line, function, file, result);
  if (code) return code;
#ifdef MADV_HUGEPAGE
  const size_t misalignment = (uintptr_t)*result % (size_t)sysconf(_SC_PAGESIZE);
  (void)madvise((char *)*result - misalignment, bytes + misalignment, MADV_HUGEPAGE);
#endif
  if (clear) memset(*result, 0, bytes);
  return code;
}

void RondoPreferHugePages(void)
{
  allocate = PetscTrMalloc;
  PetscTrMalloc = Allocate;
}
