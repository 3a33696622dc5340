# Record gss's random effects, correlated errors, further families and terms, on synthetic data.
#
#   Rscript r_scripts/make_gss_extras.R tests/data/r
#
# Run it with gss 3.0-0 or later: 2.2-3 has a wrong null deviance for the negative binomial.

suppressMessages({
  library(gss)
  library(jsonlite)
})
folder <- commandArgs(trailingOnly = TRUE)[1]

set.seed(1)
n <- 120
d <- data.frame(x = runif(n), a = runif(n), b = runif(n), w = runif(n, 0.5, 2), id = rep(1:24, each = 5),
                site = sample(5, n, TRUE), o = sample(4, n, TRUE), size = sample(2:6, n, TRUE))
d$arm <- 1 + (d$id > 12)
curve <- sin(5 * d$x) + d$a * d$x
shared <- rnorm(24, sd = 0.4 * rep(1:2, each = 12))[d$id]
d$y <- curve + shared + 0.4 * sin(2 * d$site) + rnorm(n, sd = 0.4)
d$series <- curve + as.vector(arima.sim(list(ar = 0.6, ma = 0.3), n, sd = 0.4))
d$z <- curve + sin(4 * d$a) * cos(3 * d$b) + 0.3 * d$o * d$x + rnorm(n, sd = 0.3)
d$count <- rpois(n, exp(1 + curve + shared))
d$share <- rbinom(n, d$size, plogis(curve + shared)) / d$size
d$spread <- rnbinom(n, 4, mu = exp(1.5 + curve))
d$time <- rgamma(n, 3, 3 / exp(curve))
write.csv(signif(d, 6), file.path(folder, "extras.csv"), row.names = FALSE)

d <- read.csv(file.path(folder, "extras.csv"))
d[c("id", "site", "arm")] <- lapply(d[c("id", "site", "arm")], factor)
d$o <- ordered(d$o)
d$half <- ordered(d$b > 0.5)
d$unused <- factor(d$site, 0:5)
d$place <- cbind(d$a, d$b)
known <- 0.5^abs(outer(1:n, 1:n, "-")) * outer(d$w, d$w)
rows <- seq(2, n, 4)

calls <- list(
  random = quote(ssanova(y ~ x, random = ~1 | id)),
  random_gml = quote(ssanova(y ~ x + a, random = ~1 | id, method = "m", weights = w)),
  random_by_arm = quote(ssanova(y ~ x + a, random = ~arm | id, method = "u", varht = 0.2)),
  random_crossed = quote(ssanova(y ~ x, random = ~1 | id + 1 | site)),
  random_poisson = quote(gssanova(count ~ x, "poisson", random = ~1 | id)),
  random_binomial = quote(gssanova(share ~ x + a, "binomial", weights = size, random = ~1 | id)),
  proportions = quote(gssanova(share ~ x, "binomial", weights = size)),
  nbinomial = quote(gssanova(spread ~ x + a, "nbinomial", offset = b / 4)),
  nbinomial_sizes = quote(gssanova(cbind(spread, size) ~ x, "nbinomial", weights = w)),
  gamma = quote(gssanova(time ~ x + a, "Gamma", weights = w)),
  ar1 = quote(ssanova9(series ~ x, cov = list("arma", c(1, 0)))),
  arma = quote(ssanova9(series ~ x + a, cov = list("arma", c(2, 1)), method = "m")),
  ma = quote(ssanova9(series ~ x, cov = list("arma", c(0, 2)), method = "u", varht = 0.16)),
  long = quote(ssanova9(y ~ x + a, cov = list("long", d$id))),
  known = quote(ssanova9(series ~ x, cov = list("known", known))),
  plate_line = quote(ssanova(z ~ x, type = list(x = list("tp", 3)))),
  plate = quote(ssanova(z ~ x * place)),
  plate_whole = quote(ssanova0(z ~ place, method = "m")),
  ordinal = quote(ssanova(z ~ x * o)),
  ordinal_two = quote(ssanova0(z ~ x * half)),
  unused_level = quote(ssanova(y ~ x * unused))
)

record <- function(id, call) {
  text <- paste(deparse(call, 500), collapse = " ")
  call$data <- quote(d)
  if (call[[1]] != "ssanova0") call$id.basis <- quote(rows)
  fit <- eval(call, globalenv())
  told <- suppressWarnings(summary(fit, diagnostics = TRUE))
  labels <- setdiff(fit$terms$labels, c("1", "offset"))
  last <- predict(fit, d[1:8, ], se.fit = TRUE, include = labels[length(labels)])
  whole <- predict(fit, fit$mf, se.fit = TRUE)
  fields <- list(
    nlambda = fit$nlambda, theta = fit$theta, zeta = fit$zeta, nu = fit[["nu"]], score = fit$score,
    varht = fit$varht, b = fit[["b"]], d = fit$d, fitted = fitted(fit), predicted = whole$fit,
    se = whole$se.fit, last = last$fit, last_se = last$se.fit, rss = told$rss, penalty = told$penalty,
    r_squared = told$r.squared, deviance = told$deviance, dev_null = told$dev.null, pi = told$pi,
    kappa = told$kappa, roughness = told$roughness,
    ratio = if (length(labels) == 2 && call[[1]] != "ssanova0") project(fit, labels[1])$ratio,
    arma = if (!is.null(fit$cov) && is.list(fit$cov$env) && !is.null(fit$cov$env$p)) unlist(para.arma(fit))
  )
  c(list(id = id, call = text), lapply(Filter(length, fields), function(x) I(as.vector(x))))
}

write_json(list(r_version = as.character(getRversion()), version = packageDescription("gss")$Version,
                cases = unname(Map(record, names(calls), calls))),
           file.path(folder, "gss_extras.json"), auto_unbox = TRUE, digits = I(12))
