# irace as a client of peers.py. Arguments: runs, runs an experiment (1 or 16), seed.
suppressMessages(library(irace))
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
answers <- file("stdin", "r")
spelled <- function(c) paste(2 * c[["wing"]] + 1, c[["neighbors"]], c[["tours"]], c[["shared"]])

parameters <- readParameters(text = '
wing      "" i,log (1, 20)
neighbors "" i,log (2, 20)
tours     "" i,log (1, 10)
shared    "" i     (1, "neighbors - 1")
')
run <- function(experiment, scenario) {
  cat("\nRUN", experiment$instance, format(experiment$seed, scientific = FALSE), spelled(experiment$configuration), "\n")
  flush(stdout())
  list(cost = as.numeric(readLines(answers, 1)))
}
scenario <- defaultScenario(list(
  targetRunner = run,
  instances = if (arguments[2] == 1) 1:16 else 0,
  maxExperiments = arguments[1] %/% arguments[2],
  initConfigurations = data.frame(wing = 5, neighbors = 5, tours = 1, shared = 4),
  testType = "t-test",  # what irace's guide advises for a mean
  seed = arguments[3],
  logFile = ""
))
elites <- irace(scenario, parameters)
cat("\nWINNER", spelled(elites[1, ]), "\n")
