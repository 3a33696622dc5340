# assist's ssr, both ways: refit a model from plain values, and reduce a fit to plain values.
#
# From a shell:  Rscript -e 'source("ssr.R"); x <- (1:50) / 50; cubic <- list(name = "cubic", points = cbind(x), rows = 1:50);
#                            refit_ssr(sin(6 * x) + rnorm(50), cbind(1, x), list(list(cubic)))$nlaht'

# A kernel is a list of factors, each one of assist's kernels among some `points`, taken at some `rows`.
ssr_kernel <- function(factors) {
  Reduce(`*`, lapply(factors, function(factor) {
    columns <- lapply(seq_len(ncol(factor$points)), function(j) factor$points[, j])
    points <- if (factor$name == "tp.linear") factor$points else if (length(columns) > 1) columns else columns[[1]]
    arguments <- c(list(points), order = factor$order)
    do.call(getExportedValue("assist", factor$name), arguments)[factor$rows, factor$rows]
  }))
}

# ssr edits the text of this call, so it must be short and begin with its form. Its values go to the
# workspace, which is that of a process of its own, under names that ssr's own variables do not hide.
ssr_correlation <- function(correlation) {
  values <- list(.V = correlation$value, .P = correlation$p, .Q = correlation$q, .H = correlation$fixed)
  list2env(values, globalenv())
  form <- if (any(correlation$groups != 0)) quote(~time | id) else quote(~time)
  switch(correlation$name,
    corAR1 = bquote(corAR1(form = .(form), .V, fixed = .H)),
    corARMA = bquote(corARMA(form = .(form), .V, .P, .Q, .H)),
    corCompSymm = quote(corCompSymm(form = ~1 | id, .V, fixed = .H))
  )
}

# log10 of n lambda and of the kernels' weights, and the correlation's parameters.
ssr_parameters <- function(fit) {
  solved <- fit$rkpk.obj
  theta <- if (length(fit$q) > 1) solved$nlaht - log10(solved$nobs * fit$lambda) else 0
  estimates <- if (!is.null(fit$cor.est)) coef(fit$cor.est, unconstrained = FALSE)
  list(nlaht = solved$nlaht, theta = as.double(theta), estimates = as.double(estimates))
}

# `fixed` holds the unpenalised columns. The fitted values and their errors are on the link's scale.
refit_ssr <- function(y, fixed, kernels, weights = NULL, correlation = NULL, family = "gaussian",
                      spar = "v", varht = NULL, limnla = c(-10, 3)) {
  suppressMessages(for (package in c("nlme", "assist")) library(package, character.only = TRUE))
  colnames(fixed) <- sprintf("s%d", seq_len(ncol(fixed)))
  data <- as.data.frame(fixed)
  data$y <- y
  data$time <- correlation$time
  data$id <- correlation$groups
  formula <- reformulate(c("-1", colnames(fixed)), "y")
  arguments <- list(formula, rk = unname(lapply(kernels, ssr_kernel)), data = data, weights = weights,
                    family = family, spar = spar, varht = varht, limnla = limnla)
  if (!is.null(correlation)) arguments$correlation <- ssr_correlation(correlation)
  fit <- do.call("ssr", arguments)
  solved <- fit$rkpk.obj
  volume <- 0
  if (!is.null(correlation)) {
    white <- fit$weight %*% qr.Q(qr(fixed))
    volume <- as.double(determinant(crossprod(white))$modulus) - 2 * sum(log(diag(fit$weight)))
  }
  found <- ssr_parameters(fit)
  fitted <- as.vector(if (family == "gaussian") fit$fit else solved$eta)
  banded <- fit
  # With several kernels predict would fit afresh, so it is given their sum, at this lambda and variance.
  if (length(kernels) > 1 && is.null(correlation)) {
    if (family != "gaussian") {
      weights <- 1 / solved$w
      data$y <- fitted
    }
    whole <- list(Reduce(`+`, Map(`*`, fit$q, 10^found$theta)))
    banded <- do.call("ssr", list(formula, rk = whole, data = data, weights = weights, spar = "u",
                                  varht = fit$sigma^2, limnla = found$nlaht))
  }
  c(found, list(
    fitted = fitted, se = as.vector(predict(banded)$pstd),
    sigma = fit$sigma, score = solved$score * exp(volume / (nrow(fixed) - ncol(fixed)))
  ))
}

# nlme's own parts of the form, less the one outermost group that ssr adds.
describe_correlation <- function(structure) {
  form <- attr(structure, "formula")[[2]]
  groups <- sub("^tmpGrp/?", "", as_text(form[[3]]))
  list(name = class(structure)[1], p = attr(structure, "p"), q = attr(structure, "q"),
       form = paste0("~", as_text(form[[2]]), if (nzchar(groups)) "|", groups),
       fixed = isTRUE(attr(structure, "fixed")), variables = setdiff(all.vars(form), "tmpGrp"))
}

describe_ssr <- function(fit) {
  if (fit$family == "gamma") return(unsupported("its family is gamma"))
  correlation <- if (!is.null(fit$cor.est)) describe_correlation(fit$cor.est)
  if (!is.null(correlation)) {
    loadNamespace("nlme")
    if (!correlation$name %in% c("corAR1", "corARMA", "corCompSymm")) {
      return(unsupported(paste("its correlation is", correlation$name)))
    }
    if (!is.null(fit$var.est)) return(unsupported("it has a variance function"))
  }
  root <- if (fit$family == "gaussian" && is.null(correlation)) fit$weight
  weights <- if (!is.null(root)) if (all(root == diag(diag(root)))) 1 / diag(root)^2 else tcrossprod(solve(root))
  formula <- fit$expand.call$formula
  if (!is.call(formula)) return(unsupported("its formula was passed by name; write it in the call"))
  kernels <- fit$expand.call$rk
  if (is.call(kernels)) kernels <- as.list(kernels)[-1]
  used <- unique(c(unlist(lapply(c(formula, kernels), all.vars)), correlation$variables))
  if ("." %in% used) used <- union(names(fit$data), setdiff(used, "."))
  # Variables that were not in `data` came from the workspace, and are taken from there again.
  elsewhere <- setdiff(used, c(names(fit$data), "pi"))
  found <- mget(elsewhere, globalenv(), ifnotfound = list(NULL))
  columns <- c(as.list(fit$data)[intersect(used, names(fit$data))], found)
  if (length(unique(lengths(columns))) > 1 || !all(lengths(columns))) {
    return(unsupported("it uses variables that are not columns of its data"))
  }
  rows <- seq_len(NROW(fit$y))
  if (length(rows) != length(columns[[1]])) rows <- match(rownames(as.matrix(fit$y)), rownames(fit$data))
  if (anyNA(rows) || !length(rows)) return(unsupported("its subset cannot be recovered"))
  solved <- fit$rkpk.obj
  c(ssr_parameters(fit), list(
    kind = "ssr", formula = as_text(formula), rk = vapply(kernels, as_text, ""),
    data = list2DF(lapply(columns, plain_column)), rows = rows, scale = isTRUE(fit$scale),
    weights = weights, correlation = correlation, family = fit$family, spar = solved$vmu,
    varht = solved$varht, limnla = as.double(solved$limnla), fitted = as.vector(fit$fit)
  ))
}
