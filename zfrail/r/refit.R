# Fit one design with survival::coxph. Data and options arrive as values; none is parsed as code.
#
# design: time, status, ties, terms, and optionally start, cluster, stratum, offset, weights and
# sandwich. A term has a matrix x, and may have `pspline` or `ridge` (that function's arguments) or
# `drift` (the multiplier's `values` `at` the event times). frailty: NULL, or arguments for frailty().
# tight: iterate to convergence.
function(design, frailty, tight) {
  has <- function(part) vapply(design$terms, function(term) !is.null(term[[part]]), NA)
  response <- function(d) if (is.null(d$start)) survival::Surv(d$time, d$status) else
    survival::Surv(d$start, d$time, d$status)

  # R's own tt() corrupts memory beside a penalised term. So each row is cut wherever a multiplier
  # changes, which is the same model. Times become their ranks.
  cut_up <- function(d) {
    y <- survival::aeqSurv(response(d))
    times <- sort(unique(c(y[, -ncol(y)])))
    last <- match(y[, ncol(y) - 1], times)
    first <- if (is.null(d$start)) 0 * last else match(y[, 1], times)
    events <- sort(unique(last[d$status == 1]))
    values <- lapply(d$terms[has("drift")], function(term) with(term$drift, {
      values[findInterval(times[events], (at[-1] + at[-length(at)]) / 2) + 1]
    }))
    changes <- which(Reduce(`|`, lapply(values, function(v) diff(v) != 0)))
    edges <- c(0, events[changes], length(times))
    from <- findInterval(first, edges)
    pieces <- findInterval(last, edges, left.open = TRUE) - from + 1
    row <- rep(seq_along(last), pieces)
    span <- from[row] + sequence(pieces) - 1
    for (name in c("cluster", "stratum", "offset", "weights", "sandwich")) d[[name]] <- d[[name]][row]
    d$start <- pmax(first[row], edges[span])
    d$time <- pmin(last[row], edges[span + 1])
    d$status <- d$status[row] * (d$time == last[row])
    for (k in seq_along(d$terms)) {
      multiplier <- if (has("drift")[k]) values[[sum(has("drift")[1:k])]][c(1, changes + 1)][span] else 1
      d$terms[[k]]$x <- d$terms[[k]]$x[row, , drop = FALSE] * multiplier
    }
    d
  }
  if (any(has("drift"))) design <- cut_up(design)
  scope <- list2env(design[names(design) != "terms"], parent = asNamespace("survival"))
  scope$y <- response(design)

  # R's C code can crash on the theta of a search that has gone astray.
  guarded <- function(term, most = Inf) {
    search <- attr(term, "cfun")
    structure(term, cfun = function(...) {
      found <- search(...)
      if (!isTRUE(found$theta >= 0 && found$theta < most)) stop("its search for theta broke down.", call. = FALSE)
      found
    })
  }
  # Beside a pspline() R needs every dense penalty's curvature as a matrix, yet its own ridge() and
  # frailty() give a diagonal, which is then recycled. Default R is left as its users get it.
  scope$mended <- function(term) {
    term <- guarded(term)
    if (!tight || !any(has("pspline")) || isTRUE(attr(term, "sparse"))) return(term)
    diagonal <- attr(term, "pfun")
    attr(term, "pfun") <- function(coef, ...) {
      found <- diagonal(coef, ...)
      found$second <- c(diag(found$second, length(coef)))
      found
    }
    term
  }
  # R's own penalty and search, on the design's columns.
  variable <- function(term) {
    x <- term$x
    if (!is.null(term$pspline)) {
      even <- seq(0, 1, length.out = nrow(x))
      made <- do.call(survival::pspline, c(quote(even), term$pspline))
      if (ncol(made) != ncol(x)) stop("R's pspline() would use another nterm.")
      made[] <- x
      guarded(structure(made, class = "coxph.penalty"), 1) # a "pspline" must be a call in the formula
    } else if (!is.null(term$ridge)) {
      made <- do.call(survival::ridge, c(quote(x), term$ridge))
      scope$mended(structure(made, pparm = term$scale))
    } else x
  }

  cox <- function(right, ...) {
    if (!is.null(design$stratum)) right <- c(right, quote(strata(stratum)))
    right <- Reduce(function(a, b) call("+", a, b), right, 1)
    model <- stats::as.formula(call("~", quote(y), right), env = scope)
    weighted <- if (!is.null(design$weights)) list(weights = quote(weights))
    eval(as.call(c(quote(coxph), model, weighted, list(...))), scope)
  }

  right <- list()
  for (k in seq_along(design$terms)) {
    name <- as.name(sprintf("x%d", k))
    scope[[as.character(name)]] <- variable(design$terms[[k]])
    right <- c(right, name)
  }
  if (!is.null(design$offset)) right <- c(right, quote(offset(offset)))
  if (!is.null(frailty)) {
    right <- c(right, call("mended", as.call(c(quote(frailty), quote(cluster), frailty))))
  }
  control <- survival::coxph.control()
  if (tight) control[c("eps", "iter.max")] <- list(if (isTRUE(frailty$sparse)) 1e-17 else 1e-13, 300L)
  options <- list(right, ties = design$ties, control = control, robust = !is.null(design$sandwich))
  if (options$robust) options$cluster <- quote(sandwich)
  warned <- character()
  fit <- withCallingHandlers(
    do.call(cox, options, quote = TRUE),
    warning = function(w) {
      warned <<- c(warned, conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )

  x <- do.call(cbind, c(list(matrix(0, length(design$time), 0)), lapply(design$terms, `[[`, "x")))
  own <- seq_len(ncol(x))
  coef <- as.numeric(fit$coefficients)
  hazard <- numeric()
  if (!any(has("drift"))) {
    u <- if (is.null(fit$frail)) coef[seq_along(coef) > ncol(x)] else fit$frail
    eta <- drop(x %*% ifelse(is.na(coef[own]), 0, coef[own]))
    if (length(u)) eta <- eta + u[design$cluster]
    if (!is.null(design$offset)) eta <- eta + design$offset
    # basehaz() leaves sparse frailties out of the risk sets, so the whole predictor goes in as a
    # covariate held at coefficient 1.
    scope$eta <- eta - mean(eta)
    held <- suppressWarnings(cox(list(quote(eta)), ties = "breslow", init = 1, iter.max = 0, robust = FALSE))
    hazard <- survival::basehaz(held, centered = FALSE)$hazard / exp(mean(eta))
  }

  # A search's own `theta` is its next guess, and not the one that it used.
  used <- function(search) if (is.null(search$history)) search$theta else utils::tail(rbind(search$history)[, 1], 1)
  thetas <- as.numeric(lapply(fit$history, used))
  shrunk <- which(has("pspline") | has("ridge"))
  owner <- rep(seq_along(design$terms), vapply(design$terms, function(term) ncol(term$x), 0))
  penalties <- vapply(seq_along(shrunk), function(at) {
    term <- attributes(scope[[sprintf("x%d", shrunk[at])]])
    term$pfun(coef[which(owner == shrunk[at])], thetas[at], 0, term$pparm)$penalty
  }, 0)
  loglik <- utils::tail(fit$loglik, 1)
  list(
    coef = coef[own],
    se = if (ncol(x)) sqrt(diag(as.matrix(fit$var)))[own] else numeric(),
    theta = if (is.null(frailty)) 0 else utils::tail(thetas, 1),
    shrinkage = thetas[seq_along(shrunk)],
    loglik = loglik,
    # R's I-likelihood has those penalties taken off.
    marginal = if (is.null(frailty)) loglik else fit$history[[length(thetas)]]$c.loglik + sum(penalties),
    hazard = hazard,
    warnings = unique(warned)
  )
}
