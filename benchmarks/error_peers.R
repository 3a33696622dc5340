# P-values of mgcv's term test:  Rscript error_peers.R KIND DESIGN RESPONSES OUTPUT
# KIND is gam, serial, groups or a family. DESIGN has x, and perhaps time, group, trials and
# covariates z1, z2, ....

suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
kind <- arguments[1]
d <- read.csv(arguments[2])
responses <- as.matrix(read.csv(arguments[3]))
k <- min(10, length(unique(d$x)))
linear <- c("x", grep("^z", names(d), value = TRUE))
model <- reformulate(c(linear, "s(x, m = c(2, 0), k = k)"), "y")
if (kind == "groups") d$group <- factor(d$group)

fit <- function(d) {
  if (kind == "gam") return(gam(model, data = d, method = "REML"))
  if (kind == "serial") return(gamm(model, data = d, correlation = corCAR1(form = ~time), method = "REML")$gam)
  if (kind != "groups") {
    family <- switch(kind, binomial = binomial(), quasibinomial = quasibinomial(), poisson = poisson(),
                     nb = nb(), gamma = Gamma("log"))
    return(gam(model, family, d, weights = trials, method = "REML"))
  }
  grouped <- function(effects) gamm(model, data = d, random = list(group = effects), method = "REML")$gam
  tryCatch(grouped(~x), error = function(e) grouped(~1))
}

pvalue <- function(y) {
  d$y <- y
  tryCatch(suppressWarnings(summary(fit(d))$s.table[1, "p-value"]), error = function(e) NA)
}
write.csv(data.frame(p = apply(responses, 2, pvalue)), arguments[4], row.names = FALSE)
