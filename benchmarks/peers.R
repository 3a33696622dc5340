# Time one R peer:  Rscript peers.R JOB DATA COLUMN...
# DATA holds those columns as raw doubles. Prints the median seconds, or "not run".

arguments <- commandArgs(trailingOnly = TRUE)
columns <- arguments[-(1:2)]
d <- readBin(arguments[2], "double", file.size(arguments[2]) / 8)
d <- as.data.frame(matrix(d, ncol = length(columns), dimnames = list(NULL, columns)))
if ("g" %in% columns) d$g <- factor(d$g)
if ("subject" %in% columns) d$subject <- factor(d$subject)

# The smooth has no linear part of its own, so its p-value tests linearity.
line <- y ~ x + s(x, m = c(2, 0))
beside <- function(names) update(line, reformulate(c(".", names), "."))
large <- function(formula, ...) {
  list("mgcv", function(d) summary(bam(formula, data = d, discrete = TRUE, ...)))
}
curves <- reformulate(sprintf("s(%s)", setdiff(columns, "y")), "y")
jobs <- list(
  `bam sum` = large(curves),
  `bam binomial sum` = large(curves, family = binomial),
  `bam by` = large(y ~ g + s(x) + s(x, by = ordered(g))),
  `bam factor subjects` = list("mgcv", function(d) {
    # The test of the random effect itself is slow, and not the question.
    summary(bam(beside(c("g", "s(subject, bs = 're')")), data = d, discrete = TRUE), re.test = FALSE)
  }),
  gam = list("mgcv", function(d) summary(gam(line, data = d, method = "REML"))),
  `gam by` = list("mgcv", function(d) summary(gam(y ~ g + s(x) + s(x, by = ordered(g)), data = d, method = "REML"))),
  `gam by counts` = list("mgcv", function(d) {
    summary(gam(y ~ g + s(x) + s(x, by = ordered(g)), nb(), transform(d, y = rnbinom(nrow(d), 5, mu = exp(2 + sin(2 * pi * x)))), method = "REML"))
  }),
  `gam binomial` = list("mgcv", function(d) summary(gam(line, binomial, d, method = "REML"))),
  bam = large(line),
  `bam factor` = large(beside("g")),
  `bam covariates` = large(beside(paste0("z", 0:9))),
  `bam binomial` = large(line, family = binomial),
  `bam binomial factor` = large(beside("g"), family = binomial),
  `gamm subjects` = list("mgcv", function(d) summary(gamm(line, random = list(g = ~1), data = d)$gam)),
  `gamm AR(1)` = list("mgcv", function(d) summary(gamm(line, correlation = corAR1(), data = d)$gam)),
  `gamm CAR(1)` = list("mgcv", function(d) {
    summary(gamm(line, correlation = corCAR1(form = ~t), data = transform(d, t = x * nrow(d)))$gam)
  }),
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
# Start-up is not counted: lazy loading and byte compilation.
for (run in 1:2) invisible(job[[2]](d[seq_len(min(nrow(d), if ("g" %in% columns) 2000 else 200)), ]))
seconds <- numeric()
while (length(seconds) < 3 && sum(seconds) < 5 || sum(seconds) < 1) {
  started <- Sys.time()
  job[[2]](d)
  seconds <- c(seconds, as.double(Sys.time() - started, units = "secs"))
}
cat(median(seconds), "\n")
