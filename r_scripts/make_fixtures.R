# Regenerate the tests' records of gss and assist. It needs both packages and jsonlite.
#
#   Rscript r_scripts/make_fixtures.R tests/data/r [output folder] [file.json ...]
#
# Each case names its input and its calls. Those are kept and run again; the values are replaced.

suppressMessages({
  library(gss)
  library(jsonlite)
})
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
output <- if (length(arguments) > 1) arguments[2] else folder
files <- c("kernels.json", "assist_ssr.json", "gss_ssanova.json", "gss_gssanova.json")
if (length(arguments) > 2) files <- arguments[-(1:2)]

run <- function(text, scope) eval(parse(text = text), scope)
values <- function(x) I(as.vector(x))

# Replace only the fields that the record already has.
refresh <- function(record, fresh) {
  known <- intersect(names(record), names(Filter(Negate(is.null), fresh)))
  record[known] <- fresh[known]
  record
}

points <- function(x) if (is.list(x[[1]])) do.call(rbind, lapply(x, unlist)) else unlist(x)

kernel_case <- function(case) {
  scope <- list2env(list(s = points(case$s), t = points(case$t)))
  refresh(case, list(value = unname(run(case$call, scope))))
}

ssr_case <- function(case, fit, scope) {
  solved <- fit$rkpk.obj
  several <- length(fit$lambda) > 1
  case$predict <- if (length(case$predict)) lapply(case$predict, function(record) {
    refresh(record, lapply(run(record$call, scope)[c("fit", "pstd")], values))
  })
  if (!is.null(case$anova)) {
    tests <- run(case$anova$call, scope)
    for (name in intersect(c("lmp", "gcv", "gml"), names(case$anova))) {
      test <- tests[[paste0(name, ".test")]]
      fresh <- list(value = test$value, p = test$p)
      if (name == "gml") {
        doubled <- -2 * (length(fit$y) - ncol(fit$s)) * log(test$value)
        fresh$p_approx <- pchisq(doubled, 1, lower.tail = FALSE) / 2
      }
      case$anova[[name]] <- refresh(case$anova[[name]], fresh)
    }
  }
  refresh(case, list(
    lambda = fit$lambda, nlaht = solved$nlaht, theta = if (several) solved$theta, df = fit$df,
    sigma = fit$sigma, score = solved$score, fitted = values(fit$fit), c = values(fit$coef$c),
    d = values(fit$coef$d), hat_diag = values(diag(hat.ssr(fit)))
  ))
}

gss_case <- function(case, fit, scope) {
  case$predict <- if (length(case$predict)) lapply(case$predict, function(record) {
    predicted <- run(record$call, scope)
    refresh(record, list(fit = values(predicted$fit), se = values(predicted$se.fit)))
  })
  case$project <- if (length(case$project)) lapply(case$project, function(record) {
    refresh(record, run(record$call, scope))
  })
  told <- run(case$summary$call, scope)
  case$summary <- refresh(case$summary, list(
    sigma = told$sigma, r_squared = told$r.squared, rss = told$rss, penalty = told$penalty,
    deviance = told$deviance, dev_null = told$dev.null, pi = values(told$pi),
    kappa = values(told$kappa), roughness = values(told$roughness),
    cos_y = values(told$cosines[1, ]), cos_e = values(told$cosines[2, ]),
    norm = values(told$cosines[3, ])
  ))
  refresh(case, list(
    nlambda = fit$nlambda, theta = values(fit$theta), score = fit$score, varht = fit$varht,
    lambda = values(10^(fit$nlambda - fit$theta) / case$n), rank = fit$rkv,
    fitted = values(fitted(fit)), d = values(fit$d), c = values(fit$c)
  ))
}

rerun <- function(case) {
  if (case$package == "assist") suppressMessages(library(assist))
  case$version <- packageDescription(case$package)$Version
  if (is.null(case$input)) return(kernel_case(case))
  # assist evaluates some arguments in the workspace, so the inputs have to be there.
  scope <- globalenv()
  scope$d <- read.csv(file.path(folder, case$input), stringsAsFactors = TRUE)
  scope$nd <- as.data.frame(lapply(case$newdata, unlist), stringsAsFactors = TRUE)
  scope$fit <- run(case$call, scope)
  (if (case$package == "assist") ssr_case else gss_case)(case, scope$fit, scope)
}

for (file in files) {
  records <- read_json(file.path(folder, file))
  records$r_version <- as.character(getRversion())
  records$cases <- lapply(records$cases, rerun)
  write_json(records, file.path(output, file), auto_unbox = TRUE, digits = NA, null = "null")
}
