# R's numbers for models with pspline() and ridge(). Sourced after tests/reference/quantities.R.

# Once a model has a pspline(), R wants each dense penalty's second derivative as a matrix. Its own
# ridge() and frailty() give a diagonal, which is recycled over the whole block. This puts it right.
as_block <- function(term) {
  diagonal <- attr(term, "pfun")
  attr(term, "pfun") <- function(coef, ...) {
    found <- diagonal(coef, ...)
    found$second <- c(diag(found$second, length(coef)))
    found
  }
  term
}

tight_fit <- function(formula, data, ties, weighted) {
  sparse <- grepl("sparse = TRUE", formula)
  r_fit(formula, NULL, data, ties, weighted, eps = if (sparse) 1e-17 else 1e-13)
}

# The first `width` coefficients are not frailties. `rows` is the table that summary() prints.
r_penalised <- function(formula, data, ties, weighted, width) {
  fit <- tight_fit(formula, data, ties, weighted)
  own <- seq_len(width)
  eta <- drop(model.matrix(fit)[, own, drop = FALSE] %*% coef(fit)[own])
  u <- if (is.null(fit$frail)) coef(fit)[-own] else fit$frail
  if (length(u)) eta <- eta + u[as.integer(factor(data$id))]
  if (!is.null(model.offset(fit$model))) eta <- eta + model.offset(fit$model)
  held <- r_held(fit, eta, ties)
  list(
    names = names(coef(fit))[own], coef = coef(fit)[own], se = sqrt(diag(fit$var))[own],
    se2 = sqrt(diag(fit$var2))[own], term_df = fit$df, loglik = fit$loglik[2],
    linear_predictor = eta, log_frailty = as.numeric(u), martingale = residuals(held),
    breslow = basehaz(r_held(fit, eta, "breslow"), centered = FALSE)$hazard,
    rows = spline_rows(summary(fit, maxlabel = 99)$coefficients)
  )
}

spline_rows <- function(rows) rows[grepl(", (linear|nonlin)$", rownames(rows)), , drop = FALSE]

# R's columns, their terms, and its penalty on them, for a brute-force fit. No frailty.
r_ingredients <- function(formula, data) {
  frame <- model.frame(as.formula(formula), data)
  terms <- frame[-1][!grepl("^(strata|offset)", names(frame)[-1])]
  blocks <- lapply(terms, function(term) {
    if (!inherits(term, "coxph.penalty")) return(matrix(0))
    a <- attributes(term)
    second <- a$pfun(numeric(ncol(term)), a$cparm$theta, 0, a$pparm)$second
    if (a$diag) diag(second, ncol(term)) else matrix(second, ncol(term))
  })
  list(
    x = do.call(cbind, lapply(terms, unclass)), penalty = as.matrix(Matrix::bdiag(blocks)),
    widths = vapply(blocks, ncol, 0)
  )
}

# The rows that R would print for other estimates of the model's coefficients.
r_rows <- function(formula, data, coef, var, var2, df) {
  fit <- coxph(as.formula(formula), data)
  fit$coefficients[] <- coef
  fit$var[] <- var
  fit$var2[] <- var2
  fit$df[] <- df
  spline_rows(summary(fit, maxlabel = 99)$coefficients)
}

# For new rows: the linear predictor, from the first of them, and survival. No frailty.
r_predictions <- function(formula, data, ties, weighted, new, times) {
  fit <- tight_fit(formula, data, ties, weighted)
  lp <- predict(fit, new, type = "lp", reference = "sample")
  at <- function(k) summary(survfit(fit, new[k, ], se.fit = FALSE), times = times, extend = TRUE)$surv
  list(lp = lp - lp[1], survival = t(sapply(seq_len(nrow(new)), at)))
}
