/* A simulation's file. The datasets times and components/NAME hold evenly spaced samples; or, where the attribute
   samples is 0, six Lobatto nodes for each step, so that the time between two steps appears twice. The dataset measures
   has a row for each component: minimum, maximum, mean and final value. The other attributes are until, tolerance,
   steps, rejected_steps and seconds. */
#include "io/simulation_file.h"
#include "io/kinds.h"
#include "io/orbit_file.h"

static const char *const measure_names[RONDO_NUM_MEASURES] = {"min", "max", "mean", "final"};

static PetscErrorCode Write(RondoGroup root, void *context)
{
  RondoSimulation simulation = context;
  const RondoRun *run = &simulation->run;
  const int named = simulation->origin.num_named;
  RondoSlab slab = {simulation->rows, 0, simulation->rows, named};
  RondoGroup components;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(&slab.total, 1, MPIU_INT64, 0, root.file->comm));
  PetscCall(RondoWriteReal(root, "until", run->until));
  PetscCall(RondoWriteReal(root, "tolerance", run->tolerance));
  PetscCall(RondoWriteReal(root, "seconds", run->seconds));
  PetscCall(RondoWriteInteger(root, "steps", run->steps));
  PetscCall(RondoWriteInteger(root, "rejected_steps", run->rejected));
  PetscCall(RondoWriteInteger(root, "samples", run->samples));
  PetscCall(RondoWriteReals(root, "measures", named, RONDO_NUM_MEASURES, simulation->measures));
  PetscCall(RondoWriteReals(root, "times", simulation->rows, 0, simulation->times));
  PetscCall(RondoGroupCreate(root, &components, "components"));
  for (int c = 0; c < named; c++)
    PetscCall(
        RondoWriteSlab(components, simulation->origin.names[c], slab, slab.count ? simulation->values + c : NULL));
  PetscCall(RondoGroupClose(&components));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoSimulationSave(RondoSimulation simulation, const char *path)
{
  return RondoFileWrite(simulation->comm, path, RondoSimulationKind.name, &simulation->origin, Write, simulation);
}

static PetscErrorCode ReadInto(RondoGroup root, RondoSimulation simulation)
{
  RondoRun *run = &simulation->run;
  PetscInt named = root.file->origin.num_named;
  RondoGroup components;

  PetscFunctionBegin;
  simulation->comm = PETSC_COMM_SELF;
  simulation->rows = -1;
  PetscCall(RondoOriginCopy(&root.file->origin, &simulation->origin));
  PetscCall(RondoReadReal(root, "until", &run->until));
  PetscCall(RondoReadReal(root, "tolerance", &run->tolerance));
  PetscCall(RondoReadReal(root, "seconds", &run->seconds));
  PetscCall(RondoReadInteger(root, "steps", 0, PETSC_MAX_INT, &run->steps));
  PetscCall(RondoReadInteger(root, "rejected_steps", 0, PETSC_MAX_INT, &run->rejected));
  PetscCall(RondoReadInteger(root, "samples", 0, PETSC_MAX_INT, &run->samples));
  PetscCall(RondoReadReals(root, "measures", &named, RONDO_NUM_MEASURES, &simulation->measures));
  PetscCall(RondoReadReals(root, "times", &simulation->rows, 0, &simulation->times));
  PetscCall(PetscMalloc1((size_t)simulation->rows * named + 1, &simulation->values));
  PetscCall(RondoGroupOpen(root, &components, "components"));
  const RondoSlab slab = {simulation->rows, 0, simulation->rows, (int)named};
  for (int c = 0; c < named; c++)
    PetscCall(RondoReadSlab(components, simulation->origin.names[c], PETSC_COMM_SELF, slab, simulation->values + c));
  PetscCall(RondoGroupClose(&components));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoSimulationRead(RondoGroup root, RondoSimulation *simulation)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(simulation));
  const PetscErrorCode code = ReadInto(root, *simulation);
  if (code) PetscCall(RondoSimulationDestroy(simulation));
  PetscFunctionReturn(code);
}

