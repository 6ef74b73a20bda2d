# Times mgcv on data written by speed.py, and prints the best time in seconds and the edf.
# Usage: Rscript peers.R DATA.csv FORMULA gam|bam REPEATS NAME=K ...
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
model <- as.formula(arguments[2])

# The same knots as skfunc: equally spaced, with the data's range as the inner range.
knots <- list()
for (setting in strsplit(arguments[-(1:4)], "=")) {
  span <- range(data[[setting[1]]]) + c(-1e-9, 1e-9)
  size <- as.integer(setting[2])
  knots[[setting[1]]] <- span[1] + diff(span) * seq(-3, size) / (size - 3)
}

fit_once <- switch(arguments[3],
  gam = function() gam(model, data = data, knots = knots, method = "GCV.Cp"),
  bam = function() bam(model, data = data, knots = knots, discrete = TRUE)
)

# bam is fastest once R's heap has grown, so grow it first.
invisible(sum(matrix(0, 2e4, 1e4)))
best <- Inf
for (run in seq_len(as.integer(arguments[4]))) {
  best <- min(best, system.time(fit <- fit_once(), gcFirst = FALSE)[["elapsed"]])
}
cat(best, sum(fit$edf), "\n")
