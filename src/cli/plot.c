#include "cli.h"

static PetscErrorCode ReadSize(const RondoCli *cli, RondoPlotOptions *choices)
{
  const char *text = RondoCliText(cli, "--size");
  char *end = NULL;

  PetscFunctionBegin;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  const long width = strtol(text, &end, 10), height = *end == 'x' ? strtol(end + 1, &end, 10) : 0;
  PetscCheck(!*end && width > 0 && height > 0 && width < INT_MAX && height < INT_MAX, cli->comm, PETSC_ERR_USER_INPUT,
             "--size needs WIDTHxHEIGHT in pixels, such as 1200x800, not '%s'", text);
  choices->width = (int)width;
  choices->height = (int)height;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(RondoCli *cli)
{
  RondoPlotOptions choices = {.point = RondoCliText(cli, "--point"),
                              .view = RondoCliText(cli, "--view"),
                              .components = RondoCliText(cli, "--components"),
                              .title = RondoCliGiven(cli, "--no-title") ? "" : RondoCliText(cli, "--title")};

  PetscFunctionBegin;
  PetscCheck(cli->output, cli->comm, PETSC_ERR_USER_INPUT, "name the picture with -o, as in -o out.png");
  PetscCall(ReadSize(cli, &choices));
  PetscCall(RondoFilePlot(cli->comm, cli->files[0], &choices, cli->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const RondoOption options[] = {
    {"--output", "FILE", "The picture: .png, .svg or .pdf; or .gp for the gnuplot script with its data.", 'o'},
    {"--view", "VIEW", "One part of the picture alone, as listed above.", 0},
    {"--components", "X,Y,...", "Which components to draw, up to 8 (default: the first 4; for a diagram the first).",
     0},
    {"--point", "BRANCH:INDEX", "Draw this orbit of a branch file; in a study, DEGREE:INTERVALS.", 0},
    {"--title", "TEXT", "In place of the model's name.", 0},
    {"--no-title", NULL, "Leave the title out.", 0},
    {"--size", "WxH", "In pixels, at 150 to the inch.", 0},
    {0},
};

const RondoCommand RondoPlotCommand = {
    .name = "plot",
    .usage = "FILE.h5 -o OUT.png",
    .summary = "Draw a result file, with gnuplot.",
    .details = "  Result      Views\n"
               "  orbit       profile (with the mesh), phase, multipliers\n"
               "  simulation  profile, phase\n"
               "  study       errors (the default), period\n"
               "  branch      diagram, period\n",
    .options = options,
    .run = Run,
};
