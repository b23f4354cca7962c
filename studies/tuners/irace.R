# Runs irace once per line of "budget seed" on standard input. Its runs are carried out by the calling Python
# process, over the same pipes, which spares irace the start of a process for each.
# With a timeout as the fifth argument it tunes for run time with capping, and the budget is in seconds.
suppressMessages(library(irace))
arguments <- commandArgs(trailingOnly = TRUE)
parameters <- readParameters(arguments[1], digits = 4)
timeout <- as.numeric(arguments[5])
input <- file("stdin", open = "r")

spell <- function(configuration) paste(vapply(configuration[parameters$names], as.character, ""), collapse = " ")

run_all <- function(experiments, ...) {
  lines <- vapply(experiments, function(e) paste(e$instance, e$seed, c(e$bound, NA)[1], spell(e$configuration)), "")
  cat("@runs ", paste(lines, collapse = ";"), "\n", sep = "")
  flush(stdout())
  costs <- as.numeric(strsplit(readLines(input, 1), " ")[[1]])
  lapply(costs, function(cost) list(cost = cost, time = if (is.na(timeout)) NA_real_ else cost))
}

while (length(request <- readLines(input, 1))) {
  numbers <- as.integer(strsplit(request, " ")[[1]])
  scenario <- list(
    instances = as.character(seq_len(as.integer(arguments[4])) - 1), seed = numbers[2], testType = arguments[3],
    configurationsFile = arguments[2], targetRunner = function(...) NULL, targetRunnerParallel = run_all,
    logFile = "", quiet = FALSE
  )
  budget <- if (is.na(timeout)) list(maxExperiments = numbers[1]) else list(
    maxTime = numbers[1], capping = TRUE, boundMax = timeout, boundPar = 10, boundDigits = 3, minMeasurableTime = 0.001
  )
  elites <- irace(scenario = defaultScenario(c(scenario, budget)), parameters = parameters)
  cat("\n@best ", spell(elites[1, ]), "\n", sep = "")
  flush(stdout())
}
