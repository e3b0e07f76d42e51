/* The table of commands, and their help. */
#include "session.h"
#include <ctype.h>

static const RondoCommand *const commands[] = {
    &RondoCheckCommand,    //
    &RondoSimulateCommand, //
    &RondoSolveCommand,    //
    &RondoConvergeCommand, //
    &RondoContinueCommand, //
    &RondoInfoCommand,     //
    &RondoExportCommand,   //
    &RondoPlotCommand,     //
};

enum { NUM_COMMANDS = sizeof commands / sizeof(const RondoCommand *), MAX_WORD = 48, HELP_COLUMN = 28, LINE = 110 };

/* Edits between two words, whatever their case; swapping neighbours is one edit. */
static int Distance(const char *a, const char *b)
{
  const int rows = (int)strnlen(a, MAX_WORD), columns = (int)strnlen(b, MAX_WORD);
  int d[MAX_WORD + 1][MAX_WORD + 1] = {{0}};

  for (int i = 0; i <= rows; i++) d[i][0] = i;
  for (int j = 0; j <= columns; j++) d[0][j] = j;
  for (int i = 1; i <= rows; i++)
    for (int j = 1; j <= columns; j++) {
      const int differ = tolower((unsigned char)a[i - 1]) != tolower((unsigned char)b[j - 1]);
      d[i][j] = PetscMin(d[i - 1][j - 1] + differ, PetscMin(d[i - 1][j], d[i][j - 1]) + 1);
      if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
        d[i][j] = PetscMin(d[i][j], d[i - 2][j - 2] + 1);
    }
  return d[rows][columns];
}

void RondoConsider(const char *word, const char *candidate, const char **best)
{
  const size_t letters = strlen(word) - strspn(word, "-");
  const int distance = Distance(word, candidate);
  const bool near = distance <= (letters > 4 ? 2 : 1) || (letters >= 3 && !strncmp(word, candidate, strlen(word)));

  if (near && (!*best || distance < Distance(word, *best))) *best = candidate;
}

const RondoCommand *RondoFindCommand(const char *name, char *problem)
{
  const char *meant = NULL;

  for (int k = 0; k < NUM_COMMANDS; k++) {
    if (!strcmp(name, commands[k]->name)) return commands[k];
    RondoConsider(name, commands[k]->name, &meant);
  }
  if (meant) (void)snprintf(problem, RONDO_MESSAGE, "unknown command '%s'; did you mean '%s'?", name, meant);
  else
    (void)snprintf(problem, RONDO_MESSAGE,
                   "unknown command '%s'; the command comes first, as in 'rondo solve MODEL'. See 'rondo --help'",
                   name);
  return NULL;
}

void RondoPrintOverview(FILE *stream)
{
  (void)fputs("Rondo computes periodic solutions of coupled renewal and delay differential equations.\n\n"
              "Usage: [mpirun -n N] rondo COMMAND FILE [options] [PETSc options]\n\nCommands:\n",
              stream);
  for (int k = 0; k < NUM_COMMANDS; k++) (void)fprintf(stream, "  %-10s%s\n", commands[k]->name, commands[k]->summary);
  (void)fputs("\n'rondo COMMAND --help' lists a command's options; 'rondo --version' gives the versions.\n\n"
              "Exit status: 0 done; 2 bad input or usage; 3 no orbit found; 4 a file could not be read or written;\n"
              "75 stopped early with a checkpoint; 1 anything else.\n",
              stream);
}

static void PrintOption(const RondoOption *option)
{
  int column = option->letter ? printf("  -%c, %s", option->letter, option->name) : printf("  %s", option->name);

  if (option->value) column += printf(" %s", option->value);
  for (const char *word = option->help; *word; word += strspn(word, " \n")) {
    const int length = (int)strcspn(word, " \n");
    if (column + 1 + length > LINE || (word == option->help && column >= HELP_COLUMN - 1)) column = printf("\n") - 1;
    column += printf("%*s%.*s", PetscMax(1, HELP_COLUMN - column), "", length, word);
    word += length;
  }
  printf("\n");
}

void RondoPrintHelp(const RondoCommand *command)
{
  printf("Usage: rondo %s %s [options]\n\n%s\n", command->name, command->usage, command->summary);
  if (command->details) printf("\n%s", command->details);
  printf("\nOptions:\n");
  for (int k = 0; RondoCommandOption(command, k); k++) PrintOption(RondoCommandOption(command, k));
  if (command->takes & RONDO_TAKES_SCHEME)
    printf("\nOther options with one dash go to PETSc, such as -snes_monitor, -log_view and -options_file FILE.\n"
           "Those of the sparse factorisation start with -direct_, and those of the eigensolver with -floquet_.\n");
}
