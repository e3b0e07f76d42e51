/* How this process was started, and what follows for MPI. */
#include "session.h"

/* Set by Open MPI's mpirun; by MPICH's, Intel's and srun --mpi=pmi2; by MVAPICH's; and by any srun. An inner launcher
   leaves an outer one's variables in place, hence the order. */
static const struct {
  const char *size, *rank;
} launchers[] = {{"OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"},
                 {"PMI_SIZE", "PMI_RANK"},
                 {"MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"},
                 {"SLURM_STEP_NUM_TASKS", "SLURM_PROCID"}};

enum { NUM_LAUNCHERS = sizeof launchers / sizeof *launchers, SRUN = NUM_LAUNCHERS - 1 };

/* Null unless the BLAS is OpenBLAS. */
extern void openblas_set_num_threads(int count) __attribute__((weak)); /* NOLINT(readability-identifier-naming) */

static int FindLauncher(void)
{
  for (int k = 0; k < NUM_LAUNCHERS; k++)
    if (getenv(launchers[k].size)) return k;
  return -1;
}

static int Number(const char *variable)
{
  const char *text = getenv(variable);
  return text ? (int)strtol(text, NULL, 10) : 0;
}

int RondoLauncherRank(void)
{
  const int launcher = FindLauncher();
  return launcher < 0 ? 0 : Number(launchers[launcher].rank);
}

bool RondoCheckLaunch(int world_size, char *problem)
{
  const int launcher = FindLauncher();
  char versions[512];

  if (launcher < 0 || world_size > 1 || Number(launchers[launcher].size) <= 1) return true;
  RondoStackVersions(sizeof versions, versions);
  (void)snprintf(problem, RONDO_MESSAGE,
                 "the launcher started %d processes (%s), but MPI sees each alone, so all would do the same work and "
                 "write the same file. Use the mpirun of the MPI that Rondo was built with (%s), or srun --mpi=pmix",
                 Number(launchers[launcher].size), launchers[launcher].size, strrchr(versions, ',') + 2);
  return false;
}

/* A lone process needs no daemon, no network and no map of the machine, which take most of MPI's start. */
static void ChooseQuickStart(void)
{
  static const char *const choices[][2] = {
      {"OMPI_MCA_ess_singleton_isolated", "1"},
      {"OMPI_MCA_pml", "ob1"},
      {"OMPI_MCA_btl", "self"},
      /* Isolated processes would all use one such folder, and remove it under each other. */
      {"OMPI_MCA_orte_create_session_dirs", "0"},
      {"HWLOC_COMPONENTS", "no_os,stop"},
      {"HWLOC_PLUGINS_PATH", "/dev/null"}, /* one of them looks for X servers */
  };

  for (size_t k = 0; k < sizeof choices / sizeof *choices; k++) (void)setenv(choices[k][0], choices[k][1], 0);
  /* Open MPI 4 takes this for a promise of a process manager, which a plain srun does not keep. */
  (void)unsetenv("SLURM_STEP_ID");
}

bool RondoPrepareLaunch(char *problem)
{
  const int launcher = FindLauncher();
  const bool managed = getenv("PMIX_RANK") || getenv("PMI_RANK") || (launcher >= 0 && launcher != SRUN);

  /* The ranks are the parallelism; threads on top of them only contend, on matrices as small as ours. */
  if (openblas_set_num_threads && !getenv("OPENBLAS_NUM_THREADS") && !getenv("OMP_NUM_THREADS"))
    openblas_set_num_threads(1);
  /* HDF5 uses no shared file pointers. This kind of them overruns a buffer in Open MPI 4 on a long path. */
  (void)setenv("OMPI_MCA_sharedfp", "^lockedfile", 0);
#ifdef OPEN_MPI
  if (!managed && !RondoCheckLaunch(1, problem)) return false; /* it would abort in MPI_Init */
#else
  (void)problem;
#endif
  if (!managed && (launcher < 0 || Number(launchers[launcher].size) <= 1)) ChooseQuickStart();
  return true;
}
