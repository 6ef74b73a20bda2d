# Writes mgcv_fits.json for test_mgcv.py. Run it in this folder: Rscript mgcv_fits.R
suppressMessages(library(mgcv))
i <- 1:600
d <- data.frame(t = (i %% 20) / 19, x = ((i %/% 20 * 7) %% 31) / 30, z = cos(i %/% 20), w = 1 + i %% 3)
d$y <- with(d, sin(2 * pi * t) * (1 + sin(3 * x)) + z * t^2 + (sin(i^2 %% 1009) * 1000) %% 1 - 0.5)

unit_knots <- function(size) -1e-9 + (1 + 2e-9) * seq(-3, size) / (size - 3)
answer <- function(method, weight = rep(1, 600), basis = "ps") {
  knots <- list(t = if (basis == "cp") c(0, 1) else unit_knots(8), x = unit_knots(5))
  fit <- gam(y ~ te(t, x, bs = c(basis, "ps"), k = c(8, 5), np = FALSE) + s(t, by = z, bs = basis, k = 8),
             data = d, weights = weight, knots = knots, method = method,
             control = gam.control(mgcv.tol = 1e-11, newton = list(conv.tol = 1e-10)))
  list(edf = sum(fit$edf), fitted = unname(fitted(fit))[seq(1, 600, 37)])
}
answers <- list(reml = answer("REML"), weighted_reml = answer("REML", d$w),
                weighted_gcv = answer("GCV.Cp", d$w), periodic_gcv = answer("GCV.Cp", basis = "cp"))
jsonlite::write_json(answers, "mgcv_fits.json", digits = 8, auto_unbox = TRUE, pretty = TRUE)
