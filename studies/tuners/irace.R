# Runs irace once per line of "budget seed" on standard input. Its runs are carried out by the calling Python
# process, over the same pipes, which spares irace the start of a process for each.
suppressMessages(library(irace))
arguments <- commandArgs(trailingOnly = TRUE)
parameters <- readParameters(arguments[1], digits = 4)
input <- file("stdin", open = "r")

spell <- function(configuration) paste(vapply(configuration[parameters$names], as.character, ""), collapse = " ")

run_all <- function(experiments, ...) {
  lines <- vapply(experiments, function(e) paste(e$instance, e$seed, spell(e$configuration)), "")
  cat("@runs ", paste(lines, collapse = ";"), "\n", sep = "")
  flush(stdout())
  lapply(as.numeric(strsplit(readLines(input, 1), " ")[[1]]), function(cost) list(cost = cost, time = NA_real_))
}

while (length(request <- readLines(input, 1))) {
  numbers <- as.integer(strsplit(request, " ")[[1]])
  scenario <- list(
    instances = as.character(seq_len(as.integer(arguments[4])) - 1), maxExperiments = numbers[1], seed = numbers[2], testType = arguments[3],
    configurationsFile = arguments[2], targetRunner = function(...) NULL, targetRunnerParallel = run_all,
    logFile = "", quiet = FALSE
  )
  elites <- irace(scenario = defaultScenario(scenario), parameters = parameters)
  cat("\n@best ", spell(elites[1, ]), "\n", sep = "")
  flush(stdout())
}
