# A variance that is not held is not estimated: term k gets k / 10 and, for its slopes, k / 10 +
# 0.01 and so on, with correlations of 0.25. That shows where each number ends up.

coxme.control <- function(eps = 1e-8, toler.chol = .Machine$double.eps^0.75, iter.max = 20,
                          sparse = c(50, 0.02)) {
  stopifnot(eps > toler.chol, length(sparse) == 2)
  list(eps = eps, sparse = sparse)
}

coxmeFull <- function() structure(list(), class = "coxmevar")

coxmeMlist <- function(varlist, rescale = FALSE) {
  stopifnot(is.list(varlist), is.matrix(varlist[[1]]), !rescale)
  structure(list(matrix = varlist[[1]]), class = "coxmevar")
}

vcov.coxme <- function(object, ...) object$fixed

summands <- function(e) {
  if (is.call(e) && identical(e[[1]], quote(`+`))) c(summands(e[[2]]), summands(e[[3]])) else list(e)
}

one_term <- function(bar, scope, k, family, held, control) {
  left <- summands(bar[[2]])
  stopifnot(is.name(bar[[3]]), inherits(family, "coxmevar"))
  stopifnot(vapply(left, function(e) is.name(e) || identical(e, 1), NA))
  group <- eval(bar[[3]], scope)
  members <- outer(as.integer(group), seq_len(nlevels(group)), "==")
  if (is.null(held)) {
    reported <- matrix(0.25, length(left), length(left))
    diag(reported) <- k / 10 + (seq_along(left) - 1) / 100
  } else {
    stopifnot(length(held) == 1, length(left) == 1, held > 0)
    reported <- matrix(held)
  }
  covariance <- reported * sqrt(outer(diag(reported), diag(reported)))
  diag(covariance) <- diag(reported)
  related <- diag(nlevels(group))
  if (!is.null(family$matrix)) related <- family$matrix[levels(group), levels(group)]
  if (nlevels(group) >= control$sparse[1]) {
    stopifnot(control$eps >= 1e-8) # a tight fit must be exact too
    warning("The sparse approximation is on.")
  }
  list(
    z = do.call(cbind, lapply(left, function(e) members * eval(e, scope))) %*%
      t(chol(kronecker(covariance, related))),
    reported = drop(reported)
  )
}

coxme <- function(formula, weights, control, ties = c("efron", "breslow"), varlist, vfixed) {
  scope <- new.env(parent = environment(formula))
  right <- summands(formula[[3]])
  is_bar <- vapply(right, function(e) is.call(e) && identical(e[[1]], quote(`(`)), NA)
  if (missing(vfixed)) vfixed <- vector("list", sum(is_bar))
  stopifnot(any(is_bar), is.null(names(varlist)), is.null(names(vfixed)))
  stopifnot(length(varlist) == sum(is_bar), length(vfixed) == sum(is_bar))
  terms <- lapply(seq_len(sum(is_bar)), function(k) {
    one_term(right[is_bar][[k]][[2]], scope, k, varlist[[k]], vfixed[[k]], control)
  })
  scope$z <- do.call(cbind, lapply(terms, `[[`, "z"))
  scope$w <- if (missing(weights)) rep(1, nrow(scope$z)) else weights
  right <- c(right[!is_bar], quote(ridge(z, theta = 1, scale = FALSE)))
  formula[[3]] <- Reduce(function(a, b) call("+", a, b), right)
  environment(formula) <- scope
  fit <- survival::coxph(
    formula, weights = w, ties = match.arg(ties), robust = FALSE, eps = control$eps, toler.chol = 1e-15
  )
  random <- utils::tail(seq_along(fit$coefficients), ncol(scope$z))
  stopifnot(!anyNA(fit$coefficients))
  penalised <- fit$loglik[2] - sum(fit$coefficients[random]^2) / 2
  integrated <- penalised - determinant(solve(fit$var)[random, random])$modulus / 2
  structure(class = "coxme", list(
    coefficients = fit$coefficients[-random], fixed = fit$var[-random, -random],
    vcoef = lapply(terms, `[[`, "reported"), loglik = c(fit$loglik[1], integrated, penalised)
  ))
}
