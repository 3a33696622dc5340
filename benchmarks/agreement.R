# Fit one problem of agreement.py.  Rscript agreement.R data.csv call seed output.csv

arguments <- commandArgs(trailingOnly = TRUE)
call <- str2lang(arguments[2])
suppressMessages(library(if (call[[1]] == "ssr") "assist" else "gss", character.only = TRUE))
d <- read.csv(arguments[1], stringsAsFactors = TRUE)
# The call, with gss's Fisher scoring run to convergence.
converged <- function(call) {
  scoring <- gss:::ngreg
  text <- paste(deparse(body(scoring)), collapse = "\n")
  body(scoring) <- str2lang(sub("(disc\\) <) 1e-07", "\\1 1e-18", text))
  assignInNamespace("ngreg", scoring, "gss")
  call
}
set.seed(as.integer(arguments[3]))
fit <- eval(call)
# predict.ssr searches for lambda again, so its curve need not be the fit's.
predicted <- if (call[[1]] == "ssr") {
  list(fit = if (fit$family == "gaussian") fit$fit else fit$rkpk.obj$eta, se.fit = predict(fit)$pstd)
} else {
  predict(fit, fit$mf, se.fit = TRUE)
}
write.csv(data.frame(
  fit = as.vector(predicted$fit),
  se = as.vector(predicted$se.fit),
  place_in_basis = match(seq_len(nrow(d)), fit$id.basis)
), arguments[4], row.names = FALSE)
