# R's robust errors, tables of deviance and curves, run tightly.
r_tight <- function(formula, data, ties, weights = "", robust = NULL) {
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 300)
  arguments <- list(as.formula(formula), data, ties = ties, control = control, model = TRUE)
  if (nzchar(weights)) arguments$weights <- as.name(weights)
  arguments$robust <- robust
  suppressWarnings(do.call("coxph", arguments))
}

r_robust <- function(formula, data, ties, weights, asked) {
  fit <- r_tight(formula, data, ties, weights, if (asked) TRUE)
  stopifnot(!is.null(fit$naive.var))
  list(coef = unname(coef(fit)), cov = fit$var, wald = c(fit$wald.test),
       score = residuals(fit, "score"), dfbeta = residuals(fit, "dfbeta"))
}

r_curves <- function(formula, data, ties, weights, newdata, level) {
  curves <- survfit(r_tight(formula, data, ties, weights), newdata, conf.int = level)
  times <- if (is.matrix(curves$surv)) rep(curves$time, ncol(curves$surv)) else curves$time
  list(time = times, survival = c(curves$surv), lower = c(curves$lower), upper = c(curves$upper))
}

r_deviance <- function(data, ties, weights, ...) {
  fits <- lapply(list(...), r_tight, data, ties, weights)
  table <- do.call(anova, fits)
  list(loglik = table[[1]], chisq = table[[2]][-1], df = table[[3]][-1], pvalue = table[[4]][-1])
}

# R's own tt() crashes on stratified start-stop rows, so start-stop rows are split by hand.
r_changing_inference <- function(formula, data, ties, split) {
  if (split) {
    data <- survSplit(Surv(start, time, status) ~ ., data, cut = unique(data$time[data$status == 1]))
    data$changing <- data$x * log(data$time)
    formula <- sub("tt(x)", "changing", formula, fixed = TRUE)
  }
  control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 300)
  fit <- coxph(as.formula(formula), data, ties = ties, control = control,
               tt = function(x, t, ...) x * log(t))
  list(coef = unname(coef(fit)), se = sqrt(diag(fit$var)))
}
