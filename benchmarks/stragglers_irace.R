# irace 4 on the runs of stragglers.py. Each batch that it asks for goes to the first free cores, and it waits for all.
# Arguments: cores, experiments, seed, kind of study. It prints its use of the cores.
suppressMessages(library(irace))
arguments <- commandArgs(trailingOnly = TRUE)
cores <- as.integer(arguments[1])
timed <- grepl("times", arguments[4])
busy <- 0
elapsed <- 0
one_run <- function(experiment) {
  bowl <- 1 + 3 * sum((unlist(experiment$configuration) - c(0.2, 0.4, 0.6, 0.8))^2)
  seconds <- 0.4 * min(rlnorm(1, 0, 1.5), 20)
  if (!timed) return(list(cost = bowl * rlnorm(1, 0, 0.2), time = seconds))
  seconds <- min(bowl * seconds, experiment$bound)
  list(cost = seconds, time = seconds)
}
batch <- function(experiments, ...) {
  results <- lapply(experiments, one_run)
  free_at <- rep(0, cores)
  for (result in results) free_at[which.min(free_at)] <- min(free_at) + result$time
  busy <<- busy + sum(free_at)
  elapsed <<- elapsed + max(free_at)
  results
}
scenario <- defaultScenario(c(
  list(
    targetRunner = function(experiment, scenario) batch(list(experiment))[[1]],
    targetRunnerParallel = batch,
    parameters = readParameters(text = paste0(letters[1:4], ' "" r (0, 1)', collapse = "\n")),
    maxExperiments = as.integer(arguments[2]),
    instances = 1:16,
    seed = as.integer(arguments[3]),
    logFile = ""
  ),
  if (timed) list(capping = TRUE, boundMax = 40, boundDigits = 3, boundPar = 10)
))
invisible(irace(scenario))
cat("\n", busy / (cores * elapsed), "\n")
