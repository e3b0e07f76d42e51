/* The orbit that a simulation approaches. Newton's method is tried as soon as two laps look alike, long before the
   transient has gone; its result counts only if it is stable and the simulation is near it or heading for it. */
#include "orbit/model.h"
#include "orbit/recurrence.h"
#include "orbit/report.h"
#include "orbit/simulator.h"
#include "orbit/small.h"
#include "orbit/start.h"

enum {
  FIRST_STEPS = 40,
  MOST_STEPS = 200000,
  MOST_CROSSINGS = 1500,         /* in the later half of the run */
  MOST_WINDOW_WORK = 20000000,   /* see RondoSimulator.work */
  MOST_STORED_VALUES = 60000000, /* half a gigabyte */
  MOST_JUDGED_UNKNOWNS = 20000   /* of an orbit whose multipliers are worth computing */
};

static const double tolerance = 1e-5; /* of the simulation */
static const double calm = 1e-5;      /* a relative range that counts as rest */
static const double near = 0.03;      /* a distance from which a stable orbit is taken to attract */

/* What became of the last try at laps of one length. */
typedef struct {
  double time, mismatch, period, distance;
  int approaches; /* how many tries in a row have come nearer to one orbit */
  int collapses;  /* how many have ended at an equilibrium amid a dying oscillation */
  int failures;   /* how many have failed though the laps agree */
  int stays;      /* how many have found the simulation beside one unstable orbit */
} Record;

typedef struct {
  RondoSearch *search;
  RondoSimulator simulator;
  RondoSurvey survey;
  Record records[RONDO_MOST_RETURNS + 1];
  RondoOrbit unstable; /* the last such orbit found */
  int unstable_returns;
  int rests; /* how many looks in a row have found next to no motion */
  bool finished, never_moved;
  RondoOrbit orbit;
  RondoOutcome *outcome;
} Chase;

static PetscErrorCode Survey(Chase *chase, double from)
{
  RondoSimulator simulator = chase->simulator;
  return RondoSurveyTake(&chase->survey, simulator->timeline, simulator->stepper->peak, from, simulator->time);
}

static void Finish(Chase *chase, RondoOrbit *orbit)
{
  chase->orbit = *orbit;
  *orbit = NULL;
  *chase->outcome = (RondoOutcome){.converged = true};
  chase->finished = true;
}

static void FailAtRest(Chase *chase, double *state, const char *how)
{
  char text[256];

  for (int c = 0; c < chase->search->program->num_named; c++)
    if (fabs(state[c]) < 1e-6 * chase->simulator->stepper->peak[c]) state[c] = 0;
  RondoDescribeState(chase->search->program, state, sizeof text, text);
  RondoFail(chase->outcome,
            "the solution settles to an equilibrium (%s%s), so there is no periodic orbit to find from this start. Try "
            "other parameters or another history; 'rondo continue' finds where orbits begin",
            how, text);
  chase->finished = true;
}

