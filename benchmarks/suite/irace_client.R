# irace as a client of tuners.py, in a folder with its parameters and defaults.
# Arguments: experiments, instances, test, seed.
suppressMessages(library(irace))
arguments <- commandArgs(trailingOnly = TRUE)
answers <- file("stdin", "r")
spelled <- function(configuration) {
  values <- Filter(Negate(is.na), as.list(configuration))
  paste0(names(values), "=", unlist(values), collapse = " ")
}
run <- function(experiment, scenario) {
  cat("\nRUN", experiment$instance, format(experiment$seed, scientific = FALSE), spelled(experiment$configuration), "\n")
  flush(stdout())
  list(cost = as.numeric(readLines(answers, 1)))
}
scenario <- defaultScenario(list(
  targetRunner = run,
  maxExperiments = as.integer(arguments[1]),
  instances = seq_len(as.integer(arguments[2])) - 1,
  testType = arguments[3],
  seed = as.integer(arguments[4]),
  configurationsFile = "defaults.txt",
  logFile = ""
))
elites <- irace(scenario, readParameters("parameters.txt"))
cat("\nWINNER", spelled(removeConfigurationsMetaData(elites[1, ])), "\n")
