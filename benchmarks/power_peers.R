# P-values of the R peers:  Rscript power_peers.R DATA ROWS OUTPUT
# DATA holds x and then each response, as raw doubles. A peer that is not installed gives NA.

arguments <- commandArgs(trailingOnly = TRUE)
values <- matrix(readBin(arguments[1], "double", file.size(arguments[1]) / 8), as.integer(arguments[2]))
x <- values[, 1]
has <- function(package) suppressMessages(require(package, character.only = TRUE, quietly = TRUE))
set.seed(1)

term_test <- function(y, k) {
  summary(gam(y ~ x + s(x, m = c(2, 0), k = k), method = "REML"))$s.table[1, "p-value"]
}

ratio_test <- function(y, Z) {
  group <- factor(rep(1, length(y)))
  data <- data.frame(y, x, group, Z = I(Z))
  fit <- nlme::lme(y ~ x, data, random = list(group = nlme::pdIdent(~ Z - 1)),
                   control = nlme::lmeControl(returnObject = TRUE))
  suppressMessages(exactRLRT(fit, nsim = 2000))$p.value
}

found <- matrix(NA_real_, ncol(values) - 1, 3, dimnames = list(NULL, c("mgcv", "mgcv k=25", "exactRLRT")))
each <- function(test, setting) suppressWarnings(apply(values[, -1], 2, test, setting))
if (has("mgcv")) {
  found[, 1] <- each(term_test, 10)
  found[, 2] <- each(term_test, 25)
  if (has("RLRsim")) {
    smooth <- smoothCon(s(x, k = 25), data.frame(x), absorb.cons = TRUE)[[1]]
    found[, 3] <- each(ratio_test, smooth2random(smooth, "x", type = 2)$rand[[1]])
  }
}
write.csv(found, arguments[3], row.names = FALSE)