/* Whether every component has been still since that time, or is dying out. Leaves the last state in survey.work. */
static PetscErrorCode IsCalm(Chase *chase, double from, double limit, bool *is_calm)
{
  RondoSimulator simulator = chase->simulator;
  RondoSurvey *survey = &chase->survey;

  PetscFunctionBegin;
  PetscCall(Survey(chase, from));
  double *last = survey->work, *first = last + simulator->timeline->past.width;
  RondoTimelineEvaluate(simulator->timeline, from, first);
  RondoTimelineEvaluate(simulator->timeline, simulator->time, last);
  *is_calm = true;
  for (int c = 0; c < chase->search->program->num_named; c++) {
    const double size = fmax(survey->high[c], -survey->low[c]);
    const bool dying = size <= 1e-7 * simulator->stepper->peak[c] && fabs(last[c]) <= 2 * fabs(first[c]) + size / 100;
    if (survey->high[c] - survey->low[c] > limit * size && !dying) *is_calm = false;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A slow drift also looks like rest. At rest the steps grow fast, so watching for far longer costs little. A
   ripple that outlasts this gets a few more chances to prove an orbit. */
static PetscErrorCode CheckForRest(Chase *chase)
{
  RondoSimulator simulator = chase->simulator;
  const double from = simulator->time / 2;
  bool is_calm;

  PetscFunctionBegin;
  PetscCall(IsCalm(chase, from, calm, &is_calm));
  if (!is_calm || from < 2 * simulator->memory) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RondoSimulatorAdvance(simulator, 1e4 * simulator->time, 200, chase->outcome));
  chase->finished = !chase->outcome->converged;
  PetscCall(IsCalm(chase, 0, 1e-2, &chase->never_moved));
  PetscCall(IsCalm(chase, from, 2 * calm, &is_calm));
  chase->rests = is_calm ? chase->rests + 1 : 0;
  if (is_calm && chase->rests < 4) PetscCall(IsCalm(chase, simulator->time / 2, 1e-8, &is_calm));
  if (is_calm) FailAtRest(chase, chase->survey.work, "");
  chase->never_moved = chase->never_moved && is_calm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { STABLE, UNSTABLE, UNDECIDED } Stability;

static PetscErrorCode Judge(Chase *chase, RondoOrbit orbit, Stability *stability)
{
  RondoProgram *program = chase->search->program;
  RondoSettings settings = chase->search->quiet;

  PetscFunctionBegin;
  *stability = UNDECIDED;
  if (program->neutral || orbit->profile->num_nodes * orbit->profile->width > MOST_JUDGED_UNKNOWNS)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (chase->unstable && fabs(orbit->period / chase->unstable->period - 1) < 1e-5 && program->forcing_period < 0) {
    *stability = UNSTABLE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  settings.tolerance = 1e-3;
  PetscCall(RondoOrbitComputeMultipliers(orbit, &(struct RondoModel_){program}, &settings, 2));
  if (orbit->multipliers.count && orbit->multipliers.trivial_error < 0.02)
    *stability = orbit->multipliers.stable ? STABLE : UNSTABLE;
  PetscCall(PetscFree(orbit->multipliers.pairs));
  orbit->multipliers = (RondoMultipliers){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Decides whether the orbit that Newton's method found from a lap is the simulation's limit. */
static PetscErrorCode Weigh(Chase *chase, const RondoLap *lap, RondoOrbit *orbit, double distance)
{
  const RondoProgram *program = chase->search->program;
  const double period = (*orbit)->period;
  Record *record = &chase->records[lap->returns];
  const bool again = fabs(period - record->period) < 1e-3 * period;
  Stability stability;

  PetscFunctionBegin;
  record->approaches = again && distance < record->distance ? record->approaches + 1 : 0;
  record->stays = again && distance < near ? record->stays : 0;
  record->period = period;
  record->distance = distance;
  if (program->guess_period >= 0 && fabs(period / program->constants[program->guess_period] - 1) < 0.1) {
    Finish(chase, orbit); /* it is what the user asked for, stable or not */
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (distance > near && (record->approaches < 2 || lap->mismatch > 0.01)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Judge(chase, *orbit, &stability));
  if (stability == STABLE || (stability == UNDECIDED && (distance < 1e-3 || record->approaches >= 2)))
    Finish(chase, orbit);
  else if (stability == UNSTABLE) {
    record->stays += distance < near;
    PetscCall(RondoOrbitDestroy(&chase->unstable));
    chase->unstable = *orbit;
    chase->unstable_returns = lap->returns;
    *orbit = NULL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The lead's range over the lap that ended so many returns ago. */
static double Swing(Chase *chase, const RondoLap *lap, int ago)
{
  RondoSurvey *survey = &chase->survey;
  double low = INFINITY, high = -INFINITY;

  for (int i = 0; i < 32; i++) {
    RondoTimelineEvaluate(survey->timeline, survey->returns[ago] - lap->period * i / 32, survey->work);
    low = fmin(low, survey->work[survey->lead]);
    high = fmax(high, survey->work[survey->lead]);
  }
  return high - low;
}

/* The lap's means, and whether they stand still: a small oscillation may also ride on a slow drift. */
static PetscErrorCode FindCentre(Chase *chase, RondoOrbit lap, double *centre, bool *still)
{
  RondoRange *ranges;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(lap->profile->width, &ranges));
  PetscCall(RondoProfileRanges(lap->profile, ranges));
  *still = true;
  for (int c = 0; c < lap->profile->width; c++) {
    const double slack = ranges[c].max - ranges[c].min + 1e-4 * chase->simulator->stepper->peak[c];
    centre[c] = ranges[c].mean;
    if (c < lap->origin.num_named && fabs(centre[c] - chase->survey.mean[c]) > slack) *still = false;
  }
  PetscCall(PetscFree(ranges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Near a Hopf point the amplitude obeys A' = A (mu - A^2), and takes thousands of laps to settle. Newton's method finds
   the root sqrt(mu) from any larger amplitude. So if it falls to the equilibrium from a dying oscillation there is no
   orbit; and a growing one should be magnified. */
static PetscErrorCode AfterCollapse(Chase *chase, const RondoLap *lap, RondoOrbit start, RondoOrbit *orbit,
                                    RondoAttempt *attempt)
{
  const double growth = Swing(chase, lap, 0) / Swing(chase, lap, chase->survey.num_returns - 2);
  const int width = start->profile->width;
  double *centre = chase->survey.work;
  Record *record = &chase->records[lap->returns];
  RondoOrbit larger;
  bool still = false;

  PetscFunctionBegin;
  PetscCall(FindCentre(chase, start, centre, &still));
  record->collapses = still && growth < 1 && lap->returns == 1 ? record->collapses + 1 : 0;
  if (record->collapses >= 4 && lap->mismatch < 0.01) FailAtRest(chase, centre, "slowly, near ");
  if (!still || growth < 1 || lap->mismatch > 0.01) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RondoOrbitCopy(start, &larger));
  for (int round = 0; round < 8 && attempt->collapsed; round++) {
    double *values = larger->profile->values;
    for (PetscInt k = 0; k < larger->profile->num_nodes * width; k++) values[k] += 2 * (values[k] - centre[k % width]);
    PetscCall(RondoPolish(chase->search, larger, NULL, orbit, attempt));
  }
  PetscCall(RondoOrbitDestroy(&larger));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Laps that agree deserve a finer mesh, and then a verdict. */
static PetscErrorCode AfterFailure(Chase *chase, const RondoLap *lap, RondoOrbit *start, RondoOrbit *orbit,
                                   RondoAttempt *attempt)
{
  Record *record = &chase->records[lap->returns];
  RondoMesh mesh;

  PetscFunctionBegin;
  record->failures = lap->mismatch < 1e-4 ? record->failures + 1 : 0;
  if (!record->failures) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
      RondoMeshResize((*start)->profile->mesh, (record->failures + 1) * (*start)->profile->mesh->num_intervals, &mesh));
  PetscCall(RondoMoveToMesh(start, &mesh, RONDO_SMALL_DEGREE, 0));
  PetscCall(RondoPolish(chase->search, *start, NULL, orbit, attempt));
  if (attempt->outcome.converged || attempt->collapsed || record->failures < 3) PetscFunctionReturn(PETSC_SUCCESS);
  RondoFail(chase->outcome,
            "the simulation repeats with a period near %.6g, but Newton's method cannot refine that orbit. If it is "
            "one of a family, as when a total is conserved, use that law to remove an equation. If the solution or its "
            "rate jumps, smooth the switch, for example with tanh",
            lap->period);
  chase->finished = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryLap(Chase *chase, const RondoLap *lap)
{
  /* A collapse takes many iterations to show; in a large system more simulation is cheaper. */
  const bool is_cheap = chase->search->program->num_components <= 10;
  const RondoCorrection correction = {.parameter = -1,
                                      .max_iterations = is_cheap && lap->mismatch < 0.01 ? 40 : 12,
                                      .tolerance = 1e-8,
                                      .undamped = !is_cheap && lap->mismatch > 1e-4};
  Record *record = &chase->records[lap->returns];
  const bool promising = record->collapses || record->stays || (record->failures && lap->mismatch < 1e-4) ||
                         (record->period > 0 && chase->unstable_returns != lap->returns);
  RondoOrbit start, orbit;
  RondoAttempt attempt;
  double distance;

  PetscFunctionBegin;
  if (!promising && lap->mismatch > record->mismatch / 2 && lap->end < 3 * record->time)
    PetscFunctionReturn(PETSC_SUCCESS);
  record->time = lap->end;
  record->mismatch = lap->mismatch;
  PetscCall(RondoLapToOrbit(chase->simulator->timeline, lap, RONDO_SMALL_DEGREE, &start));
  PetscCall(RondoPolish(chase->search, start, &correction, &orbit, &attempt));
  PetscCall(PetscInfo(NULL, "t = %g, %d returns, period %g, mismatch %g, L = %" PetscInt_FMT ": %s\n", lap->end,
                      lap->returns, lap->period, lap->mismatch, start->profile->mesh->num_intervals,
                      attempt.outcome.converged ? "converged" : attempt.outcome.message));
  if (attempt.collapsed) PetscCall(AfterCollapse(chase, lap, start, &orbit, &attempt));
  else if (!attempt.outcome.converged) PetscCall(AfterFailure(chase, lap, &start, &orbit, &attempt));
  if (attempt.outcome.converged) {
    record->collapses = record->failures = 0;
    PetscCall(RondoLapDistance(start, orbit, attempt.laps, &distance));
    PetscCall(Weigh(chase, lap, &orbit, distance));
  } else record->period = 0, record->stays = 0;
  PetscCall(RondoOrbitDestroy(&orbit));
  PetscCall(RondoOrbitDestroy(&start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A forced model's period is given, so an orbit of that period is the answer even if the simulation goes elsewhere. */
static PetscErrorCode InsistOnForcedPeriod(Chase *chase, bool simulated)
{
  RondoSearch *search = chase->search;
  const RondoOutcome elsewhere = *chase->outcome;
  RondoLap lap = {.period = RondoForcedPeriod(search->program, search->settings)};
  RondoOrbit start, orbit = chase->unstable;
  RondoAttempt attempt = {.outcome.converged = orbit != NULL};

  PetscFunctionBegin;
  chase->unstable = NULL;
  for (int ago = simulated ? 0 : 3; ago <= 3 && !attempt.outcome.converged; ago++) {
    if (ago < 3) {
      lap.end = chase->survey.returns[PetscMin(ago, chase->survey.num_returns - 1)];
      PetscCall(RondoLapToOrbit(chase->simulator->timeline, &lap, RONDO_SMALL_DEGREE, &start));
    } else PetscCall(RondoSampleSeed(&chase->simulator->timeline->seed, lap.period, &start));
    PetscCall(RondoOrbitDestroy(&orbit));
    PetscCall(RondoPolish(search, start, NULL, &orbit, &attempt));
    PetscCall(RondoOrbitDestroy(&start));
  }
  if (attempt.outcome.converged) {
    RondoReport(search->settings, RONDO_WARNING,
                "this orbit has the period asked for, but the simulation does not approach it: %s", elsewhere.message);
    Finish(chase, &orbit);
  }
  PetscCall(RondoOrbitDestroy(&orbit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TryForcedLaps(Chase *chase)
{
  const int asked = chase->search->settings->subharmonic;
  const RondoLap lap = RondoSurveyLap(&chase->survey, asked);
  RondoLap candidates[RONDO_MOST_CANDIDATES];
  const int count = RondoSurveyCandidates(&chase->survey, candidates);

  PetscFunctionBegin;
  if (lap.mismatch < 0.1) PetscCall(TryLap(chase, &lap));
  if (chase->finished || !count || !isfinite(lap.mismatch)) PetscFunctionReturn(PETSC_SUCCESS);
  const RondoLap *best = &candidates[count - 1];
  if (best->mismatch > 1e-5 || lap.mismatch < 1e-3) PetscFunctionReturn(PETSC_SUCCESS);
  RondoFail(chase->outcome, "the response repeats after %d forcing periods, not %d. Use --subharmonic %d",
            best->returns, asked, best->returns);
  chase->finished = true;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Laps of a guessed period are tried however badly they repeat. */
static PetscErrorCode TryLaps(Chase *chase)
{
  const RondoProgram *program = chase->search->program;
  RondoLap candidates[RONDO_MOST_CANDIDATES];
  const int count = RondoSurveyCandidates(&chase->survey, candidates);

  PetscFunctionBegin;
  for (int returns = 1; program->guess_period >= 0 && 2 * returns < chase->survey.num_returns && !chase->finished;
       returns++) {
    const double ratio =
        (chase->survey.returns[0] - chase->survey.returns[returns]) / program->constants[program->guess_period];
    if (fabs(ratio - 1) > 0.2) continue;
    const RondoLap guessed = RondoSurveyLap(&chase->survey, returns);
    PetscCall(TryLap(chase, &guessed));
  }
  for (int k = 0; k < count && !chase->finished; k++) PetscCall(TryLap(chase, &candidates[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A symmetric history can hold the simulation on an unstable orbit for ever, and a weak instability for very long. */
static void TakeUnstableOrbit(Chase *chase, int stays, double distance)
{
  const Record *record = &chase->records[chase->unstable_returns];

  if (chase->finished || !chase->unstable || record->stays < stays || record->distance > distance) return;
  RondoReport(chase->search->settings, RONDO_WARNING,
              "the simulation stays beside this orbit, but the orbit is unstable; a less symmetric history may lead to "
              "another");
  Finish(chase, &chase->unstable);
}

static void GiveUp(Chase *chase)
{
  RondoSurvey *survey = &chase->survey;
  const RondoProgram *program = chase->search->program;
  const RondoLap lap = RondoSurveyLap(survey, 1);
  const double t = chase->simulator->time;
  char hint[128] = "";

  if (chase->unstable && program->forcing_period < 0)
    (void)snprintf(hint, sizeof hint, " ('guess period = %.4g' gives one that it passed)", chase->unstable->period);
  if (!isfinite(lap.mismatch))
    RondoFail(chase->outcome,
              "no period found by t = %.6g: %s drifts without oscillating. Look at the solution with 'rondo simulate', "
              "then give a history nearer the orbit, or a guess",
              t, program->components[survey->lead].name);
  else
    RondoFail(chase->outcome,
              "no period found by t = %.6g: %s still differs by %.2g%% of its range from one oscillation to the next. "
              "The motion may be chaotic or quasi-periodic, or drift slowly. Look at it with 'rondo simulate'; an "
              "unstable orbit needs a guess%s or 'rondo continue'",
              t, program->components[lap.culprit].name, fmin(99, 100 * lap.mismatch), hint);
}

static bool IsExhausted(const Chase *chase)
{
  RondoSimulator simulator = chase->simulator;

  return simulator->steps >= MOST_STEPS || chase->survey.crossings >= MOST_CROSSINGS ||
         simulator->time > 1e12 * simulator->timeline->unit ||
         simulator->steps * RONDO_PIECE_NODES * simulator->timeline->past.width >= MOST_STORED_VALUES ||
         (chase->search->program->num_windows && simulator->work >= MOST_WINDOW_WORK);
}

static PetscErrorCode Pursue(Chase *chase)
{
  RondoSimulator simulator = chase->simulator;
  const bool forced = chase->search->program->forcing_period >= 0;
  bool simulated = true;

  PetscFunctionBegin;
  while (!chase->finished) {
    const double until = simulator->steps ? 4 * simulator->time : 100 * simulator->timeline->unit;
    PetscCall(RondoSimulatorAdvance(simulator, until, FIRST_STEPS + simulator->steps / 3, chase->outcome));
    simulated = chase->outcome->converged;
    if (!simulated) break;
    if (simulator->steps > 2000) RondoReportProgress(chase->search->settings, "simulating until a period shows", -1);
    if (!forced) PetscCall(CheckForRest(chase));
    if (chase->finished) break;
    PetscCall(Survey(chase, simulator->time / 2));

    PetscCall(forced ? TryForcedLaps(chase) : TryLaps(chase));
    TakeUnstableOrbit(chase, 6, 1e-4);
    if (chase->finished || !IsExhausted(chase)) continue;
    TakeUnstableOrbit(chase, 3, near);
    if (!chase->finished) GiveUp(chase);
    break;
  }
  if (forced && !chase->orbit) PetscCall(InsistOnForcedPeriod(chase, simulated && chase->survey.num_returns > 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RondoOrbitFromSimulation(RondoSearch *search, RondoCurve curve, RondoOrbit *orbit, RondoOutcome *outcome)
{
  RondoSeed seed = {.program = search->program, .preferred = curve};

  PetscFunctionBegin;
  for (;;) {
    Chase chase = {.search = search, .outcome = outcome};
    PetscCall(RondoSimulatorCreate(&seed, tolerance, &chase.simulator));
    chase.simulator->resolves_ripples = true;
    PetscCall(Pursue(&chase));
    PetscCall(PetscInfo(NULL, "Simulated to t = %g in %lld steps, with %lld rejected\n", chase.simulator->time,
                        (long long)chase.simulator->steps, (long long)chase.simulator->rejected));
    PetscCall(RondoSimulatorDestroy(&chase.simulator));
    PetscCall(RondoSurveyFree(&chase.survey));
    PetscCall(RondoOrbitDestroy(&chase.unstable));
    *orbit = chase.orbit;
    if (!chase.never_moved || seed.kick != 0) PetscFunctionReturn(PETSC_SUCCESS);
    RondoReport(search->settings, RONDO_NOTE, "the start is an equilibrium, or nearly; disturbing it by a few percent");
    seed.kick = 0.03;
  }
}