/* Samples that were asked for are part of the answer. */
static void AddJson(RondoSimulation simulation, RondoText *text)
{
  const RondoRun *run = &simulation->run;
  const int named = simulation->origin.num_named;

  RondoJsonOpen(text, NULL, '{');
  RondoJsonBool(text, "converged", true);
  RondoJsonString(text, "kind", "simulation");
  RondoJsonReal(text, "until", run->until);
  RondoJsonReal(text, "tolerance", run->tolerance);
  RondoJsonInteger(text, "steps", run->steps);
  RondoJsonInteger(text, "rejected_steps", run->rejected);
  RondoJsonReal(text, "seconds", run->seconds);
  RondoOriginDescribe(&simulation->origin, true, text);
  if (run->samples) {
    RondoJsonOpen(text, "times", '[');
    for (PetscInt i = 0; i < simulation->rows; i++) RondoJsonReal(text, NULL, simulation->times[i]);
    RondoJsonClose(text, ']');
  }
  RondoJsonOpen(text, "components", '{');
  for (int c = 0; c < named; c++) {
    RondoJsonOpen(text, simulation->origin.names[c], '{');
    for (int k = 0; k < RONDO_NUM_MEASURES; k++)
      RondoJsonReal(text, measure_names[k], simulation->measures[c * RONDO_NUM_MEASURES + k]);
    if (run->samples) {
      RondoJsonOpen(text, "values", '[');
      for (size_t i = 0; i < (size_t)simulation->rows; i++)
        RondoJsonReal(text, NULL, simulation->values[i * named + c]);
      RondoJsonClose(text, ']');
    }
    RondoJsonClose(text, '}');
  }
  RondoJsonClose(text, '}');
  RondoJsonClose(text, '}');
}

static void AddLines(RondoSimulation simulation, RondoText *text)
{
  const RondoOrigin *origin = &simulation->origin;
  const RondoRun *run = &simulation->run;
  int width = 9;

  RondoOriginDescribe(origin, false, text);
  RondoTextAdd(text, "simulated    from t = 0 to %.10g\n", run->until);
  RondoTextAdd(text,
               "steps        %" PetscInt_FMT " and %" PetscInt_FMT " rejected, at a tolerance of %g, in %.3g s\n\n",
               run->steps, run->rejected, run->tolerance, run->seconds);
  for (int c = 0; c < origin->num_named; c++) width = PetscMax(width, RondoTextWidth(origin->names[c]));
  RondoTextPadded(text, "component", width);
  for (int k = 0; k < RONDO_NUM_MEASURES; k++) RondoTextAdd(text, " %16s", measure_names[k]);
  for (int c = 0; c < origin->num_named; c++) {
    RondoTextAdd(text, "\n");
    RondoTextPadded(text, origin->names[c], width);
    for (int k = 0; k < RONDO_NUM_MEASURES; k++)
      RondoTextAdd(text, " %16.9g", simulation->measures[c * RONDO_NUM_MEASURES + k]);
  }
  RondoTextAdd(text, "\n");
}

PetscErrorCode RondoSimulationDescribe(RondoSimulation simulation, bool json, char **description)
{
  RondoText text = {0};

  (json ? AddJson : AddLines)(simulation, &text);
  return RondoTextFinish(&text, description);
}

static PetscErrorCode Describe(RondoGroup root, bool json, RondoText *text)
{
  RondoSimulation simulation;

  PetscFunctionBegin;
  PetscCall(RondoSimulationRead(root, &simulation));
  (json ? AddJson : AddLines)(simulation, text);
  PetscCall(RondoSimulationDestroy(&simulation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tabulate(RondoGroup root, RondoText *csv)
{
  const int named = root.file->origin.num_named;
  RondoSimulation simulation;

  PetscFunctionBegin;
  PetscCall(RondoSimulationRead(root, &simulation));
  RondoCsvText(csv, "t");
  for (int c = 0; c < named; c++) RondoCsvText(csv, "%s", simulation->origin.names[c]);
  RondoCsvEndRow(csv);
  for (size_t i = 0; i < (size_t)simulation->rows && !csv->error; i++) {
    RondoCsvReal(csv, simulation->times[i]);
    for (int c = 0; c < named; c++) RondoCsvReal(csv, simulation->values[i * named + c]);
    RondoCsvEndRow(csv);
  }
  PetscCall(RondoSimulationDestroy(&simulation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RondoFileKind RondoSimulationKind = {.name = "simulation", .describe = Describe, .tabulate = Tabulate};
