#include "collocation/frame.h"

static const RondoAges no_ages = {INFINITY, -INFINITY, INFINITY};

static PetscErrorCode AddField(RondoFields fields, const RondoWindow *window, int *index)
{
  PetscFunctionBegin;
  for (*index = fields->count - 1; *index >= 0 && fields->field[*index].source == window->source; --*index)
    if (fields->field[*index].kernel == window->kernel) PetscFunctionReturn(PETSC_SUCCESS);
  *index = fields->count++;
  RondoField *field = &fields->field[*index];
  *field = (RondoField){.index = *index,
                        .source = window->source,
                        .kernel = window->kernel,
                        .channels = 1,
                        .seen = no_ages,
                        .planned = no_ages};
  if (window->kind == RONDO_WINDOW_PLAIN) PetscCall(RondoRunningCreate(fields->shape, &field->running));
  else PetscCall(RondoMomentsCreate(fields->shape, &field->moments));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoFieldsCreate(const RondoProgram *program, RondoProfile shape, RondoFieldChoice choice,
                                 RondoFields *fields)
{
  RondoFields made;

  PetscFunctionBegin;
  PetscCall(PetscNew(&made));
  made->shape = shape;
  PetscCall(PetscMalloc2(program->num_windows, &made->field, program->num_windows, &made->of_window));
  for (int w = 0; w < program->num_windows; w++) made->of_window[w] = -1;
  for (int source = 0; choice != RONDO_FIELDS_NONE && source < program->num_blocks; source++)
    for (int w = 0; w < program->num_windows && made->count < INT16_MAX; w++) {
      const RondoWindow *window = &program->windows[w];
      if (window->source != source || window->kind == RONDO_WINDOW_GENERAL) continue;
      if (window->kind == RONDO_WINDOW_PLAIN || choice == RONDO_FIELDS_ALL)
        PetscCall(AddField(made, window, &made->of_window[w]));
    }
  *fields = made;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoFieldsDestroy(RondoFields *fields)
{
  PetscFunctionBegin;
  if (!*fields) PetscFunctionReturn(PETSC_SUCCESS);
  for (int f = 0; f < (*fields)->count; f++) {
    RondoField *field = &(*fields)->field[f];
    PetscCall(RondoRunningDestroy(&field->running));
    PetscCall(RondoMomentsDestroy(&field->moments));
    PetscCall(PetscFree(field->samples));
  }
  PetscCall(PetscFree2((*fields)->field, (*fields)->of_window));
  PetscCall(PetscFree(*fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

RondoHalo RondoFieldHalo(const RondoField *field)
{
  return field->running ? field->running->halo : RondoMomentsHalo(field->moments);
}

void RondoFieldObserve(RondoField *field, int count, const double *lower, const double *upper, const double *depth)
{
  RondoAges seen = field->seen;

  for (int i = 0; i < count; i++) {
    seen.depth = PetscMin(seen.depth, depth[i] + lower[i]);
    if (lower[i] == upper[i]) continue;
    seen.lower = PetscMin(seen.lower, lower[i]);
    seen.upper = PetscMax(seen.upper, upper[i]);
  }
  field->seen = seen;
  if (field->moments && (seen.lower < field->planned.lower || seen.upper > field->planned.upper))
    field->outgrown = true;
}

PetscErrorCode RondoFieldsAgree(RondoFields fields)
{
  PetscFunctionBegin;
  for (int f = 0; f < fields->count; f++) {
    RondoField *field = &fields->field[f];
    double least[] = {field->seen.lower, -field->seen.upper, field->seen.depth};
    PetscCall(RondoPartitionReduce(&fields->shape->partition, MPI_MIN, 3, least));
    field->planned = (RondoAges){least[0], -least[1], least[2]};
    field->seen = no_ages;
    field->outgrown = false;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoFieldEvaluate(const RondoField *field, RondoEvaluator evaluator, RondoPast *past, double age,
                                  const RondoPoints *points, RondoTaps *taps, RondoOutputs *outputs)
{
  RondoFrame *frame;

  PetscFunctionBegin;
  evaluator->past = past;
  PetscCall(RondoFrameGet(evaluator, field->source, &frame));
  RondoFrameSetPoints(evaluator, frame, points, age);
  for (int i = 0; i < points->count; i++) frame->depth[i] = field->planned.depth;
  PetscCall(RondoFrameRun(evaluator, frame, taps, false));
  *outputs = frame->outputs;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoFieldScan(RondoField *field)
{
  return field->running ? RondoRunningScan(field->running, field->samples)
                        : RondoMomentsScan(field->moments, field->samples);
}
