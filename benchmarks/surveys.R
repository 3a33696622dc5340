# For each sample on standard input: the p-value of a four-knot natural spline's bends, by svyglm and regTermTest.
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
family <- switch(commandArgs(TRUE)[1], gaussian = gaussian(), binomial = quasibinomial(), poisson = quasipoisson())
all <- read.csv(file("stdin"))
for (d in split(all, all$sample)) {
  knots <- quantile(d$x, c(0.05, 0.35, 0.65, 0.95))
  basis <- splines::ns(d$x, knots = knots[2:3], Boundary.knots = knots[c(1, 4)])
  d$bends <- basis[, 1:2]
  fit <- svyglm(y ~ x + bends + z, svydesign(~unit, strata = ~stratum, weights = ~w, data = d, nest = TRUE), family = family)
  cat(regTermTest(fit, "bends")$p, "\n")
}
