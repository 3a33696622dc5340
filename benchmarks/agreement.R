# Fit one problem of agreement.py.  Rscript agreement.R data.csv call seed output.csv

arguments <- commandArgs(trailingOnly = TRUE)
call <- str2lang(arguments[2])
suppressMessages(library(if (call[[1]] == "ssr") "assist" else "gss", character.only = TRUE))
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
set.seed(as.integer(arguments[3]))
fit <- eval(call)
# predict.ssr searches for lambda again, so its curve need not be the fit's.
predicted <- if (call[[1]] == "ssr") {
  list(fit = fit$fit, se.fit = predict(fit, d, pstd = TRUE)$pstd)
} else {
  predict(fit, d, se.fit = TRUE)
}
write.csv(data.frame(
  fit = as.vector(predicted$fit),
  se = as.vector(predicted$se.fit),
  place_in_basis = match(seq_len(nrow(d)), fit$id.basis)
), arguments[4], row.names = FALSE)
