# Fit one design with coxme. Data and options arrive as values; none is parsed as code.
#
# design: as for refit.R, without penalties. A term of `random` has a group's codes and `intercept`,
# and may have slopes, a kinship matrix and a variance to be held. tight: no sparse approximation,
# and iterate to convergence.
function(design, random, tight) {
  scope <- list2env(design[names(design) != "terms"], parent = asNamespace("survival"))
  scope$y <- if (is.null(design$start)) survival::Surv(design$time, design$status) else
    survival::Surv(design$start, design$time, design$status)
  named <- function(value, ...) {
    scope[[sprintf(...)]] <- value
    as.name(sprintf(...))
  }
  added <- function(parts) Reduce(function(a, b) call("+", a, b), parts)
  columns <- function(x, prefix) lapply(seq_len(ncol(x)), function(j) named(x[, j], "%s%d", prefix, j))

  x <- do.call(cbind, c(list(matrix(0, length(design$time), 0)), lapply(design$terms, `[[`, "x")))
  right <- columns(x, "x")
  if (!is.null(design$stratum)) right <- c(right, quote(strata(stratum)))
  if (!is.null(design$offset)) right <- c(right, quote(offset(offset)))
  for (k in seq_along(random)) {
    term <- random[[k]]
    left <- c(if (term$intercept) list(1), if (!is.null(term$slopes)) columns(term$slopes, sprintf("s%d_", k)))
    right <- c(right, call("(", call("|", added(left), named(factor(as.integer(term$codes)), "g%d", k))))
  }
  scope$varlist <- lapply(random, function(term) {
    if (is.null(term$kinship)) return(coxme::coxmeFull())
    ids <- as.character(seq_len(nrow(term$kinship)))
    coxme::coxmeMlist(list(structure(term$kinship, dimnames = list(ids, ids))), rescale = FALSE)
  })
  scope$vfixed <- lapply(random, `[[`, "variance")
  # Terms are sparse from sparse[1] levels on, and then only levels with a share up to sparse[2].
  scope$control <- if (!tight) coxme::coxme.control() else
    coxme::coxme.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 300, sparse = c(Inf, 0))

  arguments <- list(
    stats::as.formula(call("~", quote(y), added(right)), env = scope),
    ties = design$ties, varlist = quote(varlist), control = quote(control)
  )
  if (any(lengths(scope$vfixed))) arguments$vfixed <- quote(vfixed)
  if (!is.null(design$weights)) arguments$weights <- quote(weights)
  warned <- character()
  fit <- withCallingHandlers(
    eval(as.call(c(quote(coxme::coxme), arguments)), scope),
    warning = function(w) {
      warned <<- c(warned, conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )
  if (!is.null(fit$fail)) stop(fit$fail)

  # Each term's variances, and then its correlations, which coxme keeps off the diagonal.
  components <- function(v) if (is.matrix(v)) c(diag(v), v[lower.tri(v)]) else v
  list(
    coef = as.numeric(fit$coefficients),
    se = if (ncol(x)) sqrt(diag(as.matrix(stats::vcov(fit)))) else numeric(),
    components = as.numeric(unlist(lapply(fit$vcoef, components))),
    marginal = as.numeric(fit$loglik[2]),
    warnings = unique(warned)
  )
}
