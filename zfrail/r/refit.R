# Fit one design with survival::coxph. Data and options arrive as values; none is parsed as code.
#
# design: time, status, terms (a list of matrices), ties, and optionally start, cluster, stratum,
# offset and weights. frailty: NULL, or arguments for frailty(). tight: iterate to convergence.
function(design, frailty, tight) {
  scope <- list2env(design, parent = asNamespace("survival"))
  scope$y <- if (is.null(design$start)) survival::Surv(design$time, design$status) else
    survival::Surv(design$start, design$time, design$status)
  labels <- sprintf("x%d", seq_along(design$terms))
  for (k in seq_along(labels)) scope[[labels[k]]] <- design$terms[[k]]

  cox <- function(right, ...) {
    if (!is.null(design$stratum)) right <- c(right, quote(strata(stratum)))
    right <- Reduce(function(a, b) call("+", a, b), right, 1)
    model <- stats::as.formula(call("~", quote(y), right), env = scope)
    weighted <- if (!is.null(design$weights)) list(weights = quote(weights))
    eval(as.call(c(quote(coxph), model, weighted, list(robust = FALSE, ...))), scope)
  }

  right <- lapply(labels, as.name)
  if (!is.null(design$offset)) right <- c(right, quote(offset(offset)))
  if (!is.null(frailty)) right <- c(right, as.call(c(quote(frailty), quote(cluster), frailty)))
  control <- survival::coxph.control()
  if (tight) control[c("eps", "iter.max")] <- list(if (isTRUE(frailty$sparse)) 1e-17 else 1e-13, 300L)
  warned <- character()
  fit <- withCallingHandlers(
    cox(right, ties = design$ties, control = control),
    warning = function(w) {
      warned <<- c(warned, conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )

  x <- do.call(cbind, c(list(matrix(0, length(design$time), 0)), unname(design$terms)))
  own <- seq_len(ncol(x))
  coef <- as.numeric(fit$coefficients)
  u <- if (is.null(fit$frail)) coef[seq_along(coef) > ncol(x)] else fit$frail
  eta <- drop(x %*% ifelse(is.na(coef[own]), 0, coef[own]))
  if (length(u)) eta <- eta + u[design$cluster]
  if (!is.null(design$offset)) eta <- eta + design$offset

  # basehaz() leaves sparse frailties out of the risk sets, so the whole predictor goes in as a
  # covariate held at coefficient 1.
  scope$eta <- eta - mean(eta)
  held <- suppressWarnings(cox(list(quote(eta)), ties = "breslow", init = 1, iter.max = 0))
  baseline <- survival::basehaz(held, centered = FALSE)

  search <- fit$history[[1]]
  theta <- if (is.null(frailty)) 0 else if (is.null(search$history)) search$theta else
    utils::tail(rbind(search$history)[, 1], 1)
  list(
    coef = coef[own],
    se = if (ncol(x)) sqrt(diag(as.matrix(fit$var)))[own] else numeric(),
    u = as.numeric(u),
    theta = as.numeric(theta),
    loglik = utils::tail(fit$loglik, 1),
    marginal = if (is.null(frailty)) utils::tail(fit$loglik, 1) else as.numeric(search$c.loglik),
    hazard = baseline$hazard / exp(mean(eta)),
    warnings = unique(warned)
  )
}
