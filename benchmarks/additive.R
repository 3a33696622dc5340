# Fit one of R's data sets with mgcv:  Rscript additive.R DATA FAMILY RESPONSE CURVES COVARIATES
# CURVES and COVARIATES are names joined by commas. Prints the complete rows as CSV, with the linear
# predictor and its standard error from the default basis of 10 and from one of up to 40.

suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
source <- strsplit(arguments[1], "::")[[1]]
curves <- strsplit(arguments[4], ",")[[1]]
covariates <- strsplit(arguments[5], ",")[[1]]
d <- na.omit(as.data.frame(getExportedValue(source[1], source[2]))[c(arguments[3], curves, covariates)])
if (is.factor(d[[1]])) d[[1]] <- as.integer(d[[1]]) - 1
family <- switch(arguments[2], gaussian = gaussian(), binomial = binomial(), poisson = poisson(), gamma = Gamma("log"))
distinct <- sapply(d[curves], function(x) length(unique(x)))
for (k in c(10, 40)) {
  sizes <- pmin(k, distinct, (nrow(d) - 2 - length(covariates)) %/% length(curves))
  formula <- reformulate(c(sprintf("s(%s, k = %d)", curves, sizes), covariates), arguments[3])
  fit <- predict(gam(formula, family, d, method = "REML"), se.fit = TRUE)
  d[paste0(c("eta", "se"), k)] <- fit
}
write.csv(d, row.names = FALSE)
