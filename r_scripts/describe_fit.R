# Reduce a fit from assist or gss to plain vectors, from which nptest_r rebuilds it.
#
# From a shell:  Rscript -e 'source("describe_fit.R"); str(describe_saved_fit("fit.rds"))'

describe_saved_fit <- function(path) {
  describe_fit(suppressWarnings(readRDS(path)))
}

describe_fit <- function(fit) {
  if (inherits(fit, "ssr")) return(describe_ssr(fit))
  unsupported(paste("its class is", class(fit)[1], "and not ssr, ssanova, ssanova0 or gssanova"))
}

unsupported <- function(reason) list(unsupported = reason)

as_text <- function(expression) paste(deparse(expression, width.cutoff = 500), collapse = " ")

# Drops classes and attributes that Python has no use for; factors stay factors.
plain_column <- function(column) if (is.factor(column)) column else as.vector(column)

describe_ssr <- function(fit) {
  if (fit$family != "gaussian") return(unsupported(paste("its family is", fit$family)))
  root <- fit$weight
  correlated <- !is.null(root) && any(root[upper.tri(root) | lower.tri(root)] != 0)
  if (correlated || !is.null(fit$cor.est)) return(unsupported("it has a correlation structure"))
  formula <- fit$expand.call$formula
  if (!is.call(formula)) return(unsupported("its formula was passed by name; write it in the call"))
  kernels <- fit$expand.call$rk
  if (is.call(kernels)) kernels <- as.list(kernels)[-1]
  used <- unique(unlist(lapply(c(formula, kernels), all.vars)))
  # Variables that were not in `data` came from the workspace, and are taken from there again.
  elsewhere <- setdiff(used, c(names(fit$data), "pi"))
  found <- mget(elsewhere, globalenv(), ifnotfound = list(NULL))
  columns <- c(as.list(fit$data)[intersect(used, names(fit$data))], found)
  if (length(unique(lengths(columns))) > 1 || !all(lengths(columns))) {
    return(unsupported("it uses variables that are not columns of its data"))
  }
  rows <- seq_along(fit$y)
  if (length(rows) != length(columns[[1]])) rows <- match(names(fit$y), rownames(fit$data))
  if (anyNA(rows) || !length(rows)) return(unsupported("its subset cannot be recovered"))
  solved <- fit$rkpk.obj
  list(
    kind = "ssr", formula = as_text(formula), rk = vapply(kernels, as_text, ""),
    data = list2DF(lapply(columns, plain_column)), rows = rows, scale = isTRUE(fit$scale),
    variances = if (!is.null(root)) 1 / diag(root)^2, spar = solved$vmu, varht = solved$varht,
    limnla = if (length(kernels) > 1) 0 else as.double(solved$limnla), nlaht = solved$nlaht,
    theta = if (length(kernels) > 1) solved$theta else 0, fitted = as.vector(fit$fit)
  )
}
