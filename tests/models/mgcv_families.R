# Writes mgcv_families.json for test_estimation.py. Run it in this folder: Rscript mgcv_families.R
suppressMessages(library(mgcv))
i <- 1:600
d <- data.frame(t = (i %% 20) / 19, x = ((i %/% 20 * 7) %% 31) / 30, z = cos(i %/% 20), n = 2 + i %% 5)
link <- with(d, sin(2 * pi * t) * (1 + sin(3 * x)) + z * t^2 - 0.5)
u <- (i^2 %% 1009 + 0.5) / 1009
d$binary <- qbinom(u, 1, plogis(link))
d$successes <- qbinom(u, d$n, plogis(link))
d$count <- qpois(u, d$n * exp(link))

unit_knots <- function(size) -1e-9 + (1 + 2e-9) * seq(-3, size) / (size - 3)
# te() divides each margin's penalty by its largest eigenvalue.
largest <- function(size) eigen(crossprod(diff(diag(size), differences = 2)))$values[1]
terms <- ~ . + te(t, x, bs = "ps", k = c(8, 5), np = FALSE) + s(t, by = z, bs = "ps", k = 8)
answer <- function(response, family, mean_weight) {
  # skfunc's lambdas are for weights that average 1.
  sp <- mean_weight * c(0.3 * largest(8), 2 * largest(5), 5)
  fit <- gam(update(response, terms), family, d, knots = list(t = unit_knots(8), x = unit_knots(5)),
             sp = sp, control = gam.control(epsilon = 1e-12, scalePenalty = FALSE))
  list(edf = sum(fit$edf), fitted = unname(fitted(fit))[seq(1, 600, 37)])
}
answers <- list(binary = answer(binary ~ 1, binomial, 1),
                proportions = answer(cbind(successes, n - successes) ~ 1, binomial, mean(d$n)),
                rates = answer(count ~ offset(log(n)), poisson, mean(d$n)))
jsonlite::write_json(answers, "mgcv_families.json", digits = 10, auto_unbox = TRUE, pretty = TRUE)
