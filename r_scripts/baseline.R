# One smoothing spline as gss or assist computes it, on nptest_r's scale:
#
#   (1/n) sum w (y - f)^2 + lambda * integral over [0, 1] of (m-th derivative of f)^2.
#
# From a shell:  Rscript -e 'source("baseline.R"); u <- (1:50) / 50;
#                            spline_fit(new_spline(u), sin(6 * u) + rnorm(50))$lambda'

new_spline <- function(u, package = "gss", m = 2, periodic = FALSE,
                       weights = rep(1, length(u)), covariates = matrix(0, length(u), 0)) {
  list(package = package, u = u, m = m, periodic = periodic, weights = weights,
       covariates = covariates)
}

gss_type <- function(spline) {
  name <- c("linear", "cubic")[spline$m]
  list(u = list(if (spline$periodic) paste0(name, ".per") else name, c(0, 1)))
}

assist_kernel_name <- function(spline) {
  if (spline$periodic) "periodic" else c("linear", "cubic", "quintic", "septic")[spline$m]
}

unpenalised_columns <- function(spline) {
  degrees <- if (spline$periodic) 0 else 0:(spline$m - 1)
  cbind(outer(spline$u - 0.5, degrees, "^"), spline$covariates)
}

spline_kernel <- function(spline) {
  u <- spline$u
  if (spline$package == "assist") {
    return(getExportedValue("assist", assist_kernel_name(spline))(u))
  }
  # gss exports only some of its kernel makers, but mkterm reaches them all.
  kernel <- gss::mkterm(model.frame(~u), gss_type(spline))$u$rk
  kernel$fun(u, u, nu = 1, env = kernel$env, outer.prod = TRUE)
}

spline_eigensystem <- function(spline) {
  n <- length(spline$u)
  root <- sqrt(spline$weights)
  fixed <- qr(root * unpenalised_columns(spline))
  outside <- qr.Q(fixed, complete = TRUE)[, -seq_len(fixed$rank), drop = FALSE]
  kernel <- spline_kernel(spline) * outer(root, root)
  pairs <- eigen(crossprod(outside, kernel %*% outside) / n, symmetric = TRUE)
  resolved <- pairs$values > 1e-15 * sum(diag(kernel)) / n
  list(
    rho = 1 / pairs$values[resolved],
    functions = sqrt(n) * (outside %*% pairs$vectors[, resolved, drop = FALSE]) / root
  )
}

# `method` is "v" for GCV or "m" for GML.
spline_fit <- function(spline, y, method = "v") {
  n <- length(y)
  if (spline$package == "assist") {
    suppressMessages(library("assist", character.only = TRUE))
    data <- data.frame(y = y, s = I(unpenalised_columns(spline)))
    fit <- do.call("ssr", list(y ~ s - 1, rk = list(spline_kernel(spline)), data = data, spar = method,
                               weights = 1 / spline$weights, limnla = c(-4 - 3 * spline$m, 3)))
    return(list(lambda = fit$lambda, fitted = as.vector(fit$fit), se = as.vector(predict(fit)$pstd),
                score = fit$rkpk.obj$score, variance = fit$sigma^2))
  }
  further <- as.data.frame(spline$covariates)
  data <- cbind(data.frame(y = y, u = spline$u, w = spline$weights), further)
  partial <- if (ncol(further)) reformulate(names(further))
  fit <- eval(bquote(gss::ssanova0(y ~ u, type = .(gss_type(spline)), data = data, weights = w,
                                   partial = .(partial), method = .(method))))
  predicted <- predict(fit, data, se.fit = TRUE)
  list(lambda = 10^fit$nlambda / n, fitted = as.vector(predicted$fit),
       se = as.vector(predicted$se.fit), score = fit$score,
       variance = fit$varht)
}

# The PLRT of the null f = offset + a combination of the columns of `free`, whose penalty is
# `roughness`, with its chi-square limit law.
spline_plrt <- function(spline, y, free, method = "v", offset = 0, roughness = 0, sigma = NULL) {
  n <- length(y)
  w <- spline$weights
  centred <- y - mean(y)
  fit <- spline_fit(spline, centred, method)
  null_rss <- sum(w * lm.wfit(free, y - offset, w)$residuals^2)
  # At its minimum the penalised sum of squares equals sum(w * y * residual).
  gain <- null_rss + n * fit$lambda * roughness - sum(w * centred * (centred - fit$fitted))
  variance <- if (is.null(sigma)) null_rss / (n - ncol(free)) else sigma^2
  unshrunk <- rep(1, ncol(unpenalised_columns(spline)) - ncol(free))
  s <- c(unshrunk, 1 / (1 + fit$lambda * spline_eigensystem(spline)$rho))
  ratio <- sum(s) / sum(s^2)
  list(lambda = fit$lambda, statistic = gain / (2 * n * variance),
       pvalue = pchisq(ratio * gain / variance, ratio * sum(s), lower.tail = FALSE))
}

# gss on plain vectors. `variables` are named v1, v2, ... and lie on [0, 1] unless they are factors or
# thin-plate, with one of `orders`; each of `terms` lists the numbers of its variables. Each column of
# `subjects` and `classes` is one random term. Without a `basis` the fit is by ssanova0.
refit_ssanova <- function(y, variables, types, terms, partial, weights, offset, family, basis,
                          method, alpha, varht, skip_iter, orders = 0, size = NULL, cov = NULL,
                          subjects = NULL, classes = NULL) {
  colnames(partial) <- sprintf("p%d", seq_len(ncol(partial)))
  data <- as.data.frame(partial)
  for (name in names(variables)) data[[name]] <- variables[[name]]
  data$y <- y
  data$offset <- offset
  if (family == "binomial" && !is.null(weights)) {
    data$y <- cbind(y * weights, (1 - y) * weights)
    weights <- NULL
  }
  if (!is.null(size)) data$y <- cbind(y, size)
  random <- character()
  for (j in seq_len(NCOL(subjects) * !is.null(subjects))) {
    data[paste0(c("s", "c"), j)] <- list(factor(subjects[, j]), factor(classes[, j]))
    random[j] <- sprintf("%s | s%d", if (all(classes[, j] == classes[1, j])) 1 else paste0("c", j), j)
  }
  labels <- vapply(terms, function(numbers) paste0("v", numbers, collapse = ":"), "")
  type <- Map(function(kind, order) list(kind, if (order) order else c(0, 1)), types, orders)
  names(type) <- names(variables)
  arguments <- list(reformulate(labels, "y"), type = type, data = data)
  arguments$weights <- weights
  arguments$offset <- offset
  arguments$partial <- if (ncol(partial)) reformulate(colnames(partial))
  if (!is.null(basis)) arguments <- c(arguments, list(id.basis = basis, alpha = alpha, skip.iter = skip_iter))
  arguments$random <- if (length(random)) reformulate(random)
  arguments$cov <- unname(cov)
  fit <- if (family != "gaussian") {
    do.call(gss::gssanova, c(arguments, family = family))
  } else {
    fitter <- if (is.null(basis)) gss::ssanova0 else if (is.null(cov)) gss::ssanova else gss::ssanova9
    do.call(fitter, c(arguments, method = method, varht = varht))
  }
  predicted <- predict(fit, data, se.fit = TRUE)
  effects <- if (length(random)) fit$random$z %*% fit$b else 0
  list(nlambda = fit$nlambda, theta = as.double(fit$theta), fitted = as.vector(predicted$fit + effects),
       zeta = as.double(fit$zeta), nu = as.double(fit[["nu"]]), se = as.vector(predicted$se.fit), varht = fit$varht, score = fit$score)
}
