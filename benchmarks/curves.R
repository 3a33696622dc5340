# mgcv's REML fit of each sample on standard input. For the rows marked `at`, it prints the curve's
# difference from the last of them (or, with an arm, the arms' difference), and its standard error.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
family <- switch(arguments[1], gaussian = gaussian(), binomial = binomial(), poisson = nb(), gamma = Gamma("log"))
all <- read.csv(file("stdin"))
terms <- c(if (is.null(all$arm)) "s(x)" else c("arm", "s(x, by = arm)"), if (!is.null(all$w)) "s(w)")
random <- if (!is.null(all$id)) c("s(id, bs = 're')", "s(id, x, bs = 're')")
for (name in intersect(c("arm", "id"), names(all))) all[[name]] <- factor(all[[name]])
for (sample in split(all, all$sample)) {
  d <- sample[!sample$at, ]
  at <- sample[sample$at == 1, ]
  formula <- reformulate(c(terms, random), "y")
  fit <- if (arguments[2] == "series") {
    gamm(formula, data = d, correlation = corAR1(), method = "REML")$gam
  } else {
    gam(formula, family, d, method = "REML")
  }
  rows <- function(new) predict(fit, new, type = "lpmatrix", exclude = c("s(id)", "s(id,x)"))
  contrast <- if (is.null(all$arm)) {
    sweep(rows(at), 2, rows(at)[nrow(at), ])
  } else {
    rows(transform(at, arm = factor(1, 0:1))) - rows(transform(at, arm = factor(0, 0:1)))
  }
  errors <- sqrt(pmax(rowSums(contrast %*% vcov(fit) * contrast), 0))
  write.table(cbind(contrast %*% coef(fit), errors), row.names = FALSE, col.names = FALSE)
}
