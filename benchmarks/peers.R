# Time one R peer:  Rscript peers.R JOB DATA ROWS REPEATS
# DATA holds the columns x, x2 and y as raw doubles. Prints the median seconds, or "not run".

arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[3])
d <- as.data.frame(matrix(readBin(arguments[2], "double", 3 * n), n))
names(d) <- c("x", "x2", "y")

jobs <- list(
  gam = list("mgcv", function(d) summary(gam(y ~ x + s(x, m = c(2, 0)), data = d, method = "REML"))),
  bam = list("mgcv", function(d) summary(bam(y ~ x + s(x, m = c(2, 0)), data = d, discrete = TRUE))),
  ssr = list("assist", function(d) anova(ssr(y ~ x, rk = cubic(x), data = d))),
  smooth.spline = list("stats", function(d) smooth.spline(d$x, d$y)),
  ssanova = list("gss", function(d) ssanova(y ~ x, data = d, seed = 1)),
  tensor = list("gss", function(d) ssanova(y ~ x * x2, data = d, seed = 1))
)
job <- jobs[[arguments[1]]]
if (!suppressMessages(require(job[[1]], character.only = TRUE, quietly = TRUE))) {
  cat("not run\n")
  quit()
}
invisible(job[[2]](d[seq_len(min(n, 200)), ]))  # start-up: lazy loading and byte compilation
seconds <- replicate(as.integer(arguments[4]), {
  started <- Sys.time()
  job[[2]](d)
  as.double(Sys.time() - started, units = "secs")
})
cat(median(seconds), "\n")
message("BLAS: ", basename(dirname(sessionInfo()$BLAS)))
