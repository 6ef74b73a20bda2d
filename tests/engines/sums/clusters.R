# Writes clusters.json: a small simulated study, and its standard errors by sandwich and survey.
library(sandwich)
library(survey)
set.seed(1)
n <- 240
d <- data.frame(a = sample(12, n, TRUE), b = sample(9, n, TRUE), stratum = sample(6, n, TRUE))
d$psu <- ifelse(d$stratum > 4, sample(3, n, TRUE), sample(2, n, TRUE))
d$w <- round(runif(n, 1, 5), 2)
d$x <- round(rnorm(n) + rnorm(12)[d$a] + rnorm(9)[d$b], 2)
d$y <- round(d$x + 2 * rnorm(12)[d$a] + 2 * rnorm(9)[d$b] + rnorm(n), 2)
d$keep <- as.integer(d$x > -1 & !(d$stratum == 1 & d$psu == 2))
se <- function(v) unname(sqrt(diag(v)))
fit <- lm(y ~ x, d)
design <- svydesign(~psu, strata = ~stratum, weights = ~w, nest = TRUE, data = d)
answers <- list(
  data = d,
  crossed = se(vcovCL(fit, cluster = ~a + b, type = "HC3", cadjust = FALSE, multi0 = FALSE)),
  survey = se(vcov(svyglm(y ~ x, design))),
  subgroup = se(vcov(svyglm(y ~ x, subset(design, keep == 1))))
)
writeLines(jsonlite::toJSON(answers, dataframe = "columns", digits = 10), "clusters.json")
