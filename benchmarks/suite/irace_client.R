# irace 4 as a client of tuners.py, in a folder with its parameters and defaults.
# Arguments: experiments, instances, test, whether the solver is deterministic, seed.
suppressMessages(library(irace))
arguments <- commandArgs(trailingOnly = TRUE)
answers <- file("stdin", "r")
spelled <- function(configuration) {
  values <- Filter(Negate(is.na), as.list(configuration))
  paste0(names(values), "=", lapply(values, format, scientific = FALSE, digits = 15), collapse = " ")
}
run <- function(experiment, scenario) {
  cat("\nRUN", experiment$instance, format(experiment$seed, scientific = FALSE), spelled(experiment$configuration), "\n")
  flush(stdout())
  list(cost = as.numeric(readLines(answers, 1)))
}
elites <- irace(defaultScenario(list(
  targetRunner = run,
  parameters = readParameters("parameters.txt"),
  configurationsFile = "defaults.txt",
  maxExperiments = as.integer(arguments[1]),
  instances = seq_len(as.integer(arguments[2])) - 1,
  testType = arguments[3],
  deterministic = as.logical(arguments[4]),
  seed = as.integer(arguments[5]),
  logFile = "",
  quiet = TRUE
)))
cat("\nWINNER", spelled(removeConfigurationsMetaData(elites[1, ])), "\n")
