# Rscript run.R FOLDER. FOLDER holds the template and inputs.R. Prints one "name value" a line.
suppressMessages(library(TMB))
setwd(commandArgs(trailingOnly = TRUE)[1])
seconds <- function(work) unname(system.time(work)["elapsed"])
source("inputs.R")

compile_seconds <- seconds(compile("reference_case.cpp", flags = "-O2", framework = "TMBad"))
dyn.load(dynlib("reference_case"))
fit_seconds <- seconds({
  model <- MakeADFun(data, start, DLL = "reference_case", silent = TRUE)
  # With no bounds, since nlminb's bounded search is many times slower on this model.
  fit <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 20000, eval.max = 40000))
  errors <- sdreport(model, fit$par)
})
gradient_seconds <- median(replicate(7, seconds(for (i in 1:200) model$gr(fit$par + i * 1e-9)))) / 200

results <- c(compile_seconds = compile_seconds, fit_seconds = fit_seconds, gradient_seconds = gradient_seconds,
             objective = fit$objective, objective_at_our_mode = model$fn(our_mode), max_gradient = max(abs(model$gr(fit$par))),
             code = fit$convergence, iterations = fit$iterations, positive_definite = errors$pdHess)
cat(sprintf("result %s %.15g\n", names(results), results), sep = "")
