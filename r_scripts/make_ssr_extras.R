# Record ssr's correlated errors, families and further kernels, on synthetic data.
#
#   Rscript r_scripts/make_ssr_extras.R tests/data/r

suppressMessages({
  library(assist)
  library(nlme)
  library(jsonlite)
})
folder <- commandArgs(trailingOnly = TRUE)[1]

set.seed(1)
n <- 60
d <- data.frame(x = sort(runif(n)), a = runif(n), b = runif(n), id = sample(12, n, TRUE),
                g = sample(c("p", "q", "r"), n, TRUE), t = cumsum(sample(3, n, TRUE, c(4, 1, 1))),
                size = sample(2:8, n, TRUE))
curve <- sin(5 * d$x)
level <- c(p = -0.6, q = 0, r = 0.7)[d$g]
d$series <- curve + as.vector(arima.sim(list(ar = 0.5, ma = 0.3), n, sd = 0.3))
d$y <- curve + rnorm(12, sd = 0.4)[d$id] + level * (1 + curve + d$x) + rnorm(n, sd = 0.3)
d$z <- curve * cos(3 * d$a) + sin(4 * d$b) + rnorm(n, sd = 0.2)
d$hit <- rbinom(n, 1, plogis(2.5 * curve))
d$hits <- rbinom(n, d$size, plogis(1.5 * curve + cos(6 * d$a)))
d$count <- rpois(n, exp(1 + curve + 0.5 * cos(6 * d$a)))
d$rare <- rpois(n, exp(2.5 * curve - 1))
numeric <- vapply(d, is.numeric, TRUE)
d[numeric] <- signif(d[numeric], 6)
write.csv(d, file.path(folder, "ssr_extras.csv"), row.names = FALSE)

d <- read.csv(file.path(folder, "ssr_extras.csv"), stringsAsFactors = TRUE)
known <- 0.5^abs(outer(1:n, 1:n, "-")) * outer(1 + d$a, 1 + d$a)
new <- data.frame(x = c(0.1, 0.3, 0.5, 0.8), a = c(0.2, 0.9, 0.5, 0.4), b = c(0.7, 0.1, 0.3, 0.6),
                  g = factor(c("r", "p", "q", "p")))

calls <- alist(
  ar1 = ssr(series ~ x, cubic(x), d, correlation = corAR1(), spar = "m"),
  ar1_groups = ssr(y ~ x + g, cubic(x), d, correlation = corAR1(form = ~1 | id), spar = "m"),
  ar1_gaps = ssr(series ~ x, cubic(x), d, correlation = corAR1(0.3, form = ~t), spar = "m"),
  ar1_nested = ssr(series ~ x, cubic(x), d, correlation = corAR1(form = ~t | g), spar = "m"),
  arma = ssr(series ~ x, cubic(x), d, correlation = corARMA(p = 1, q = 1), spar = "m"),
  arma_fixed = ssr(series ~ x, cubic(x), d, spar = "m",
                   correlation = corARMA(c(0.5, -0.2, 0.4, 0.3), ~t, p = 2, q = 2, fixed = TRUE)),
  symmetry = ssr(y ~ x + g, cubic(x), d, correlation = corCompSymm(form = ~1 | id), spar = "m"),
  symmetry_two = ssr(y ~ x, list(cubic(floor(10 * x) / 10), shrink1(g)), d, spar = "m",
                     correlation = corCompSymm(form = ~1 | id)),
  known = ssr(series ~ x, cubic(x), d, weights = known),
  binary = ssr(hit ~ x, cubic(x), d, family = "binary", spar = "u"),
  binomial = ssr(cbind(hits, size - hits) ~ x, cubic(x), d, family = "binomial", spar = "m"),
  binomial_two = ssr(cbind(hits, size - hits) ~ x + a, list(cubic(x), cubic(a)), d, family = "binomial", spar = "u"),
  poisson = ssr(count ~ x, cubic(x), d, family = "poisson"),
  poisson_rare = ssr(rare ~ x, cubic(x), d, family = "poisson", spar = "u", varht = 1.2),
  poisson_two = ssr(count ~ x + a, list(cubic(x), cubic(a)), d, family = "poisson"),
  tp_line = ssr(series ~ x + I(x^2), tp(x, order = 3), d, spar = "m"),
  tp_plane = ssr(z ~ x + a, tp(list(x, a)), d, subset = b > 0.1),
  tp_product = ssr(z ~ x + a, list(tp(list(x, a)), cubic(b), rk.prod(tp.linear(list(x, a)), cubic(b))), d),
  tp_matrix = ssr(z ~ x + a, list(tp(cbind(x, a)), rk.prod(tp.linear(cbind(x, a)), cubic(b))), d),
  pseudo = ssr(z ~ x + a + b, list(tp.pseudo(cbind(x, a)), tp.pseudo(b)), d),
  shrink = ssr(y ~ x - 1, list(cubic(x), shrink0(g)), d),
  product = ssr(y ~ x, list(cubic(x), shrink1(g), rk.prod(kron(x - 0.5), shrink1(g)), rk.prod(cubic(x), shrink1(g))), d),
  kron = ssr(z ~ x, list(cubic(x), kron(list(sin(4 * b), a))), d)
)

record <- function(id, call) {
  text <- paste(deparse(call, 500), collapse = " ")
  fit <- eval(call, globalenv())
  terms <- length(fit$coef$d) + length(fit$q)
  last <- predict(fit, terms = as.numeric(seq_len(terms) %in% c(2, terms)))
  # R's tp is another kernel at new points, and its hat.ssr fails for several kernels with correlation.
  ahead <- if (!startsWith(id, "tp_")) predict(fit, new)
  hat <- if (id != "symmetry_two") hat.ssr(fit)[5, ]
  fields <- list(
    lambda = fit$lambda, cor_est = if (!is.null(fit$cor.est)) coef(fit$cor.est, unconstrained = FALSE),
    sigma = fit$sigma, d = fit$coef$d, c = fit$coef$c, fitted = fit$fit, resid = fit$residuals, hat_row = hat,
    score = if (is.null(fit$lme.obj)) fit$rkpk.obj$score, loglik = fit$lme.obj$logLik,
    pstd = predict(fit)$pstd, last = last$fit, last_pstd = last$pstd, new = ahead$fit, new_pstd = ahead$pstd
  )
  c(list(id = id, call = text), lapply(Filter(length, fields), function(x) I(as.vector(x))))
}

plane <- cbind(new$x, new$a)
matrices <- list(
  shrink0 = shrink0(new$g), shrink1 = shrink1(new$g), kron = kron(new$x, new$a[1:3]),
  rk_prod = rk.prod(cubic(new$x), new$a, shrink1(new$g)), tp = tp(new$x, order = 3),
  tp_pseudo = tp.pseudo(plane, plane[1:3, ], order = 3)
)
write_json(list(r_version = as.character(getRversion()), version = packageDescription("assist")$Version,
                matrices = matrices, cases = unname(Map(record, names(calls), calls))),
           file.path(folder, "ssr_extras.json"), auto_unbox = TRUE, digits = I(11))
