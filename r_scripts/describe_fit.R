# Reduce a fit from assist or gss to plain vectors, from which nptest_r rebuilds it.
#
# From a shell:  Rscript -e 'source("describe_fit.R"); str(describe_saved_fit("fit.rds"))'

describe_saved_fit <- function(path) {
  describe_fit(suppressWarnings(readRDS(path)))
}

describe_fit <- function(fit) {
  if (inherits(fit, "ssr")) return(describe_ssr(fit))
  if (class(fit)[1] %in% c("ssanova", "ssanova0", "ssanova9", "gssanova")) return(describe_ssanova(fit))
  unsupported(paste("its class is", class(fit)[1], "and not ssr, ssanova, ssanova0, ssanova9 or gssanova"))
}

unsupported <- function(reason) list(unsupported = reason)

as_text <- function(expression) paste(deparse(expression, width.cutoff = 500), collapse = " ")

# Drops classes and attributes that Python has no use for; factors and matrices stay what they are.
plain_column <- function(column) {
  if (is.factor(column)) column else if (NCOL(column) > 1) matrix(as.double(column), nrow(column)) else as.vector(column)
}

# A margin's type if it is plain to see. Otherwise its domain, and its kernel at a few points, by which
# Python recognises it. NULL if it is not mirrored.
describe_margin <- function(margin, values) {
  env <- margin$env
  if (!is.null(env$table)) {
    count <- nrow(env$table)
    return(list(kind = if (max(abs(env$table - diag(count) + 1 / count)) < 1e-9) "nominal" else "ordinal"))
  }
  if (!is.null(env$mesh)) {
    # Another mesh gives the same fitted values, but splits them otherwise among the terms.
    on_data <- identical(as.double(env$mesh), as.double(values)) && all(env$weight == env$weight[1])
    return(if (on_data) list(kind = "tp", order = env$order))
  }
  domain <- c(env$min, env$max)
  if (length(domain) != 2) return(NULL)
  at <- c(0.1, 0.35, 0.9)
  x <- domain[1] + at * diff(domain)
  list(domain = as.double(domain), at = at, values = margin$fun(x, x, env, TRUE))
}

# [row, term]: the number of each row's effect; and the number of each effect's variance.
describe_random <- function(random) {
  z <- as.matrix(random$z)
  precision <- random$sigma$fun(seq_along(random$init), random$sigma$env)
  owner <- -log10(diag(precision))
  plain <- all(z %in% 0:1) && length(unique(rowSums(z))) == 1 && all(precision == diag(diag(precision)))
  if (!plain || any(abs(owner - round(owner)) > 1e-9)) return(NULL)
  list(codes = matrix(as.double(apply(z == 1, 1, which)), nrow(z), byrow = TRUE), owner = round(owner))
}

describe_cov <- function(cov) {
  if (is.matrix(cov$env) && !length(cov$init)) {
    known <- cov$fun(cov$env)  # of which gss reads only the upper triangle
    known[lower.tri(known)] <- t(known)[lower.tri(known)]
    return(list(kind = "known", value = known + 0))
  }
  if (!is.list(cov$env)) return(NULL)
  if (!is.null(cov$env$zz)) return(list(kind = "long", value = max.col(cov$env$zz, "first")))
  if (identical(names(cov$env), c("p", "q", "n"))) list(kind = "arma", value = as.integer(c(cov$env$p, cov$env$q)))
}

describe_ssanova <- function(fit) {
  loadNamespace("gss")
  family <- if (inherits(fit, "gssanova")) fit$family else "gaussian"
  if (!family %in% c("gaussian", "binomial", "poisson", "nbinomial", "Gamma")) {
    return(unsupported(paste("its family is", family)))
  }
  random <- if (!is.null(fit[["random"]])) describe_random(fit[["random"]])
  if (is.null(random) != is.null(fit[["random"]])) return(unsupported("its random effects are not intercepts"))
  cov <- if (!is.null(fit[["cov"]])) describe_cov(fit[["cov"]])
  if (is.null(cov) != is.null(fit[["cov"]])) return(unsupported("its cov is a function of its own"))
  if (!"1" %in% fit$terms$labels) return(unsupported("it has no constant"))
  terms <- unname(fit$terms[setdiff(fit$terms$labels, c("1", "offset"))])
  frame <- fit$mf
  margins <- list()
  for (term in terms) for (j in seq_along(term$vlist)) {
    name <- term$vlist[j]
    margin <- if (is.null(term[["rk"]])) {
      list(kind = if (is.ordered(frame[[name]])) "ordinal" else "nominal")  # it has two levels
    } else {
      describe_margin(if (length(term$vlist) == 1) term$rk$env else term$rk$env$rk[[j]], frame[[name]])
    }
    if (is.null(margin)) return(unsupported(paste("the kernel of", name, "is not supported")))
    margins[[name]] <- margin
  }
  partial <- list()
  if (!is.null(fit$partial)) {
    uses <- attr(fit$partial$mt, "factors")
    partial <- lapply(seq_len(ncol(uses)), function(j) gsub("^`|`$", "", rownames(uses)[uses[, j] > 0]))
  }
  vlists <- lapply(terms, `[[`, "vlist")
  y <- frame[[1]]
  response <- if (is.matrix(y)) list(`(successes)` = y[, 1], `(failures)` = y[, 2]) else frame[1]
  columns <- c(response, frame[unique(unlist(c(vlists, partial)))])
  list(
    kind = "ssanova", family = family, formula = as_text(fit$call$formula),
    data = lapply(columns, plain_column), response = names(response), terms = vlists,
    row_names = if (!is.null(attr(frame, "na.action")) || !is.null(fit$call$subset)) attr(frame, "row.names"),
    variables = unlist(lapply(unlist(vlists), variables_in)), margins = margins, partial = partial,
    weights = as.vector(model.weights(frame)), offset = as.vector(model.offset(frame)),
    basis = if (!is.null(fit$id.basis)) as.integer(fit$id.basis), method = fit[["method"]],
    alpha = if (is.null(fit$alpha)) 1 else fit$alpha, varht = fit$varht,
    skip_iter = isTRUE(fit$skip.iter), nlambda = fit$nlambda, theta = as.double(fit$theta),
    fitted = stored_fit(fit), random = random, cov = cov, zeta = as.double(fit$zeta),
    random_text = as_text(fit$call$random), nu = if (!is.matrix(y)) fit[["nu"]]
  )
}

# The text is parsed, never evaluated.
variables_in <- function(text) tryCatch(all.vars(str2lang(text)), error = function(condition) text)

stored_fit <- function(fit) {
  if (inherits(fit, "gssanova")) return(as.vector(fit$eta))
  if (is.null(fit$partial)) return(as.vector(fitted(fit)))
  # gss cannot predict a partial term that is a factor, so the partial terms are added here.
  columns <- model.matrix(fit$partial$mt, fit$mf)[, -1, drop = FALSE]
  linear <- scale(columns, fit$partial$center, fit$partial$scale) %*% tail(fit$d, ncol(columns))
  if (!is.null(fit[["random"]])) fit$mf$random <- I(fit$random$z)
  as.vector(predict(fit, fit$mf, include = fit$terms$labels)) + as.vector(linear)
}
